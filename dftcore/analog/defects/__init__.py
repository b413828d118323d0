"""Defects: what can go wrong in a circuit, how likely it is, and how it is put into a deck."""
