"""Self-test architectures."""
