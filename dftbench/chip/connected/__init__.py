"""The nets between the parts of a chip, and each block simulated with what it is connected to."""
