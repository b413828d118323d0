"""Netlists, faults, fault simulation, test generation, scan and pattern files."""
