"""The digital read-out of an analog self-test: a sequencer, a counter, flags and a correlator."""

from hdl.readout.layout import Correlation, Readout, Timing

__all__ = ["Correlation", "Readout", "Timing"]
