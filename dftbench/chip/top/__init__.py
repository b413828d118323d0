"""The whole chip in Verilog: its pins, its digital part, its blocks and their DFT."""
