"""The digital read-out of an analog self-test: a sequencer, a counter, flags and a correlator."""
