"""The Pareto front, the goals, and the variant to recommend."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dftbench.chip.tables import GoalsTable

Figures = Mapping[str, Any]
COVERAGES = ("digital_coverage", "analog_coverage", "board_coverage")
COSTS = ("area", "extra_pins", "test_time")


def stated_goals(goals: GoalsTable) -> dict[str, float]:
    return goals.model_dump(exclude={"cheapest"}, exclude_none=True)


def missed_goals(variant: Figures, goals: GoalsTable) -> list[str]:
    def is_met(key: str, goal: float) -> bool:
        value = variant[key]
        return value is not None and (value >= goal if key in COVERAGES else value <= goal)

    return [key for key, goal in stated_goals(goals).items() if not is_met(key, goal)]


def _merits(variant: Figures) -> list[float]:
    return [*(variant[key] or 0.0 for key in COVERAGES), *(-variant[key] for key in COSTS)]


def is_on_front(variant: Figures, variants: Sequence[Figures]) -> bool:
    """No other variant is as good in every coverage and cost, and better in one."""
    own = _merits(variant)
    return not any(
        other != own and all(theirs >= ours for theirs, ours in zip(other, own, strict=True))
        for other in map(_merits, variants)
    )


def _cost(variant: Figures, goals: GoalsTable) -> list[float]:
    return [variant[goals.cheapest], *(variant[key] for key in COSTS)]


def _coverage(variant: Figures) -> float:
    return math.fsum(variant[key] or 0.0 for key in ("digital_coverage", "analog_coverage"))


def recommend(variants: Sequence[Figures], goals: GoalsTable) -> tuple[Figures | None, str]:
    """The variant, if any will do, and the reason. One whose proof failed never does."""
    sound = [each for each in variants if each["proof"]["passed"] is not False]
    fit = [each for each in sound if not missed_goals(each, goals)]
    if not fit:
        blocked = any(not missed_goals(each, goals) for each in variants)
        return (
            None,
            "No variant that meets the goals passes its proof." if blocked else "No variant meets the goals.",
        )
    if not stated_goals(goals):
        best = min(fit, key=lambda each: (-_coverage(each), _cost(each, goals)))
        return best, "No goals are given, so this is the variant with the highest coverage."
    best = min(fit, key=lambda each: (_cost(each, goals), -_coverage(each)))
    if len(fit) == 1:
        return best, "It is the only variant that meets the goals."
    cost = {"area": "the least area", "extra_pins": "the fewest pins", "test_time": "the least test time"}
    return best, f"Of the {len(fit)} variants that meet the goals, it takes {cost[goals.cheapest]}."


def nearest(variants: Sequence[Figures], goals: GoalsTable) -> Figures:
    """The variant to improve when none will do."""
    return min(
        variants, key=lambda each: (len(missed_goals(each, goals)), -_coverage(each), _cost(each, goals))
    )
