"""Running cocotb, and the bridge between cocotb and ngspice."""
