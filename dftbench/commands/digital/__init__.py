"""Commands on a digital design."""
