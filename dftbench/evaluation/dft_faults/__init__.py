"""The tests of the DFT itself, and what they detect in its logic, switches and BIST circuitry."""
