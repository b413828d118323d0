"""Logic and fault simulation."""
