from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from dftbench.console import JsonFlag, WorkersOption, finish, note, show_progress
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups
from dftcore.errors import InputError

MISMATCHES_SHOWN = 10


@with_option_groups
def run(
    design: shared.DesignArgument,
    patterns: Annotated[
        Path | None, typer.Argument(help="A text file like patterns.txt, or scan STIL.")
    ] = None,
    random: Annotated[int | None, typer.Option(min=1, help="Grade this many random patterns, too.")] = None,
    responses: Annotated[Path | None, typer.Option(help="Expected values, like responses.txt.")] = None,
    classify: Annotated[bool, typer.Option(help="Prove which missed faults have no test.")] = True,
    out: Annotated[Path | None, typer.Option(help="Folder for the fault list.")] = None,
    goal: shared.GoalOption = None,
    workers: WorkersOption = None,
    source: options.SourceOption = None,
    *,
    choice: shared.FaultChoice,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Find the fault coverage of given or random patterns, and check their expected values."""
    from dftcore.digital.atpg.vector_files import grade_files
    from dftcore.digital.simulation.results import FAULTS_FILE
    from dftcore.digital.stil.reader import is_stil

    if patterns is None and (random is None or responses):
        raise InputError("there are no patterns to grade", hint="Give a pattern file, or --random N.")
    stil = patterns if patterns is not None and is_stil(patterns) else None
    if stil and (random or responses or choice.steady_inputs or choice.model == "bridging"):
        cause = "STIL is graded on its own, for stuck-at or transition faults"
        raise InputError(cause, stil, hint="Leave out --random, --responses, --steady-inputs and bridges.")
    if out is not None:
        shared.claim_outputs(out, [FAULTS_FILE], design, patterns, responses, choice.pairs)
    with show_progress(out, "grade") as progress:
        loaded = shared.load(design, source, progress, reading, constraints)
        settings: dict[str, Any] = {"classify": classify, "workers": workers, "progress": progress}
        if stil:
            from dftcore.digital.stil.grading import grade_stil

            graded: Any = grade_stil(loaded, stil, choice.model, **settings)
        else:
            faults = choice.of(loaded.circuit_for(choice.model))
            graded = grade_files(
                faults, patterns, responses, random=random or 0, seed=choice.seed, **settings
            )
    for warning in graded.warnings:
        note(f"warning: {warning}")
    shown = [str(mismatch) for mismatch in graded.mismatches[:MISMATCHES_SHOWN]]
    data = graded.result.summary() | {
        "mismatches": len(graded.mismatches),
        "first_mismatches": shown,
        "compared": graded.compared,
        "unconfirmed": graded.unconfirmed,
        "warnings": [*loaded.warnings, *graded.warnings],
        "files": [] if out is None else [graded.result.write_faults(out / FAULTS_FILE)],
    }
    more = [("mismatches", f"{data['mismatches']} of {graded.compared} values")] if graded.compared else []
    more += [("", line) for line in shown] + [("wrote", path) for path in data["files"]]
    passed = shared.meets(data, goal) and not shown
    finish(as_json, data, shared.coverage_text(data, goal, *more), passed)
