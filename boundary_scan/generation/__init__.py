"""The files that go with a chip's test access."""
