"""Reading and writing Verilog, and synthesis with Yosys."""
