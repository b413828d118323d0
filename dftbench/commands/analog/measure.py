from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from dftbench import console


def run(
    plan: Annotated[Path, typer.Argument(help="An analog plan, or a SPICE deck with its own .meas lines.")],
    workers: console.WorkersOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Simulate the defect-free circuit, and check it against its limits."""
    from dftcore.analog.campaign.baseline import measure_plan, shown
    from dftcore.analog.campaign.report import baseline_summary
    from dftcore.analog.plan import load_plan
    from dftcore.analog.simulation.simulator import Simulator

    with Simulator(workers) as simulator, console.show_progress() as progress:
        baseline = measure_plan(load_plan(plan), simulator=simulator, progress=progress)
    rows = [("measure", "value", "limits", "")]
    for name, value in baseline.values.items():
        limit = baseline.limits.get(name)
        rows.append((name, shown(value), str(limit or ""), "FAIL" if name in baseline.failures else ""))
    for warning in baseline.warnings:
        console.note(f"warning: {warning}")
    console.finish(as_json, baseline_summary(baseline), console.columns(rows), baseline.passed)
