"""STIL (IEEE 1450) pattern files."""
