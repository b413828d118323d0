"""Scan chains: inserting, tracing and proving them, and the tests that go through them."""
