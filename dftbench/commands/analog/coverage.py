from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench import console
from dftbench.options.analog import SchedulerOption

if TYPE_CHECKING:
    from dftcore.analog.campaign.results import CampaignResult

_MOST_INSTANCES = 20


def _summary(result: CampaignResult) -> str:
    whole, instances = result.coverage, result.by_instance()
    groups = list(result.by_kind().items())
    if 1 < len(instances) <= _MOST_INSTANCES:
        groups += [(f"in {name or 'the top level'}", group) for name, group in instances.items()]
    rows: list[tuple[object, ...]] = [
        ("", "defects", "detected", "undetected", "unknown", "plain", "weighted")
    ]
    for name, group in [*groups, ("all", whole)]:
        shares = (console.percent(group.plain), console.percent(group.weighted))
        rows.append((name, group.total, group.detected, group.undetected, group.unknown, *shares))
    lines = [console.columns(rows)]
    if whole.interval:
        low, high = map(console.percent, whole.interval)
        lines.append(
            f"a sample of {whole.total} of {result.universe} defects: the weighted coverage is "
            f"{low} to {high}, at {result.confidence * 100:g} % confidence"
        )
    if result.excluded:
        lines.append(f"{len(result.excluded)} more defects are excluded")
    return "\n".join(lines)


def run(
    plan: Annotated[Path, typer.Argument(help="An analog plan, or a SPICE deck with its own .meas lines.")],
    out: console.OutOption,
    width: Annotated[
        float | None,
        typer.Option(
            min=0.001, max=0.99, help="Sample by weight until the interval is this wide, such as 0.1."
        ),
    ] = None,
    full_matrix: Annotated[
        bool, typer.Option("--full-matrix", help="Run every test on every defect, past its first failure.")
    ] = False,
    scheduler: SchedulerOption = None,
    workers: console.WorkersOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Simulate every defect against the plan's tests. The same command resumes an interrupted run."""
    from dftcore.analog.campaign.report import MATRIX, SUMMARY, cover_plan
    from dftcore.analog.campaign.run import GoodCircuitFails
    from dftcore.analog.plan import Sampling, load_plan

    settings = load_plan(plan)
    if width is not None:
        sampling = (settings.sampling or Sampling()).model_copy(update={"width": width})
        settings = settings.model_copy(update={"sampling": sampling})
    try:
        with console.show_progress(out, "coverage") as progress:
            result, data = cover_plan(
                settings,
                out,
                workers=workers,
                scheduler=scheduler,
                full_matrix=full_matrix,
                progress=progress,
            )
    except GoodCircuitFails as error:
        console.note(f"error: {error}")
        return console.finish(
            as_json, {"error": str(error), "passed": False}, "no defect was simulated", False
        )
    for warning in result.warnings:
        console.note(f"warning: {warning}")
    console.finish(as_json, data, f"{_summary(result)}\nwrote {out / SUMMARY} and {out / MATRIX}")
