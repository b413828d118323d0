from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from dftbench import console
from dftbench.options import analog as analog_options
from dftbench.options.analog import Plots, PlotsOption, SchedulerOption, some

if TYPE_CHECKING:
    from dftcore.analog.testgen import settings
    from dftcore.analog.testgen.summaries import GenerationSummary


class Method(StrEnum):
    KAAL = "kaal"
    LUBASZEWSKI = "lubaszewski"
    MULTIFREQUENCY = "multifrequency"


def _details(data: GenerationSummary) -> list[str]:
    least = "fewest" if data.get("minimum_is_exact") else "fewest found"
    if data["method"] == "kaal":
        counts = (
            f"{mean:.0f} with {size} parameters" for size, mean in data["evaluations_per_search"].items()
        )
        return [
            f"{data['own_tests']} tests, one per defect, collapse to {data['collapsed_tests']} at a delta of "
            f"{data['delta'] * 100:g} %; {data['added_tests']} more catch defects that these miss",
            f"{least} within delta: {data['minimum_within_delta']}; "
            f"{least} for the defects as listed: {data['minimum_cover']}",
            f"evaluations per search: {', '.join(counts)}",
        ]
    if data["method"] == "lubaszewski":
        return [
            f"{' '.join(f'{name} = {value:g}' for name, value in found['parameters'].items())} "
            f"({found['configuration']}) detects {found['detects']}"
            for found in data["stimuli"]
        ] + [f"{data['stimuli_tried']} stimuli tried"]
    return [
        f"sensitivities by {data['sensitivities']}; {least} nodes and frequencies:",
        f"{some(data['nodes'])} at {some([f'{frequency:.4g} Hz' for frequency in data['frequencies']])}",
    ]


def run(
    plan: Annotated[Path, typer.Argument(help="An analog plan with [testgen], or a deck with an AC source.")],
    out: console.OutOption,
    method: Annotated[Method | None, typer.Option(help="In place of the plan's.")] = None,
    plots: PlotsOption = Plots.SVG,
    scheduler: SchedulerOption = None,
    workers: console.WorkersOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Generate a short test program, as a plan that `analog coverage` runs."""
    from dftcore.analog.plan import load_plan
    from dftcore.analog.simulation.simulator import Simulator
    from dftcore.analog.testgen.generate import generate_tests
    from dftcore.analog.testgen.settings import GenerationPlan

    loaded = load_plan(plan, GenerationPlan)
    out.mkdir(parents=True, exist_ok=True)
    chosen = cast("settings.Method | None", method and method.value)
    with console.show_progress(out, "testgen") as progress, Simulator(workers, scheduler) as simulator:
        result = generate_tests(loaded, method=chosen, simulator=simulator, progress=progress)
    files, data = result.write(out, plots.suffix), result.summary()
    lines = _details(data)
    if result.plan:
        analog_options.warn(data["warnings"])
        if doubtful := data.get("detected_at_any_impact"):
            analog_options.warn(
                [f"detected however weak, so perhaps only through the fault model: {some(doubtful)}"]
            )
        defects = data["defects"]
        lines += [
            f"{data['tests']} tests detect {defects['detected']} of {defects['total']} defects "
            f"({console.percent(data['coverage'])}); {defects['unknown']} unknown",
            f"not detected: {some(data['escapes'])}",
        ]
    else:
        lines.append("no test detects any defect, so there is no plan")
    printed = {**data, "plan": files[0] if result.plan else None, "files": files}
    console.finish(as_json, printed, "\n".join([*lines, analog_options.wrote(files)]), bool(result.plan))
