"""A chip's test access as plain data. Nothing here builds hardware."""
