"""Proving a variant by simulating it from its pins."""
