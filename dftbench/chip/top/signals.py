"""The names in the top level that a testbench uses. A simulator imports this alone, and starts sooner."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class TopSignals:
    """What a testbench needs to know of the top level."""

    pins: Mapping[str, str]
    """The port, or the bit of a port, of each pin."""
    drivers: Mapping[str, str]
    """For each bit of the core that drives a block, a wire of one bit with its value."""
    captures: Mapping[str, str]
    """For each input of the core that a block drives, the wire to put that level on."""
    tester_drivers: Mapping[str, str]
    """For each digital pin on an inout port, the register that drives it in co-simulation."""
    resting: Mapping[str, int]
    """The levels of the core's supply ports, and 0 for each input that is no pin of the chip without DFT."""
