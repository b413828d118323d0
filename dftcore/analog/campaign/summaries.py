"""The keys of `coverage.json`, and of what `analog measure` prints."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict


class DefectCounts(TypedDict):
    total: int
    detected: int
    undetected: int
    unknown: int


class CoverageSummary(DefectCounts):
    plain: float | None
    weighted: float | None
    interval: tuple[float, float] | None


class LimitSummary(TypedDict):
    min: float | None
    max: float | None


class StartupSummary(TypedDict):
    file: str
    settings: dict[str, str]


class BaselineSummary(TypedDict):
    measurements: dict[str, float | None]
    limits: dict[str, LimitSummary]
    passed: bool
    warnings: list[str]
    startup: NotRequired[StartupSummary]
    """ngspice's start-up file, if the deck has one."""


class ExclusionSummary(TypedDict):
    id: str
    reason: str


class RunConditions(TypedDict):
    deck: str
    """Its digest."""
    options: dict[str, str]
    plan: Mapping[str, object]


class CampaignSummary(BaselineSummary):
    format: int
    defects: DefectCounts
    coverage: float | None
    weighted_coverage: float | None
    interval: tuple[float, float] | None
    confidence: float | None
    draws: int | None
    universe: int
    collapsed: int
    by_kind: dict[str, CoverageSummary]
    by_instance: dict[str, CoverageSummary]
    by_device: dict[str, CoverageSummary]
    excluded: list[ExclusionSummary]
    conditions: NotRequired[RunConditions]
    simulated: NotRequired[int]
    reused: NotRequired[int]
