"""The step from the cheapest variant to the recommended one: what it buys, and what it costs."""

from __future__ import annotations

from dataclasses import dataclass

from dftbench.report.escapes import effect_counts
from dftbench.report.metrics import metrics_of
from dftbench.report.model.analog import HOLE
from dftbench.report.model.report import Report
from dftbench.report.model.variant import VariantFigures


@dataclass(frozen=True)
class VariantStep:
    start: str
    end: str
    changes: dict[str, list[str]]
    """Under `buys`, `costs` and `leaves open`, each figure that differs, before and after."""


def step_of(report: Report) -> VariantStep | None:
    """To the nearest variant if none is recommended. None if that is the cheapest itself."""
    start, end = report.cheapest_variant, report.focus
    if start is end:
        return None
    changes: dict[str, list[str]] = {"buys": [], "costs": [], "leaves open": []}
    for metric in metrics_of(report):
        before, after = start.figure(metric.key), end.figure(metric.key)
        if metric.key == "yield_loss" and before == after:
            before, after = start.yield_loss_bound, end.yield_loss_bound
        if metric.text(start) == metric.text(end) or before == after:
            continue
        if before is None or after is None:
            side = "leaves open"
        else:
            side = "buys" if (after > before) == metric.is_merit else "costs"
        changes[side].append(f"{metric.title} from {metric.text(start)} to {metric.text(end)}")
    holes = _holes(start), _holes(end)
    if holes[0] != holes[1]:
        changes["buys" if holes[1] < holes[0] else "costs"].append(
            f"analog test holes from {holes[0]} to {holes[1]}"
        )
    return VariantStep(start.name, end.name, {side: texts for side, texts in changes.items() if texts})


def _holes(variant: VariantFigures) -> int:
    return effect_counts(variant.analog)[HOLE]
