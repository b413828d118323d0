"""The keys of `testability.json`."""

from collections.abc import Sequence
from typing import TypedDict

from dftcore.analog.study import Floats


class RankAgreement(TypedDict):
    spearman: float | None
    nodes: int
    first_gain: float
    best_gain: float
    mean_gain: float
    best_node: str | None


class PointSummary(TypedDict):
    node: str
    testability_gain: float
    coverage_gain: float | None


class TestabilitySummary(TypedDict):
    format: int
    testability: float
    inputs: Sequence[str]
    outputs: Sequence[str]
    nodes: dict[str, dict[str, float]]
    """The controllability, observability and testability of each."""
    frequencies: Floats
    against_frequency: list[float]
    test_points: list[PointSummary]
    agreement: RankAgreement | None
    warnings: Sequence[str]
