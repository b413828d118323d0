"""Commands for boundary scan and boards."""
