"""The parts between a board's analog nets, and what the tester should read from them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from boundary_scan.analog.routing import ON_AB1, ON_AB2, TO_VG, Routing

Kind = Literal["resistor", "capacitor", "inductor"]
UNITS: dict[str, str] = {"resistor": "Ω", "capacitor": "F", "inductor": "H"}

# What the model leaves out: the switches' distortion, and the simulator's own integration error.
_MODEL_ERROR_DC, _MODEL_ERROR_AC = 2e-5, 2e-4


@dataclass(frozen=True)
class AnalogNet:
    name: str
    pins: tuple[str, ...] = ()
    """Those with an ABM, as the chain names them. Parts are measured through the first."""
    level: float | None = None
    """Of a supply or a ground, as a fraction of the chips' supply."""
    blocked_by: str | None = None
    """Why the net must not be driven, or its readings not trusted."""


@dataclass(frozen=True)
class AnalogPart:
    name: str
    kind: Kind
    nets: tuple[str, str]
    value: float
    tolerance: float


@dataclass(frozen=True)
class PartCluster:
    """Parts that load each other. Supplies and grounds join nothing, since no signal crosses them."""

    nets: tuple[AnalogNet, ...]
    parts: tuple[AnalogPart, ...]

    @property
    def pins(self) -> dict[str, str]:
        """The pin through which each net with an ABM is reached."""
        return {net.name: net.pins[0] for net in self.nets if net.pins}

    def routing(self, experiment: Experiment, read: str) -> Routing:
        patterns = {experiment.force: ON_AB1, **dict.fromkeys(experiment.returns, TO_VG)}
        patterns[read] = patterns.get(read, 0) + ON_AB2
        return Routing({self.pins[net]: pattern for net, pattern in patterns.items()})

    def neighbours(self, name: str) -> list[AnalogNet]:
        """The nets with an ABM that parts join to this one, directly or through nets without an ABM."""
        seen, open_ends = {name}, [name]
        for here in open_ends:
            for net in self.nets:
                if net.name not in seen and any({*part.nets} == {here, net.name} for part in self.parts):
                    seen.add(net.name)
                    open_ends += [] if net.pins else [net.name]
        return [net for net in self.nets if net.pins and net.name in seen - {name}]


def clusters(nets: Mapping[str, AnalogNet], parts: Iterable[AnalogPart]) -> list[PartCluster]:
    groups: list[tuple[set[str], list[AnalogPart]]] = []
    for part in parts:
        names = {name for name in part.nets if nets[name].level is None}
        touching = [group for group in groups if group[0] & names]
        groups = [group for group in groups if not group[0] & names]
        members = [member for group in touching for member in group[1]]
        groups.append((names.union(*(group[0] for group in touching)), [*members, part]))
    return [
        PartCluster(tuple(net for net in nets.values() if net.name in names), tuple(members))
        for names, members in groups
    ]


@dataclass(frozen=True)
class Experiment:
    """AT1 drives one net, others are held at VG, the rest float, and AT2 reads some nets in turn."""

    force: str
    returns: tuple[str, ...]
    reads: tuple[str, ...]
    frequency: float
    """0 for DC."""
    amplitude: float = 0.0
    """Of the sine, before it is ranged."""
    settle: float = 0.0


@dataclass(frozen=True)
class Transmission:
    """The source's current and the other line's voltage, each per volt on the source's line."""

    admittance: complex
    gain: complex
    admittance_error: float
    gain_error: float

    @classmethod
    def of(
        cls, values: Sequence[complex] | NDArray[Any], errors: Iterable[float], frequency: float
    ) -> Transmission:
        """From the source's voltage, the other voltage and the current, and their errors."""
        (drive, sensed, current), (drive_error, sensed_error, current_error) = values, errors
        # A line that is shorted to a rail may not move at all.
        drive = drive if abs(drive) > drive_error else drive_error
        common = math.hypot(drive_error / abs(drive), _MODEL_ERROR_AC if frequency else _MODEL_ERROR_DC)
        return cls(
            complex(current / drive),
            complex(sensed / drive),
            math.hypot(current_error, abs(current) * common) / abs(drive),
            math.hypot(sensed_error, abs(sensed) * common) / abs(drive),
        )

    @property
    def resistance(self) -> float:
        """Between the two lines, when all the current flows through it."""
        return float(np.real((1 - self.gain) / self.admittance)) if self.admittance else math.inf


@dataclass(frozen=True)
class Observation:
    """One transfer, with what calibration knows about the lines that it was read through."""

    net: str
    transfer: Transmission
    force_shunt: complex
    """The admittance of AT1 and AB1 to ground."""
    sense_shunt: complex
    sense_resistance: float
    leakage: float = 0.0
    """The siemens in both shunts that come from junctions, and so depend on the signal."""
