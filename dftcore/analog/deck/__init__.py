"""SPICE decks: reading them as their authors wrote them, editing them, and writing them for ngspice."""
