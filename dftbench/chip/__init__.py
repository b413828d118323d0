"""chip.toml: reading it, checking it, and building each variant's hardware."""
