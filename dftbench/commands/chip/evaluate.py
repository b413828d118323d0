from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, OutOption, WorkersOption, finish, show_progress
from dftbench.options.analog import SchedulerOption


def run(
    chip: Annotated[Path, typer.Argument(help="The chip.toml to evaluate.")],
    out: OutOption = Path("results"),
    proof: Annotated[bool, typer.Option(help="Simulate each variant's chip from its pins.")] = True,
    suggest: Annotated[
        bool, typer.Option(help="Try further test points and self-tests on the escapes.")
    ] = True,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare a chip's DFT variants and recommend one; exit with 1 if none meets the goals."""
    from dftbench.evaluation.run import run_evaluation
    from dftbench.report.summary import brief, summary

    with show_progress() as progress:
        report, work = run_evaluation(
            chip, out, proof=proof, suggest=suggest, workers=workers, progress=progress, scheduler=scheduler
        )
    files = {"report_html": out / "report.html", "report_json": out / "report.json"}
    finish(
        as_json,
        {**brief(report), "work": work, **files},
        f"{summary(report)}\nReport: {files['report_html']}",
        report.passed,
    )
