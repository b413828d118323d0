"""The ngspice and the Verilog-A compiler of this machine: where they are, and what they can do."""
