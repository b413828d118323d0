"""Reading a whole chip from its own top level, in Verilog or in SPICE."""
