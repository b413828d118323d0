"""The cocotb driver and monitor, which work on any TAP."""
