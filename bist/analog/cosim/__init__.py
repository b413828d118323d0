"""A self-test as hardware behind a TAP, in Icarus coupled to ngspice."""
