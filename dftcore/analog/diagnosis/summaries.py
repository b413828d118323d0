"""The keys of `diagnosis.json`, `fault-tree.json` and `identification.json`."""

from collections.abc import Mapping, Sequence
from typing import TypedDict


class CandidateSummary(TypedDict):
    fault: str
    distance: float
    fits: bool


class LocationSummary(TypedDict):
    fits: bool
    candidates: list[CandidateSummary]
    nearest: list[CandidateSummary]
    could_be_good: bool
    neural: dict[str, float] | None


class ComparisonSummary(TypedDict):
    measurement: str
    setup: str
    limit: float
    fails_above: bool
    guard_band: float
    entropy: float
    undecided: Sequence[str]
    safe: bool


class ScoreSummary(TypedDict):
    units: int
    hit_rate: float
    mean_group_size: float
    first_rate: float | None


class DiagnosisSummary(TypedDict):
    format: int
    faults: int
    fault_free: str
    test_nodes: Sequence[str]
    entropy_indices: Sequence[dict[str, float]]
    groups: Sequence[Sequence[str]]
    acceptance: list[ComparisonSummary]
    escapes: list[str]
    mean_tests: float
    alarms: Mapping[str, list[str]]
    validation: dict[str, ScoreSummary]
    unknown: Sequence[str]
    warnings: Sequence[str]
    units: dict[str, LocationSummary]


class TreeNodeSummary(TypedDict):
    id: int
    faults: Sequence[str]
    probability: float
    test: ComparisonSummary | None
    on_pass: int | None
    on_fail: int | None


class FaultTreeSummary(TypedDict):
    format: int
    mean_tests: float
    nodes: list[TreeNodeSummary]


class EstimateSummary(TypedDict):
    component: str
    factor: float | None
    uncertainty: float | None
    value: float | None


class UnitSummary(TypedDict):
    fits: bool
    residual: float
    estimates: Sequence[EstimateSummary]
    groups: Sequence[Sequence[str]]
    within_tolerance: bool
    suspects: Sequence[EstimateSummary]


class IdentificationSummary(TypedDict):
    format: int
    nominal: dict[str, float | None]
    units: dict[str, UnitSummary]
