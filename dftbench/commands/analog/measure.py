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
    from dftcore.analog.campaign.baseline import measure_plan
    from dftcore.analog.campaign.report import baseline_summary
    from dftcore.analog.plan import load_plan
    from dftcore.analog.simulation.simulator import Simulator
    from dftcore.quantity import format_readings

    with Simulator(workers) as simulator, console.show_progress() as progress:
        baseline = measure_plan(load_plan(plan), simulator=simulator, progress=progress)
    rows = [("measure", "value", "min", "max", "")]
    for name, value in baseline.values.items():
        limit = baseline.limits.get(name)
        bounds = (limit.low, limit.high) if limit else (None, None)
        read, low, high = format_readings((value, *bounds), baseline.units.get(name, ""), digits=7)
        rows.append((name, read or "no value", low, high, "FAIL" if name in baseline.failures else ""))
    if settings := baseline.startup.applied:
        listed = ", ".join(f"{name}={value}" if value else name for name, value in settings.items())
        console.note(f"from {baseline.startup.path}: {listed}")
    for warning in baseline.warnings:
        console.note(f"warning: {warning}")
    console.finish(as_json, baseline_summary(baseline), console.columns(rows), baseline.passed)
