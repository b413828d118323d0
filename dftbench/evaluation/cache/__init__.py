"""The stages of an evaluation, stored under a hash of all that they depend on."""
