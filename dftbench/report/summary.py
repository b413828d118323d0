"""A report in a few lines, for the terminal and for scripts."""

from __future__ import annotations

from collections.abc import Iterator

from pydantic import JsonValue

from dftbench.console import columns, percent
from dftbench.report.escapes import effect_lines, tally, worst_first
from dftbench.report.metrics import METRICS, metrics_of, proof_text, sample_note, verdict_notes
from dftbench.report.model.analog import HOLE, BlockFigures
from dftbench.report.model.report import Report
from dftbench.report.step import step_of
from dftcore.wording import shortened

_SHOWN_ESCAPES = 3


def brief(report: Report) -> dict[str, JsonValue]:
    """The report without its curves, waveforms and lists of escapes."""
    keys = {"name", *(each.key for each in METRICS), "pareto", "missed_goals", "files", "warnings"}
    keys |= {"analog_coverage_interval", "analog_sampled", "area_overhead", "rank"}
    keys |= {"yield_loss_bound", "yield_samples", "breaks_spec", "generic_spreads", "rests_on_generic"}
    keys.add("chip_analog_coverage")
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
    for variant in report.ranked:
        mark = f"{'>' if variant.name == report.recommended else ' '}{variant.rank or ''}"
        rows.append([mark, variant.name, *(each.text(variant) for each in metrics), proof_text(variant)])
    if report.goals:
        rows.append(["", "goal", *(each.goal(report) for each in metrics), ""])
    choice = f"Recommended: {report.recommended}. " if report.recommended else ""
    legend = ["> recommended"]
    if report.focus.rank:
        legend.append("1, 2... rank by the goals")
    if report.focus.area_overhead is not None:
        legend.append("(%) share of the chip without DFT")
    lines = [columns(rows), "   ".join(legend), "", choice + report.reason]
    if step := step_of(report):
        lines.append(f"The step from the cheapest variant, '{step.start}', to '{step.end}'")
        lines += [f"  {side}: {'; '.join(changes)}" for side, changes in step.changes.items()]
    if note := sample_note(report.focus):
        lines.append(note)
    return "\n".join([*lines, *verdict_notes(report), *_escapes(report), *_problems(report)])


def _escapes(report: Report) -> Iterator[str]:
    variant = report.focus
    yield f"Not detected by '{variant.name}':"
    if core := variant.digital:
        yield _escapes_of("core", core.escape_count, [each.fault for each in core.escapes])
    for block in variant.analog:
        yield from _block_escapes(block)
    if dft := variant.dft:
        missed = dft.logic.total - dft.logic.detected
        yield f"  test logic: {missed:,} of {dft.logic.total:,} ({percent(dft.logic.coverage)} are detected)"
        yield from (_escapes_of(part.name, len(part.escapes), part.escapes) for part in dft.analog)
        whole = {"digital": variant.chip_digital_coverage, "analog": variant.chip_analog_coverage}
        figures = (f"{kind} {percent(value)}" for kind, value in whole.items() if value is not None)
        yield f"Coverage of the whole chip, with its DFT: {', '.join(figures)}."
        yield from (f"  {text}" for text in dft.logic.left_out)
    for step in (report.suggestions.steps or [])[:1]:
        gain = f"{len(step.detected)} more defects (+{100 * step.gain:.1f} points)"
        yield f"Next: the {step.kind} {step.name} in {step.block} would detect {gain}."


def _block_escapes(block: BlockFigures) -> Iterator[str]:
    if not (effects := tally([block])):
        yield _escapes_of(block.name, len(block.escapes), [each.defect for each in block.escapes])
        return
    yield f"  {block.name}: {len(block.escapes)} ({effects})"
    holes = [each for each in worst_first(block.escapes) if each.effect == HOLE]
    lines = [f"{each.defect}: {text}" for each in holes for text in effect_lines(each)[:1]]
    yield from (f"    {line}" for line in shortened(lines, _SHOWN_ESCAPES))


def _escapes_of(part: str, count: int, names: list[str]) -> str:
    examples = names[:_SHOWN_ESCAPES]
    if count > _SHOWN_ESCAPES:
        examples.append("...")
    return f"  {part}: {count} ({', '.join(examples)})" if count else f"  {part}: 0"


def _problems(report: Report) -> Iterator[str]:
    for variant in report.variants:
        for place in variant.proof.core_differences[:1]:
            yield f"FAILED: the core of '{variant.name}' is not proved unchanged at {place}."
        if (step := variant.proof.pin_test) and step.passed is False:
            yield f"FAILED: '{variant.name}' fails the {step.name}: {step.detail}."
        for trial in (each for each in variant.proof.trials if not each.as_expected):
            failed = next((step for step in trial.steps if step.passed is False), None)
            what = (
                f"the good chip fails {failed.name}: {failed.detail}" if failed else f"{trial.fault} passes"
            )
            yield f"FAILED: in the proof of '{variant.name}', {what}."
    for text in dict.fromkeys(text for variant in report.variants for text in variant.warnings):
        names = [f"'{variant.name}'" for variant in report.variants if text in variant.warnings]
        where = "" if len(names) == len(report.variants) else f" for {', '.join(names)}"
        yield f"Warning{where}: {text}"
