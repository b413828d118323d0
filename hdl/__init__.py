"""Synthesizable test hardware in Amaranth."""
