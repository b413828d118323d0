from pathlib import Path
from typing import Annotated

import typer

from dftbench import console


def run(
    plan: Annotated[Path, typer.Argument(help="The test plan (TOML).", show_default=False)],
    node: Annotated[
        list[str] | None, typer.Option(help="A net to try, with * and ?; may be repeated.")
    ] = None,
    exclude: Annotated[list[str] | None, typer.Option(help="A net not to try; may be repeated.")] = None,
    top: Annotated[int, typer.Option(min=1, help="How many nodes to print.")] = 10,
    workers: console.WorkersOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Rank internal nodes by the defect coverage that observing them would add."""
    from dftcore.analog import Simulator, load_plan
    from dftcore.analog.test_points import ProbePlan, rank_test_points

    loaded = load_plan(plan, ProbePlan)
    given = loaded.testpoints
    nets = {"nodes": tuple(node or given.nodes), "exclude": (*given.exclude, *(exclude or ()))}
    with console.show_progress() as progress, Simulator(workers=workers) as simulator:
        ranking = rank_test_points(
            loaded, settings=given.model_copy(update=nets), simulator=simulator, progress=progress
        )
    for warning in ranking.warnings:
        console.note(f"warning: {warning}")
    coverage = ranking.coverage
    lines = [
        f"The plan covers {console.percent(coverage.plain)} of {coverage.total} defects "
        f"({console.percent(coverage.weighted)} weighted); {coverage.undetected} escape."
    ]
    if ranking.sequence:
        rows = [
            (
                entry.node,
                len(entry.detected),
                *map(console.percent, (entry.gain, entry.weighted_gain)),
                f"{entry.margin:.1f}",
            )
            for entry in ranking.nodes[:top]
            if entry.detected
        ]
        lines.append(console.columns([("node", "escapes caught", "gain", "weighted gain", "margin"), *rows]))
        steps = ", then ".join(f"{entry.node} (+{len(entry.detected)})" for entry in ranking.sequence)
        lines.append(f"Add {steps}.")
    elif coverage.undetected:
        lines.append(f"None of the {len(ranking.nodes)} nodes shows an escape under these stimuli.")
    console.finish(as_json, ranking.summary(), "\n".join(lines))
