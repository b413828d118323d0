"""A foundry's models: the sections of its libraries, its statistics and its corners."""
