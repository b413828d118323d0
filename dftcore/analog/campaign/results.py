"""Verdicts, and the coverage that they add up to."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.campaign.summaries import DefectCounts
from dftcore.analog.defects.defect import Defect
from dftcore.analog.defects.universe import Excluded
from dftcore.analog.variation import wilson_interval

Verdict = Literal["detected", "undetected", "unknown"]


@dataclass(frozen=True)
class DefectResult:
    defect: Defect
    verdict: Verdict
    detected_by: tuple[str, ...] = ()
    values: Mapping[str, float | None] = field(default_factory=dict)
    """Of the measures that were simulated."""
    note: str = ""
    """Why it is unknown, or which other solver settings it took."""
    same_as: str | None = None
    """The equivalent defect that was simulated in its place."""
    draws: int = 0
    """How often a sampled campaign drew it."""


@dataclass(frozen=True)
class Coverage:
    """An unknown defect counts as not detected. A fraction is None where there is nothing to divide by."""

    total: int
    detected: int
    undetected: int
    unknown: int
    plain: float | None
    """None for a sample: drawn by weight, it says little about the plain count."""
    weighted: float | None
    interval: tuple[float, float] | None = None
    """Around `weighted`, for a sample."""

    @classmethod
    def of(cls, results: Iterable[DefectResult], confidence: float = 0.95) -> Coverage:
        results = list(results)
        verdicts = Counter(result.verdict for result in results)
        counts = (len(results), verdicts["detected"], verdicts["undetected"], verdicts["unknown"])
        caught = [result for result in results if result.verdict == "detected"]
        if draws := sum(result.draws for result in results):
            # The draws already follow the weights, so they are not weighted again.
            hits = sum(result.draws for result in caught)
            return cls(*counts, None, hits / draws, wilson_interval(hits, draws, confidence))
        whole, part = (math.fsum(result.defect.weight for result in each) for each in (results, caught))
        return cls(*counts, len(caught) / len(results) if results else None, part / whole if whole else None)


@dataclass(frozen=True)
class CampaignResult:
    results: tuple[DefectResult, ...]
    """One for each defect, before collapsing; in a sampled campaign, for each that was drawn."""
    baseline: Baseline
    excluded: tuple[Excluded, ...] = ()
    warnings: tuple[str, ...] = ()
    universe: int = 0
    """How many defects there are, drawn or not."""
    confidence: float = 0.95

    @property
    def coverage(self) -> Coverage:
        return Coverage.of(self.results, self.confidence)

    def _grouped(self, key: Callable[[Defect], str]) -> dict[str, Coverage]:
        groups: dict[str, list[DefectResult]] = {}
        for result in self.results:
            groups.setdefault(key(result.defect), []).append(result)
        return {name: Coverage.of(groups[name], self.confidence) for name in sorted(groups)}

    def by_kind(self) -> dict[str, Coverage]:
        return self._grouped(lambda defect: defect.kind)

    def by_instance(self) -> dict[str, Coverage]:
        """By the subcircuit instance that holds the defect; the top level has the empty name."""
        return self._grouped(lambda defect: defect.instance)

    def by_device(self) -> dict[str, Coverage]:
        return self._grouped(lambda defect: defect.device)


def defect_counts(coverage: Coverage) -> DefectCounts:
    return {
        "total": coverage.total,
        "detected": coverage.detected,
        "undetected": coverage.undetected,
        "unknown": coverage.unknown,
    }
