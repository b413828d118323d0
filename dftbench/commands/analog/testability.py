from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench import console
from dftbench.options import analog as analog_options
from dftbench.options.analog import Plots, PlotsOption, SchedulerOption

if TYPE_CHECKING:
    from dftcore.analog.testability.summaries import TestabilitySummary

_MOST_NODES = 15


def _summary(data: TestabilitySummary) -> list[str]:
    rows: list[tuple[str, ...]] = [
        ("test point", "controllability", "observability", "testability", "predicted gain", "coverage gain")
    ]
    for point in data["test_points"][:_MOST_NODES]:
        values = [*data["nodes"][point["node"]].values(), point["testability_gain"]]
        rows.append(
            (point["node"], *(f"{value:.3f}" for value in values), console.percent(point["coverage_gain"]))
        )
    lines = [f"testability {data['testability']:.3f} over {len(data['nodes'])} nodes", console.columns(rows)]
    if found := data["agreement"]:
        correlation = "undefined" if found["spearman"] is None else f"{found['spearman']:.2f}"
        first, best, mean = map(
            console.percent, (found["first_gain"], found["best_gain"], found["mean_gain"])
        )
        lines.append(
            f"rank correlation with simulated gains: {correlation}; the first node adds {first}, "
            f"the best {best}, the average one {mean}"
        )
    return lines


def run(
    plan: Annotated[Path, typer.Argument(help="An analog plan, or a SPICE deck.")],
    out: console.OutOption,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", help="A net that tests drive; may be repeated.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", help="A net that tests read; may be repeated.")
    ] = None,
    compare: Annotated[bool, typer.Option(help="Check the ranking against defect simulation.")] = True,
    plots: PlotsOption = Plots.SVG,
    scheduler: SchedulerOption = None,
    workers: console.WorkersOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Controllability, observability and testability of each node, and where a test point would help."""
    from dftcore.analog.plan import load_plan
    from dftcore.analog.simulation.simulator import Simulator
    from dftcore.analog.testability.analysis import TestabilityPlan, analyse_testability

    loaded = load_plan(plan, TestabilityPlan)
    given = {name: nets for name, nets in (("inputs", inputs), ("outputs", outputs)) if nets}
    loaded = loaded.model_copy(update={"testability": loaded.testability.model_copy(update=given)})
    out.mkdir(parents=True, exist_ok=True)
    with console.show_progress(out, "testability") as progress, Simulator(workers, scheduler) as simulator:
        result = analyse_testability(loaded, compare=compare, simulator=simulator, progress=progress)
    analog_options.warn(result.warnings)
    files, data = result.write(out, plots.suffix), result.summary()
    console.finish(
        as_json, {**data, "files": files}, "\n".join([*_summary(data), analog_options.wrote(files)])
    )
