"""A board: its scan chain, its nets, and the parts on them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from boundary_scan.board.analog_tables import AnalogBoardTable
from boundary_scan.protocol.chain import Chain

DevicePin = tuple[str, str]
"""A device of the chain, and the name of one of its pins."""


@dataclass(frozen=True)
class OtherPin:
    """A pin of a part that is not in the chain."""

    reference: str
    pin: str
    harmless: bool = False
    """It is known neither to drive the net nor to join it to another."""

    def __str__(self) -> str:
        return f"{self.reference}.{self.pin}"


@dataclass(frozen=True)
class Net:
    name: str
    pins: Sequence[DevicePin] = ()
    pull: int | None = None
    """The level that a resistor gives it while nothing drives it."""
    fixed: int | None = None
    """The level of a supply."""
    others: Sequence[OtherPin] = ()
    skip: str | None = None
    """Why it must be left alone."""


@dataclass(frozen=True)
class Part:
    reference: str
    value: str
    nets: Sequence[str]
    """The net on each of its pins."""


@dataclass(frozen=True)
class Board:
    path: Path
    chain: Chain
    nets: Mapping[str, Net]
    parts: Sequence[Part] = ()
    bsdl_paths: Mapping[str, Path] = field(default_factory=dict)
    bypassed: Collection[str] = ()
    """Devices that stay in BYPASS, and so in normal operation."""
    analog_nets: Collection[str] = ()
    """Nets with analog parts on them, which the digital test leaves alone."""
    settle: float = 10e-6
    """Seconds between driving a vector and capturing it."""
    analog: AnalogBoardTable | None = None
    """The table `[analog]`, if there is one."""
