"""What passes between the simulator's side and a worker: one analysis, and what came of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from dftcore.analog.expressions import Expression, Probe
from dftcore.analog.measures.analysis import Analysis
from dftcore.analog.measures.syntax import Reading
from dftcore.errors import MissingToolError

Status = Literal["done", "refused", "failed", "overran", "timed out", "died"]
"""`refused`: the circuit did not load. `overran`: it took more time points than allowed."""


@dataclass(frozen=True)
class SpiceCircuit:
    text: str
    """A rendered deck, up to its options."""
    options: Mapping[str, str]
    mode: str | None
    alterations: tuple[tuple[str, float], ...] = ()
    """Values set with `alter`, so that the loaded circuit serves again."""
    seed: int = 1


@dataclass(frozen=True)
class Limit:
    """The values that pass."""

    low: float | None = None
    high: float | None = None

    def passes(self, value: float | None) -> bool:
        if value is None:
            return False
        return (self.low is None or value >= self.low) and (self.high is None or value <= self.high)

    def __str__(self) -> str:
        if self.low is None or self.high is None:
            return f"at most {self.high:.6g}" if self.low is None else f"at least {self.low:.6g}"
        return f"{self.low:.6g} to {self.high:.6g}"


@dataclass(frozen=True)
class Probing:
    """An analysis and what to read from it."""

    analysis: Analysis
    readings: tuple[tuple[str, Reading], ...]
    waveforms: tuple[tuple[str, Expression], ...]
    vectors: Mapping[Probe, tuple[str, ...]]
    """ngspice's vector behind each probe; of two, the second is subtracted. Ground has the empty name."""
    constants: Mapping[str, float]


@dataclass(frozen=True)
class Request:
    circuit: SpiceCircuit
    probing: Probing
    timeout: float
    """In CPU seconds."""
    known: Mapping[str, float | None] = field(default_factory=dict)
    """Earlier measures."""
    max_points: int | None = None
    stop_on: Mapping[str, Limit] = field(default_factory=dict)
    """A transient analysis may end as soon as one of these has failed."""


@dataclass(frozen=True)
class Reply:
    status: Status
    message: str = ""
    values: Mapping[str, float | None] = field(default_factory=dict)
    waveforms: Mapping[str, Any] = field(default_factory=dict)
    points: int = 0
    """Those taken or, after an overrun, those that the whole run would take at its latest pace."""
    cpu_s: float = 0.0
    ramped: bool = False
    """The operating point is only the end of a short transient run, ngspice's last resort."""
    retire: bool = False
    """The worker ends after this reply."""
    missing_tool: MissingToolError | None = None
    """No other attempt and no other job would fare better."""
