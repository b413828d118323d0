"""The keys of `testgen.json`."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from dftcore.analog.campaign.summaries import DefectCounts
from dftcore.analog.testgen.settings import Method


class StimulusSummary(TypedDict):
    configuration: str
    parameters: dict[str, float]
    detects: int


class MethodFigures(TypedDict, total=False):
    """Each method gives its own keys."""

    # Kaal's method
    own_tests: int
    distinct_tests: int
    collapsed_tests: int
    compression: float | None
    added_tests: int
    delta: float
    minimum_within_delta: int
    minimum_cover: int
    insensitive: list[str]
    detected_at_any_impact: list[str]
    hosts: dict[str, int]
    evaluations_per_search: dict[int, float]
    search: dict[str, int]
    # Kaal's and the multifrequency method
    minimum_is_exact: bool
    # The multifrequency method
    sensitivities: Literal["adjoint", "simulation"]
    nodes: list[str]
    frequencies: list[float]
    readings: int
    candidates: dict[str, int]
    detectable: int
    margin: float | None
    smallest_shifts: dict[str, float]
    # Lubaszewski's method
    stimuli: list[StimulusSummary]
    stimuli_tried: int
    trials: int


class GradingSummary(TypedDict, total=False):
    """Empty when there is no test to grade."""

    coverage: float | None
    weighted_coverage: float | None
    defects: DefectCounts
    escapes: list[str]
    warnings: Sequence[str]


class GenerationSummary(MethodFigures, GradingSummary):
    format: int
    method: Method
    tests: int
