"""A chip's test logic and top level, written as Verilog."""
