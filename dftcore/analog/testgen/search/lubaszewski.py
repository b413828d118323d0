"""Lubaszewski's search: halve the stimulus range towards the side where each fault shows more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dftcore.analog.defects.defect import Defect
from dftcore.analog.testgen.search.configurations import Configuration, SearchPoint
from dftcore.analog.testgen.search.sensitivity import SensitivityModel


@dataclass(frozen=True)
class SearchTrial:
    point: SearchPoint
    defect: Defect
    sensitivity: float
    """S: 1 less the deviation in half-widths of the window, so negative when detected."""


def search_ranges(bench: SensitivityModel, defects: Sequence[Defect], depth: int) -> list[SearchTrial]:
    """Every trial in the order made. A fault is dropped at the first one that detects it."""
    trials: dict[tuple[SearchPoint, Defect], float] = {}
    detected: set[Defect] = set()

    def left(faults: Sequence[Defect]) -> list[Defect]:
        return [fault for fault in faults if fault not in detected]

    def attempt(point: SearchPoint, faults: Sequence[Defect]) -> None:
        if faults := left(faults):
            for fault, value in zip(faults, bench.matrix([point], faults)[:, 0].tolist(), strict=True):
                trials[point, fault] = value
                if value < 0:
                    detected.add(fault)
            bench.study.progress("searching", len(detected), len(defects))

    def search(
        configuration: Configuration, low: float, high: float, faults: list[Defect], levels: int
    ) -> None:
        middle = (low + high) / 2
        attempt(configuration.nearest([middle]), faults)
        if not levels or not left(faults) or high - low < 2:
            return
        lower, higher = (configuration.nearest([(middle + end) / 2]) for end in (low, high))
        attempt(higher, faults)
        attempt(lower, faults)
        downward = [fault for fault in left(faults) if trials[lower, fault] < trials[higher, fault]]
        search(configuration, middle, high, [f for f in left(faults) if f not in downward], levels - 1)
        search(configuration, low, middle, downward, levels - 1)

    for configuration in bench.configurations:
        (limits,) = configuration.ranges.values()
        search(configuration, 0, limits.steps, left(defects), depth)
    return [SearchTrial(point, fault, value) for (point, fault), value in trials.items()]
