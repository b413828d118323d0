"""What a scheme checks, at which nodes, and with what timing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from hdl.readout.layout import Timing as Timing


@dataclass(frozen=True)
class Signature:
    """One thing that a self-test checks.

    `count`: the frequency at the line `pulses`, counted in the last step.
    `level`: a node's voltage as the step's gate closes, judged by a window comparator.
    `watch`: a node's voltage at every clock edge of the gate, judged by a two-rail checker.
    `provoke`: as `watch`, but the checker has to raise its alarm.
    `sum`: one of the correlator's sums, named by `channel`.
    """

    name: str
    kind: Literal["count", "level", "watch", "provoke", "sum"]
    unit: str
    channel: str = ""
    """A lower-case word. Signatures of different steps that have the same one share their comparators."""
    step: int = 0


@dataclass(frozen=True)
class Sense:
    """The node that carries a signature: its volts are `zero + gain * value`."""

    node: str
    gain: float = 1.0
    zero: float = 0.0


@dataclass(frozen=True)
class Setup:
    """What a scheme's search settled on."""

    clock: float
    timing: Timing
    max_step: float
    """The longest time step that resolves the test's signals."""
    values: Mapping[str, Any] = field(default_factory=dict)
    """The scheme's component values and choices, in SI units. They are reported, so keep them plain."""
