"""The shape of the key `analog` that `dftbench board --json` prints."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict


class PartSummary(TypedDict):
    name: str
    kind: str
    nets: tuple[str, str]
    nominal: float
    tolerance: float
    status: str
    measured: float | None
    deviation: float | None
    error: float | None
    reason: str | None


class NetFaultSummary(TypedDict):
    kind: str
    nets: tuple[str, ...]
    pins: tuple[str, ...]
    level: int | None


class BusSummary(TypedDict):
    loop_resistance: tuple[float, float]
    gain: float
    offset: float
    conductance: tuple[float, float]
    capacitance: tuple[float, float]
    fault: str | None


class AnalogBoardSummary(TypedDict):
    passed: bool
    parts: list[PartSummary]
    net_faults: list[NetFaultSummary]
    unchecked_shorts: Sequence[tuple[str, str]]
    buses: dict[str, BusSummary]
    abm_loading: dict[str, float] | None
    """The fields of `PinLoading`."""
    readings: int
    test_time: float | None
    files: dict[str, Path]
