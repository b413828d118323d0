"""The goals, the ranking by them, and the variant to recommend."""

from __future__ import annotations

from collections.abc import Sequence

from dftbench.chip.tables import GoalsTable
from dftbench.report.model.variant import VariantFigures

COVERAGES = ("digital_coverage", "analog_coverage", "board_coverage")


def stated_goals(goals: GoalsTable) -> dict[str, float]:
    return goals.model_dump(exclude={"cheapest"}, exclude_none=True)


def _judged(variant: VariantFigures, key: str) -> float | None:
    if key == "analog_coverage" and variant.analog_coverage_interval:
        # An estimate meets a goal only if its whole interval does.
        return variant.analog_coverage_interval[0]
    return variant.figure("yield_loss_bound" if key == "yield_loss" else key)


def _shortfalls(variant: VariantFigures, goals: GoalsTable) -> dict[str, float]:
    """For each missed goal, the gap over the larger of figure and goal; 1 if the figure is unknown."""
    gaps = {}
    for key, goal in stated_goals(goals).items():
        value = _judged(variant, key)
        if value is None:
            gaps[key] = 1.0
        elif value < goal if key in COVERAGES else value > goal:
            gaps[key] = abs(value - goal) / max(value, goal)
    return gaps


def missed_goals(variant: VariantFigures, goals: GoalsTable) -> list[str]:
    return list(_shortfalls(variant, goals))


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


def _is_sound(variant: VariantFigures) -> bool:
    """One that is not is never recommended, whatever its figures."""
    return variant.proof.passed is not False and not variant.breaks_spec


def ranked(variants: Sequence[VariantFigures], goals: GoalsTable) -> list[VariantFigures]:
    """Those that will do, the cheapest first, then the others by how many goals they miss and how far."""

    def place(variant: VariantFigures) -> tuple[float, ...]:
        gaps, cost, coverage = _shortfalls(variant, goals), _cost(variant, goals), _coverage(variant)
        is_cost_first = stated_goals(goals) and not gaps
        merits = (*cost, -coverage) if is_cost_first else (-coverage, *cost)
        return not _is_sound(variant), len(gaps), sum(gaps.values()), *merits

    return sorted(variants, key=place)


def cheapest(variants: Sequence[VariantFigures], goals: GoalsTable) -> VariantFigures:
    return min(ranked(variants, goals), key=lambda each: _cost(each, goals))


def recommend(variants: Sequence[VariantFigures], goals: GoalsTable) -> tuple[VariantFigures | None, str]:
    """The variant, if any will do, and the reason."""
    fit = [each for each in ranked(variants, goals) if _is_sound(each) and not missed_goals(each, goals)]
    if not fit:
        blocked = [each for each in variants if not missed_goals(each, goals)]
        if any(not each.breaks_spec for each in blocked):
            return None, "No variant that meets the goals passes its proof."
        if broken := dict.fromkeys(name for each in blocked for name in each.breaks_spec):
            return None, f"Each variant that meets the goals breaks a specification: {', '.join(broken)}."
        return None, "No variant meets the goals."
    best = fit[0]
    if not stated_goals(goals):
        return best, "No goals are given, so this is the variant with the highest coverage."
    if len(fit) == 1:
        return best, "It is the only variant that meets the goals."
    cost = {"area": "the least area", "extra_pins": "the fewest pins", "test_time": "the least test time"}
    return best, f"Of the {len(fit)} variants that meet the goals, it takes {cost[goals.cheapest]}."
