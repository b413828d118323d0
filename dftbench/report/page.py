"""The report as one HTML file that needs nothing else."""

from __future__ import annotations

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from dftbench.console import percent
from dftbench.report import escapes, metrics, plots
from dftbench.report.drawing import lay_out
from dftbench.report.model.report import Report
from dftbench.report.step import step_of
from dftcore.quantity import format_quantity, format_readings


def render_page(report: Report) -> str:
    templates = Environment(
        loader=PackageLoader("dftbench.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "percent": percent,
        "share": lambda value: "unknown" if value is None else metrics.share(value),
        "estimate": metrics.estimate,
        "sample_note": metrics.sample_note,
        "verdict_notes": metrics.verdict_notes,
        "area": metrics.area,
        # Adding zero turns the -0.0 of a rounded small value into 0.0.
        "signed": lambda value: "–" if value is None else f"{round(value, 2) + 0.0:+.2f}",
        "quantity": format_quantity,
        "number": lambda value: "" if value is None else f"{value:.3g}" if value < 999 else f"{value:.0f}",
        "readings": format_readings,
        "tally": escapes.tally,
        "worst_first": escapes.worst_first,
        "effect_lines": escapes.effect_lines,
        "proof": metrics.proof_text,
        # matplotlib escapes the text that it puts into an SVG.
        "plot": lambda data, name: Markup(getattr(plots, name)(data)),
    }
    return templates.get_template("page.html").render(
        report=report,
        variants=report.variants,
        focus=report.focus,
        metrics=metrics.metrics_of(report),
        step=step_of(report),
        lay_out=lay_out,
    )
