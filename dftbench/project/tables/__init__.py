"""The tables of chip.toml for a chip that was read from its top level."""
