"""The Pareto front, the goals, and the variant to recommend."""

from __future__ import annotations

from collections.abc import Sequence

from dftbench.chip.tables import GoalsTable
from dftbench.report.model.variant import VariantFigures

COVERAGES = ("digital_coverage", "analog_coverage", "board_coverage")


def stated_goals(goals: GoalsTable) -> dict[str, float]:
    return goals.model_dump(exclude={"cheapest"}, exclude_none=True)


def missed_goals(variant: VariantFigures, goals: GoalsTable) -> list[str]:
    def is_met(key: str, goal: float) -> bool:
        value = variant.figure(key)
        if key == "analog_coverage" and variant.analog_coverage_interval:
            # An estimate meets a goal only if its whole interval does.
            value = variant.analog_coverage_interval[0]
        return value is not None and (value >= goal if key in COVERAGES else value <= goal)

    return [key for key, goal in stated_goals(goals).items() if not is_met(key, goal)]


def _costs(variant: VariantFigures) -> dict[str, float]:
    return {"area": variant.area, "extra_pins": variant.extra_pins, "test_time": variant.test_time}


def _merits(variant: VariantFigures) -> list[float]:
    return [*(variant.figure(key) or 0.0 for key in COVERAGES), *(-cost for cost in _costs(variant).values())]


def is_on_front(variant: VariantFigures, variants: Sequence[VariantFigures]) -> bool:
    """No other variant is as good in every coverage and cost, and better in one."""
    own = _merits(variant)
    return not any(
        other != own and all(theirs >= ours for theirs, ours in zip(other, own, strict=True))
        for other in map(_merits, variants)
    )


def _cost(variant: VariantFigures, goals: GoalsTable) -> list[float]:
    costs = _costs(variant)
    return [costs[goals.cheapest], *costs.values()]


def _coverage(variant: VariantFigures) -> float:
    return (variant.digital_coverage or 0.0) + (variant.analog_coverage or 0.0)


def recommend(variants: Sequence[VariantFigures], goals: GoalsTable) -> tuple[VariantFigures | None, str]:
    """The variant, if any will do, and the reason. One whose proof failed never does."""
    sound = [each for each in variants if each.proof.passed is not False]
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


def nearest(variants: Sequence[VariantFigures], goals: GoalsTable) -> VariantFigures:
    """The variant to improve when none will do."""
    return min(
        variants, key=lambda each: (len(missed_goals(each, goals)), -_coverage(each), _cost(each, goals))
    )
