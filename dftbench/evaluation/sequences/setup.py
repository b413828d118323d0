"""What a co-simulation of the whole chip needs, as plain data that travels into the simulator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dftbench.chip.pin_names import PinNames
from dftbench.chip.top.signals import TopSignals
from dftcore.analog.ngspice.protocol import Limit

FINISHED = "finished"
"""The reading that is 1 if every `until` came true, or if every assertion of a cocotb test held."""
SECONDS = "sequence time"


@dataclass(frozen=True)
class CoreCoupling:
    """Where the deck meets the core, by the core's bits."""

    levels: Mapping[str, str]
    """The net that carries each driver's logic value. Its own source has been taken out of the deck."""
    captured: Mapping[str, str]
    threshold: float
    """In volts."""
    edge: float
    """In seconds."""


@dataclass(frozen=True)
class PinStep:
    """A `SequenceStep` without its validation, whose imports would double the time of a short run."""

    set: Mapping[str, float]
    cycles: int | None
    wait: float | None
    until: Mapping[str, int]
    read: Mapping[str, str]


@dataclass(frozen=True)
class SequenceSetup:
    netlist: str
    compatibility: str | None
    coupling: CoreCoupling
    signals: TopSignals
    names: PinNames
    pin_nets: Mapping[str, str]
    """Of the analog pins that the tester has contact with."""
    pin_sources: Mapping[str, tuple[str, float]]
    """For those that it can set, the source and the volts that it starts at."""
    clocks: Sequence[str] = ()
    period: float | None = None
    max_step: float | None = None
    steps: Sequence[PinStep] = ()
    passes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """To repeat the steps: the name of each pass, and the analog pins that it holds."""
    stop_on: Mapping[str, Limit] = field(default_factory=dict)
    """The readings whose failure ends the steps."""
    timeout: float | None = field(default=None, repr=False)
    """In CPU seconds."""


def pass_reading(name: str, reading: str) -> str:
    return f"{name}: {reading}" if name else reading
