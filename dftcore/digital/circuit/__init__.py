"""The flat combinational view of a design, on which the engines work."""
