"""A defect's impact, and the critical level at which the last test stops seeing it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from scipy.optimize import brentq

from dftcore.analog.defects.defect import Defect
from dftcore.quantity import format_quantity

_CONDUCTING = ("short", "bridge", "pinhole", "stuck_on")
_PRECISION = 0.01


def impact_range(defect: Defect) -> tuple[int, int]:
    """By how many decades the defect can be made stronger (negative) and weaker."""
    if defect.kind in _CONDUCTING and defect.resistance:
        return -3, 7
    if defect.kind in ("open", "stuck_open") and defect.resistance and not defect.floating:
        return 0, max(0, math.floor(math.log10(defect.resistance)))
    if defect.kind in ("parametric", "mutant") and all(_factor(change) for _, change in defect.changes):
        return 0, 3
    return 0, 0


def weakened(defect: Defect, decades: float) -> Defect:
    """The defect with its conductance, resistance or logarithmic shift divided by 10 ** decades."""
    if not decades:
        return defect
    if defect.changes:
        changes = tuple(
            (target, f"*{_factor(change) ** 10**-decades:.9g}") for target, change in defect.changes
        )
        return replace(defect, changes=changes)
    assert defect.resistance
    factor = 10 ** (decades if defect.kind in _CONDUCTING else -decades)
    return replace(defect, resistance=float(f"{defect.resistance * factor:.5g}"))


def impact_text(defect: Defect) -> str:
    if defect.changes:
        return " ".join(f"{target} {change}" for target, change in defect.changes)
    return (
        format_quantity(defect.resistance, "Ω") if defect.resistance and not defect.floating else "as listed"
    )


def critical_level(sensitivity: Callable[[Defect], float], defect: Defect, start: float = 0) -> float | None:
    """The weakening in decades at which `sensitivity` crosses 0, or None if no impact is detected."""

    def excess(decades: float) -> float:
        # A soft fault's deviation is proportional to its impact, so this is nearly a straight line.
        return math.log(max(1 - sensitivity(weakened(defect, decades)), 1e-9))

    strongest, weakest = impact_range(defect)
    detected = excess(start) > 0
    level = start
    while (following := min(level + 1, weakest) if detected else max(level - 1, strongest)) != level:
        if (excess(following) > 0) != detected:
            return float(brentq(excess, level, following, xtol=_PRECISION))
        level = following
    return level if detected else None


def _factor(change: object) -> float:
    """The positive factor of a change such as `*1.5`, else 0."""
    try:
        return max(float(change[1:]), 0) if isinstance(change, str) and change.startswith("*") else 0
    except ValueError:
        return 0
