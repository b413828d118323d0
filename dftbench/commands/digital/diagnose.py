from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench.console import JsonFlag, columns, finish, note, show_progress
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups
from dftcore.wording import first_few

if TYPE_CHECKING:
    from dftcore.digital.diagnosis.run import Diagnosis

_EQUIVALENTS_SHOWN = 3


@with_option_groups
def run(
    design: shared.DesignArgument,
    patterns: Annotated[Path, typer.Argument(help="What was applied: STIL, or a file like patterns.txt.")],
    log: Annotated[Path, typer.Argument(help="The fail log: CSV with the columns pattern and observed.")],
    model: Annotated[str, typer.Option(help="stuck-at or transition.")] = "stuck-at",
    applied: Annotated[int | None, typer.Option(min=1, help="Only the first N patterns were run.")] = None,
    truncated: Annotated[
        bool, typer.Option("--truncated", help="The log stops where the tester's memory was full.")
    ] = False,
    most: Annotated[int, typer.Option(min=1, help="How many candidates to show.")] = 10,
    source: options.SourceOption = None,
    *,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Rank the faults that explain a failing log of scan patterns."""
    from dftcore.digital.diagnosis.run import diagnose
    from dftcore.files import require_file

    require_file(patterns)
    require_file(log)
    with show_progress() as progress:
        loaded = shared.load(design, source, progress, reading, constraints)
        found = diagnose(
            loaded, patterns, log, model=model, applied=applied, truncated=truncated, progress=progress
        )
    for warning in found.warnings:
        note(f"warning: {warning}")
    explained = bool(found.candidates or found.broken_chains or not found.failures)
    finish(as_json, found.summary(most), _text(found, most), explained)


def _text(found: Diagnosis, most: int) -> str:
    if not found.failures:
        return "The log holds no failure."
    lines = [f"{found.failures} failing bits in {found.failing_patterns} patterns."]
    for entry in found.broken_chains:
        where = (
            f"is stuck at {entry.stuck_at} before position {entry.position}: look at {', '.join(entry.sites)}"
        )
        unlocated = "does not shift, and is not simply stuck: check its scan enables, clocks and hold times"
        lines.append(f"Chain {entry.chain} {unlocated if entry.stuck_at is None else where}.")
    if found.broken_chains:
        return "\n".join(lines)
    if not found.candidates:
        return f"{lines[0]} No fault of this model explains any of them."
    rows: list[tuple[object, ...]] = [
        ("rank", "fault", "patterns", "explained", "mispredicted", "equivalent")
    ]
    for candidate in found.candidates[:most]:
        same = first_few(candidate.equivalent, _EQUIVALENTS_SHOWN, " ")
        rows.append(
            (
                candidate.rank,
                candidate.fault,
                candidate.patterns,
                candidate.explained,
                candidate.mispredicted,
                same,
            )
        )
    lines.append(columns(rows))
    if found.exact:
        lines.append("The faults of rank 1 give exactly this log.")
    else:
        lines.append("No single fault gives exactly this log: suspect a bridge, an open or several defects.")
        if len(found.together) > 1:
            lines.append(f"Together: {', '.join(candidate.fault for candidate in found.together[:most])}")
    return "\n".join(lines)
