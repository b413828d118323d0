"""A chip's pin list, from chip.toml, a spreadsheet or the ports of its core."""
