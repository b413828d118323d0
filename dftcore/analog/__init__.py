"""SPICE decks, ngspice, defects, campaigns, test generation and diagnosis."""
