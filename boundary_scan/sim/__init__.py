"""A chip's Verilog in simulation: checked against its BSDL, playing SVF, or serving OpenOCD."""
