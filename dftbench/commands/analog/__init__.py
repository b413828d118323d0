"""Simulate defects in SPICE decks; generate analog tests; diagnose failures."""
