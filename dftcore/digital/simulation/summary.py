"""The shapes of the figures that `--json` prints for a fault simulation."""

from __future__ import annotations

from typing import TypedDict


class StatusCounts(TypedDict):
    detected: int
    redundant: int
    untestable: int
    aborted: int
    undetected: int


class CollapsedCounts(StatusCounts):
    collapsed: int


class UncollapsedSummary(StatusCounts):
    total: int
    test_coverage: float | None
    fault_coverage: float | None


class CollapsedSummary(TypedDict):
    faults: CollapsedCounts
    test_coverage: float | None
    fault_coverage: float | None


class FaultSimulationSummary(CollapsedSummary):
    design: str
    model: str
    patterns: int
    uncollapsed: UncollapsedSummary
    dominance_collapsed: int
