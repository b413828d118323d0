"""The report's plots, each as the text of an SVG element."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dftbench.report.model.analog import SelfTestFigures
from dftbench.report.model.converter import ConverterFigures
from dftbench.report.model.proof import ProofFigures
from dftbench.report.model.report import Report
from dftbench.report.model.variant import VariantFigures
from dftcore.plotting import BLUE, COLOURS, GREEN, GREY, ORANGE, engineering_ticks, figure, svg_text

_BINS = 40
_WINDOWS_SHOWN = 1.5
"""How many window widths a distribution shows on each side; values beyond pile up at the edge."""
_LEAST_LSB_SHOWN = 0.1
"""Keeps the rounding errors of an ideal converter from filling its plot."""


def _colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def _legend(drawing: Figure, lines: Sequence[Line2D], variants: Sequence[VariantFigures]) -> None:
    # Given outright, since matplotlib hides a label that starts with an underscore.
    drawing.legend(lines, [each.name for each in variants], loc="outside lower center", ncols=3)


def _panels(report: Report) -> list[str]:
    return [part for part in ("digital", "analog") if getattr(report.variants[0], part)]


def trade_off(report: Report) -> str:
    """Coverage against added area. Variants that meet the goals are filled."""
    panels, variants = _panels(report), report.variants
    with figure(9.6, 3.0) as drawing:
        for axes, part in zip(drawing.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            key, marks = f"{part}_coverage", []
            for number, variant in enumerate(variants):
                colour, is_best = _colour(number), variant.name == report.recommended
                face = "white" if variant.missed_goals else colour
                style = {
                    "marker": "*" if is_best else "o",
                    "markersize": 15 if is_best else 8,
                    "clip_on": False,
                }
                marks += axes.plot(
                    variant.area, variant.figure(key) or 0, linestyle="", mec=colour, mfc=face, **style
                )
                if part == "analog" and variant.analog_coverage_interval:
                    axes.vlines(variant.area, *variant.analog_coverage_interval, color=colour, zorder=1)
            if key in report.goals:
                axes.axhline(report.goals[key], color=GREY, linestyle="--", linewidth=0.8)
            if "area" in report.goals:
                axes.axvline(report.goals["area"], color=GREY, linestyle="--", linewidth=0.8)
            axes.set(xlabel="added area (µm²)", ylabel=f"{part} coverage", ylim=(0, 1.02))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            engineering_ticks(axes.xaxis)
        _legend(drawing, marks, variants)
        return svg_text(drawing)


def coverage_curves(report: Report) -> str:
    panels, variants = _panels(report), report.variants
    with figure(9.6, 3.2) as drawing:
        for axes, part in zip(drawing.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            lines = []
            for number, variant in enumerate(variants):
                points = _digital_curve(variant) if part == "digital" else _analog_curve(variant)
                style = {
                    "marker": "." if part == "analog" or len(points) < 2 else "",
                    "color": _colour(number),
                }
                lines += axes.plot([point[0] for point in points], [point[1] for point in points], **style)
            if part == "digital":
                axes.set(xscale="log", xlabel="patterns")
                engineering_ticks(axes.xaxis)
            else:
                axes.set(xlabel="measures and BIST signatures, the most telling first")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set(ylabel=f"{part} coverage", ylim=(0, 1.02))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        _legend(drawing, lines, variants)
        return svg_text(drawing)


def _digital_curve(variant: VariantFigures) -> Sequence[tuple[int, float | None]]:
    return variant.digital.curve if variant.digital else []


def _analog_curve(variant: VariantFigures) -> Sequence[tuple[int, float | None]]:
    total = sum(block.defects.total for block in variant.analog)
    if not total:
        return []
    counts = sorted((count for block in variant.analog for _, count in block.curve), reverse=True)
    return [(number, caught / total) for number, caught in enumerate(accumulate(counts, initial=0))]


def distributions(bist: SelfTestFigures) -> str:
    signatures = [
        (each, min(each.low, each.high), max(each.low, each.high))
        for each in bist.signatures
        if each.low is not None and each.high is not None
    ]
    panels = max(len(signatures), 1)
    columns = min(panels, 3)
    rows = math.ceil(panels / columns)
    with figure(9.6 if columns > 1 else 5.5, 0.4 + 2.2 * rows) as drawing:
        grid = drawing.subplots(rows, columns, squeeze=False).ravel()
        for axes in grid[panels:]:
            axes.set_visible(False)
        for axes, (signature, low, high) in zip(grid, signatures, strict=False):
            spare = _WINDOWS_SHOWN * (high - low or abs(high) or 1)
            edges = np.linspace(low - spare, high + spare, _BINS + 1)
            axes.axvspan(low, high, color=GREEN, alpha=0.15, label="pass window")
            for samples, colour, label in (
                (signature.good, BLUE, "good chips"),
                (signature.faulty, ORANGE, "defects left to the BIST"),
            ):
                values = np.clip([value for value in samples if value is not None], edges[0], edges[-1])
                axes.hist(values, edges.tolist(), color=colour, alpha=0.7, label=label)
            axes.set(xlabel=signature.name, ylabel="count")
            axes.xaxis.set_major_locator(MaxNLocator(5))
            engineering_ticks(axes.xaxis, signature.unit)
        drawing.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return svg_text(drawing)


def linearity(converter: ConverterFigures) -> str:
    """INL and DNL against the code."""
    # An ADC's major carries leave the codes between them unmeasured, so no line may join them.
    is_sparse = converter.kind == "adc" and converter.method == "major carries"
    last = 2**converter.bits - 1
    with figure(9.6, 2.4) as drawing:
        curves = (("INL", converter.inl, BLUE), ("DNL", converter.dnl, ORANGE))
        for axes, (name, curve, colour) in zip(drawing.subplots(1, 2), curves, strict=True):
            codes, values = [code for code, _ in curve], [value for _, value in curve]
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.plot(codes, values, "." if is_sparse else "-", color=colour, linewidth=1)
            reach = 1.1 * max([_LEAST_LSB_SHOWN, *map(abs, values)])
            axes.set(xlabel="code", ylabel=f"{name} (LSB)", ylim=(-reach, reach))
            axes.set_xlim(-0.02 * last, 1.02 * last)
            axes.set_xticks(sorted({min(quarter * (last + 1) // 4, last) for quarter in range(5)}))
        drawing.suptitle(converter.name, x=0.01, ha="left", fontsize="medium")
        return svg_text(drawing)


def waveforms(proof: ProofFigures) -> str:
    """One panel for each step, with the good chip's signals and those of the chip with the analog defect."""
    traces = [(trial.fault, trace) for trial in proof.trials[:2] for trace in trial.traces]
    steps = list(dict.fromkeys(trace.step for _, trace in traces))
    with figure(9.6, 1.9 * len(steps)) as drawing:
        for axes, step in zip(drawing.subplots(len(steps), 1, squeeze=False).ravel(), steps, strict=True):
            shown = [(fault, trace) for fault, trace in traces if trace.step == step]
            good = [trace.volts for fault, trace in shown if fault is None]
            shown = [(fault, trace) for fault, trace in shown if fault is None or trace.volts not in good]
            lines = [
                axes.plot(trace.time, trace.volts, linewidth=1, linestyle="--" if fault else "-")[0]
                for fault, trace in shown
            ]
            labels = [f"{trace.signal}, with the defect" if fault else trace.signal for fault, trace in shown]
            axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
            axes.set_title(step, loc="left")
            engineering_ticks(axes.xaxis, "s")
            engineering_ticks(axes.yaxis, "V")
        return svg_text(drawing)
