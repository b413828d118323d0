"""The digital read-out of an analog self-test: a sequencer, a counter, flags and a correlator."""

from hdl.readout.layout import Correlation as Correlation
from hdl.readout.layout import Readout as Readout
from hdl.readout.layout import Timing as Timing
