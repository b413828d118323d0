"""The keys of `bist.json`. A number that is not finite is None there."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

from dftcore.analog.campaign.results import Verdict
from dftcore.analog.campaign.summaries import DefectCounts


class YieldSummary(TypedDict):
    samples: int
    failed: int
    unknown: int
    interval: Sequence[float] | None


class SignatureSummary(TypedDict):
    name: str
    unit: str
    nominal: float | None
    low: float | None
    high: float | None
    detects: int
    weights: NotRequired[Mapping[str, float]]
    bias: NotRequired[float]


class SelfTestArea(TypedDict):
    analog_um2: float
    readout_gates: float | None


class OwnDefectsSummary(DefectCounts):
    coverage: float | None
    escapes: list[str]


class DefectRow(TypedDict):
    id: str
    weight: float
    verdict: Verdict
    detected_by: Sequence[str]
    values: dict[str, float | None]
    note: str


# One key is a keyword of Python.
_WithYield = TypedDict("_WithYield", {"yield": YieldSummary})


class BistSummary(_WithYield):
    format: int
    scheme: str
    coverage: float | None
    weighted_coverage: float | None
    defects: DefectCounts
    escapes: list[str]
    unknown: list[str]
    yield_loss: float | None
    signatures: list[SignatureSummary]
    test_time: float
    clock: float
    cycles: int
    controls: dict[str, int]
    area: SelfTestArea
    normal_operation: dict[str, float | None]
    """The fields of `MissionModeEffect`."""
    bist_defects: OwnDefectsSummary
    design: dict[str, object]
    figures: dict[str, object]
    """The scheme chooses the keys of these and of `design`."""
    missed_goals: list[str]
    notes: Sequence[str]
    warnings: Sequence[str]
    results: NotRequired[list[DefectRow]]
    bist_results: NotRequired[list[DefectRow]]
    window_samples: NotRequired[dict[str, Sequence[float]]]
    yield_samples: NotRequired[dict[str, Sequence[float]]]
