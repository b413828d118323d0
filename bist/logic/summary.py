"""The shapes of the figures that `dftbench lbist --json` prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

from dftcore.digital.simulation.summary import CollapsedSummary


class LogicBistAreas(TypedDict):
    unit: str
    core: float
    scan: float
    points: float
    controller: float | None


class TopUpSummary(CollapsedSummary):
    patterns: int


class InsertedPointSummary(TypedDict):
    net: str
    kind: str
    port: str


class LogicBistSummary(CollapsedSummary):
    format: int
    design: str
    patterns: int
    chains: int
    cycles: int
    signature: str
    without_test_points: CollapsedSummary
    top_up: TopUpSummary | None
    points: list[InsertedPointSummary]
    masked_outputs: list[str]
    clock_groups: Sequence[Sequence[str]]
    curve: list[tuple[int, float, float]]
