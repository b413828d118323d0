"""Kaal and Kerkhoff's search for the most sensitive test of each fault."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

from dftcore.analog.defects.defect import Defect
from dftcore.analog.testgen.search.configurations import Configuration, SearchPoint
from dftcore.analog.testgen.search.impact import critical_level, impact_range, weakened
from dftcore.analog.testgen.search.lockstep import Ask, run_in_lockstep
from dftcore.analog.testgen.search.sensitivity import Probe, SensitivityModel

# A fault that moves a reading by less than this share of its box anywhere on the grid is not worth a search.
_FAINTEST = 1e-3


@dataclass(frozen=True)
class BestTest:
    defect: Defect
    point: SearchPoint | None
    """None when no configuration sees the defect at any impact."""
    level: float
    """The critical impact, as decades of weakening; negative when the listed defect is too weak."""
    sensitivity: float
    """S at the critical impact."""
    evaluations: dict[str, int]
    """By configuration, for those that were searched."""

    @property
    def never_fades(self) -> bool:
        """Detected however weak: the fault model alters the circuit by itself, as a split channel can."""
        return self.level == impact_range(self.defect)[1] > 0

    @property
    def critical(self) -> Defect:
        return weakened(self.defect, self.level)


def find_best_tests(bench: SensitivityModel, defects: Sequence[Defect]) -> list[BestTest]:
    bench.fit_box_functions()
    tasks = [partial(_best_test, bench.configurations, defect) for defect in defects]
    return run_in_lockstep(
        tasks, bench.sensitivities, lambda done: bench.study.progress("searching", done, len(defects))
    )


def _best_test(configurations: Sequence[Configuration], defect: Defect, ask: Ask[Probe, float]) -> BestTest:
    def most_sensitive(points: Sequence[SearchPoint], version: Defect) -> tuple[float, SearchPoint]:
        values = ask([(point, version) for point in points])
        return min(values), points[int(np.argmin(values))]

    def level_for(points: Sequence[SearchPoint], start: float) -> float | None:
        return critical_level(lambda version: most_sensitive(points, version)[0], defect, start)

    # The optimum stays put once the fault is soft, so the search runs near the seeds' critical level.
    seeds = [most_sensitive(configuration.grid(3), defect)[1] for configuration in configurations]
    level = level_for(seeds, 0)
    start = impact_range(defect)[0] if level is None else level
    searches = {c.name: minimise(c, weakened(defect, start), ask) for c in configurations}
    evaluations = {name: count for name, (_, count) in searches.items() if count}
    finalists = list(dict.fromkeys([*(point for point, _ in searches.values()), *seeds]))
    level = level_for(finalists, start)
    if level is None:
        return BestTest(defect, None, 0, most_sensitive(finalists, defect)[0], evaluations)
    sensitivity, point = most_sensitive(finalists, weakened(defect, level))
    return BestTest(defect, point, level, sensitivity, evaluations)


def minimise(configuration: Configuration, defect: Defect, ask: Ask[Probe, float]) -> tuple[SearchPoint, int]:
    """The point of lowest S, and how many points were tried (0 if the grid alone was).

    Brent's and Powell's methods are local, so they start from the best point of the grid.
    """
    grid = configuration.grid()
    seen = dict(zip(grid, ask([(point, defect) for point in grid]), strict=True))
    start = min(seen, key=seen.__getitem__)
    if not start.steps or seen[start] > 1 - _FAINTEST:
        return start, 0

    def cost(steps: np.ndarray | float) -> float:
        point = configuration.nearest(np.atleast_1d(steps))
        if point not in seen:
            (seen[point],) = ask([(point, defect)])
        return seen[point]

    bounds = [
        (max((x for x in axis if x < step), default=step), min((x for x in axis if x > step), default=step))
        for axis, step in zip(configuration.axes(), start.steps, strict=True)
    ]
    if len(bounds) == 1:
        optimize.minimize_scalar(cost, bounds=bounds[0], method="bounded", options={"xatol": 1})
    else:
        options = {"xtol": 1, "ftol": 1e-3, "maxiter": 4}
        # Relative to S = 1, since the stopping rule is relative and S is near 0 at the critical level.
        optimize.minimize(lambda x: cost(x) - 1, start.steps, method="Powell", bounds=bounds, options=options)
    return min(seen, key=seen.__getitem__), len(seen)
