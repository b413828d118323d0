"""Commands for built-in self-test."""
