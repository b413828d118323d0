"""The figures on which variants are compared, and how each is written."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from dftbench.console import percent
from dftbench.report.model.report import Report
from dftbench.report.model.variant import VariantFigures
from dftcore.quantity import format_quantity

GENERIC_MARK = "†"


def area(square_microns: float) -> str:
    return f"{square_microns:,.0f} µm²"


def share(fraction: float) -> str:
    """For a cost, which unlike a coverage must not be rounded down to nothing."""
    return "< 0.1 %" if 0 < fraction < 0.001 else f"{100 * fraction:.1f} %"


def estimate(fraction: float | None, interval: tuple[float, float] | None) -> str:
    """A coverage. One from a sample has whole percents, and its interval is rounded outwards."""
    if fraction is None or interval is None:
        return percent(fraction)
    value, low, high = (round(100 * each, 6) for each in (fraction, *interval))
    return f"{math.floor(value)} % ({math.floor(low)} to {math.ceil(high)} %)"


def yield_text(loss: float, bound: float, samples: int) -> str:
    """As in "0 of 50, under 7.1 %". Tests with different numbers of samples may add up to no whole count."""
    lost = round(loss * samples, 6)
    seen = f"{lost:,.0f} of {samples:,}" if lost.is_integer() else f"{100 * loss:.2g} %"
    if loss == 1:
        return seen
    return f"{seen}, under {100 * bound:{'.1f' if bound >= 0.01 else '.2g'}} %"


def verdict_notes(report: Report) -> list[str]:
    """What breaks a specification, and what the figures with the mark rest on."""
    notes = [
        f"'{each.name}' breaks the specification of {', '.join(each.breaks_spec)}, and cannot be recommended."
        for each in report.variants
        if each.breaks_spec
    ]
    if spreads := dict.fromkeys(text for each in report.variants for text in each.generic_spreads):
        notes.append(
            f"{GENERIC_MARK} rests on generic spreads, which are placeholders and not your process's. "
            "At one sigma they are:"
        )
        sharing: dict[str, list[str]] = {}
        for part, _, listed in (text.partition(": ") for text in spreads):
            sharing.setdefault(listed, []).append(part)
        notes += (f"  {', '.join(parts)}: {listed}" for listed, parts in sharing.items())
        notes.append(
            'Give your own in `monte_carlo`, with statistics = "pdk" to keep those of a PDK as well.'
        )
    return notes


def sample_note(variant: VariantFigures) -> str:
    """Empty unless the variant's analog coverage is estimated from a sample."""
    if variant.analog_sampled is None:
        return ""
    defects = sum(block.universe or block.defects.total for block in variant.analog)
    return (
        f"Analog coverage is estimated from {variant.analog_sampled:,} of {defects:,} defects, with its "
        "confidence interval. Only those defects are counted and listed."
    )


@dataclass(frozen=True)
class Metric:
    key: str
    title: str
    show: Callable[[float], str]
    needs: str | None = None
    """The part of a variant without which it does not apply."""

    @property
    def is_merit(self) -> bool:
        """More of it is better."""
        return self.key.endswith("coverage")

    def text(self, variant: VariantFigures) -> str:
        text = self._plain_text(variant)
        key = "analog_coverage" if self.key == "corner_coverage" else self.key
        if self.key == "normal_effect" and variant.breaks_spec:
            return f"{text}, breaks spec"
        is_generic = key in variant.rests_on_generic and variant.figure(self.key) is not None
        return f"{text} {GENERIC_MARK}" if is_generic else text

    def _plain_text(self, variant: VariantFigures) -> str:
        value = variant.figure(self.key)
        if value is None:
            return "unknown"
        if self.key.endswith("digital_coverage") and variant.digital and variant.digital.is_lower_bound:
            return f"≥ {self.show(value)}"
        if self.key == "analog_coverage":
            return estimate(value, variant.analog_coverage_interval)
        if self.key == "area" and variant.area_overhead:
            return f"{self.show(value)} ({share(variant.area_overhead)})"
        if self.key == "yield_loss" and variant.yield_samples and variant.yield_loss_bound is not None:
            return yield_text(value, variant.yield_loss_bound, variant.yield_samples)
        return self.show(value)

    def goal(self, report: Report) -> str:
        goal = report.goals.get(self.key)
        if goal is not None and self.key == "yield_loss":
            return f"≤ {100 * goal:g} %"
        return "" if goal is None else f"{'≥' if self.is_merit else '≤'} {self.show(goal)}"


METRICS = (
    Metric("digital_coverage", "digital coverage", percent, "digital"),
    Metric("chip_digital_coverage", "with test logic", percent, "digital"),
    Metric("analog_coverage", "analog coverage", percent, "analog"),
    Metric("corner_coverage", "at every corner", percent, "corner_coverage"),
    Metric("board_coverage", "board coverage", percent, "board_coverage"),
    Metric("area", "added area", area),
    Metric("extra_pins", "extra pins", str),
    Metric("test_time", "test time", lambda seconds: format_quantity(seconds, "s")),
    Metric("data_bits", "tester data", lambda bits: format_quantity(bits, "bit")),
    Metric("yield_loss", "yield loss", share, "analog"),
    Metric("normal_effect", "margin used", share, "analog"),
)


def metrics_of(report: Report) -> list[Metric]:
    first, has_test_logic = report.variants[0], any(each.dft for each in report.variants)
    shown = (each for each in METRICS if each.key != "chip_digital_coverage" or has_test_logic)
    return [each for each in shown if each.needs is None or getattr(first, each.needs) not in (None, [])]


def proof_text(variant: VariantFigures) -> str:
    proof = variant.proof
    steps = [step for trial in proof.trials for step in trial.steps]
    is_partial = any(step and step.passed is None for step in (*steps, proof.pin_test))
    return {True: "in part" if is_partial else "passed", False: "FAILED", None: "none"}[proof.passed]
