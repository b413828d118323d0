"""A report in a few lines, for the terminal and for scripts."""

from __future__ import annotations

from collections.abc import Iterator

from pydantic import JsonValue

from dftbench.console import columns
from dftbench.report.metrics import METRICS, metrics_of, proof_text, sample_note
from dftbench.report.model.report import Report

_SHOWN_ESCAPES = 3


def brief(report: Report) -> dict[str, JsonValue]:
    """The report without its curves, waveforms and lists of escapes."""
    keys = {"name", *(each.key for each in METRICS), "pareto", "missed_goals", "files", "warnings"}
    keys |= {"analog_coverage_interval", "analog_sampled"}
    variants: list[JsonValue] = [
        each.model_dump(mode="json", include=keys, exclude_unset=True) | {"proof": each.proof.passed}
        for each in report.variants
    ]
    return report.to_json() | {"variants": variants}


def summary(report: Report) -> str:
    metrics = metrics_of(report)
    titles = [each.title.rpartition(" ") for each in metrics]
    rows = [
        ["", "", *(title[0] for title in titles), ""],
        ["", "variant", *(title[2] for title in titles), "proof"],
    ]
    for variant in report.variants:
        mark = ">" if variant.name == report.recommended else "*" if variant.pareto else ""
        rows.append([mark, variant.name, *(each.text(variant) for each in metrics), proof_text(variant)])
    if report.goals:
        rows.append(["", "goal", *(each.goal(report) for each in metrics), ""])
    choice = f"Recommended: {report.recommended}. " if report.recommended else ""
    lines = [columns(rows), "> recommended   * also on the Pareto front", "", choice + report.reason]
    if note := sample_note(report.focus):
        lines.append(note)
    return "\n".join([*lines, *_escapes(report), *_problems(report)])


def _escapes(report: Report) -> Iterator[str]:
    variant = report.focus
    yield f"Not detected by '{variant.name}':"
    if core := variant.digital:
        yield _escapes_of("core", core.escape_count, [each.fault for each in core.escapes])
    for block in variant.analog:
        yield _escapes_of(block.name, len(block.escapes), [each.defect for each in block.escapes])
    for step in (report.suggestions.steps or [])[:1]:
        gain = f"{len(step.detected)} more defects (+{100 * step.gain:.1f} points)"
        yield f"Next: the {step.kind} {step.name} in {step.block} would detect {gain}."


def _escapes_of(part: str, count: int, names: list[str]) -> str:
    examples = names[:_SHOWN_ESCAPES]
    if count > _SHOWN_ESCAPES:
        examples.append("...")
    return f"  {part}: {count} ({', '.join(examples)})" if count else f"  {part}: 0"


def _problems(report: Report) -> Iterator[str]:
    for variant in report.variants:
        for place in variant.proof.core_differences[:1]:
            yield f"FAILED: the core of '{variant.name}' is not proved unchanged at {place}."
        for trial in (each for each in variant.proof.trials if not each.as_expected):
            failed = next((step for step in trial.steps if step.passed is False), None)
            what = (
                f"the good chip fails {failed.name}: {failed.detail}" if failed else f"{trial.fault} passes"
            )
            yield f"FAILED: in the proof of '{variant.name}', {what}."
    if count := len({text for variant in report.variants for text in variant.warnings}):
        yield f"The report lists {count} warning{'s' * (count > 1)}."
