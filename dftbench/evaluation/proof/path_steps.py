"""The steps that prove the paths between the core and the blocks, as plain data for the simulator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from boundary_scan.analog.tester import TesterSettings
from boundary_scan.analog.wiring import AnalogBus
from boundary_scan.protocol.steps import Step
from dftbench.chip.top.signals import TopSignals
from dftbench.evaluation.sequences.setup import CoreCoupling
from dftcore.analog.ngspice.protocol import Limit
from dftcore.digital.interface.vector import CoreVector
from dftcore.digital.scan.patterns import ScanTest
from hdl.description.access import ChipAccess


@dataclass(frozen=True)
class LevelReading:
    net: str
    limit: Limit
    abm: str | None = None
    """The pin or test point whose ABM brings it to AT2, if the tester has no contact with it."""


@dataclass(frozen=True)
class PathStep:
    """Sets the core, lets the analog side settle, and reads a level, a captured bit or a scan pattern."""

    name: str
    netlist: str
    compatibility: str | None
    coupling: CoreCoupling
    bus: AnalogBus | None = None
    level: LevelReading | None = None
    captured: int | None = None
    """What the core should capture."""
    vector: CoreVector | None = None
    scan: ScanTest | None = None
    """To shift through the pins."""
    tap_load: Sequence[Step] = ()
    tap_unload: Sequence[Step] = ()
    boundary: Mapping[str, int] = field(default_factory=dict)
    """The pins that EXTEST drives."""
    files: Sequence[Path | None] = ()
    """To name if it fails."""


@dataclass(frozen=True)
class PathPlan:
    signals: TopSignals
    core_pins: Mapping[str, str]
    """The pin of each bit of the core that has one."""
    safe_values: Mapping[str, int]
    settling_time: float
    steps: Sequence[PathStep]
    bsdl: Path | None
    access: ChipAccess | None
    """Only its names."""
    tester: TesterSettings
