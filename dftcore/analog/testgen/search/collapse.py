"""Merging the faults' own tests into few, under Kaal and Kerkhoff's delta criterion."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from dftcore.analog.testgen.search.configurations import Configuration, SearchPoint
from dftcore.analog.testgen.search.kaal import BestTest
from dftcore.analog.testgen.search.lockstep import Ask, run_in_lockstep
from dftcore.analog.testgen.search.sensitivity import Probe, SensitivityModel

_NEIGHBOURS = 4

Groups = dict[SearchPoint, list[BestTest]]


def within_delta(best: BestTest, sensitivity: float, delta: float) -> bool:
    """Whether a shared test keeps all but `delta` of the fault's distance from insensitivity."""
    return sensitivity <= best.sensitivity + delta * (1 - best.sensitivity) + 1e-12


def collapse(bench: SensitivityModel, best_tests: Sequence[BestTest], delta: float) -> Groups:
    tasks = [partial(_collapse, c, best_tests, delta) for c in bench.configurations]
    bench.study.progress("collapsing", 0, 0)
    return {
        point: group
        for groups in run_in_lockstep(tasks, bench.sensitivities)
        for point, group in groups.items()
    }


def _collapse(
    configuration: Configuration, best_tests: Sequence[BestTest], delta: float, ask: Ask[Probe, float]
) -> Groups:
    """Join the nearest two groups whose mean point suits all their faults, until no two can be joined."""
    groups: Groups = {}
    for best in best_tests:
        if best.point and best.point.configuration is configuration:
            groups.setdefault(best.point, []).append(best)
    while True:
        for first, second in _near_pairs(list(groups)):
            members = groups[first] + groups[second]
            mean = configuration.nearest(
                np.mean([best.point.steps for best in members if best.point], axis=0)
            )
            values = ask([(mean, best.critical) for best in members])
            if all(within_delta(best, value, delta) for best, value in zip(members, values, strict=True)):
                del groups[first], groups[second]
                groups.setdefault(mean, []).extend(members)
                break
        else:
            return dict(sorted(groups.items(), key=lambda entry: entry[0].steps))


def _near_pairs(points: list[SearchPoint]) -> list[tuple[SearchPoint, SearchPoint]]:
    if len(points) < 2:
        return []
    places = np.array([point.steps for point in points]) / [
        r.steps for r in points[0].configuration.ranges.values()
    ]
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    nearest = np.argsort(distance, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(nearest.tolist()) for b in row}
    return [(points[a], points[b]) for a, b in sorted(pairs, key=lambda pair: (distance[pair], pair))]
