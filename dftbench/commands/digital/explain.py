from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from dftbench.console import JsonFlag, finish, show_progress
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups
from dftcore.wording import first_few

if TYPE_CHECKING:
    from collections.abc import Iterable

    from dftcore.digital.atpg.boolean_difference import Function
    from dftcore.digital.atpg.explanation import Explanation, NamedStep

STEPS_SHOWN, NAMES_SHOWN = 40, 12


@with_option_groups
def run(
    design: shared.DesignArgument,
    fault: Annotated[str, typer.Argument(help="A stuck-at fault, like n5/0 or u1/A/1.")],
    products: Annotated[int, typer.Option(min=1, max=1000, help="Terms shown of each function.")] = 16,
    backtracks: shared.BacktracksOption = None,
    node_limit: shared.NodeLimitOption = None,
    source: options.SourceOption = None,
    *,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Show a fault's Boolean difference, its tests, the D-algorithm's steps and the sensitised path."""
    from dataclasses import asdict

    from dftcore.digital import explain

    with show_progress() as progress:
        circuit = shared.load(design, source, progress, reading, constraints).circuit
        story = explain(
            circuit,
            fault,
            products=products,
            backtrack_limit=backtracks,
            node_limit=node_limit,
            progress=progress,
        )
    data: dict[str, Any] = asdict(story) | {"status": story.status.name.lower()}
    for key in ("difference", "tests"):
        if data[key] is not None:
            data[key]["text"] = str(getattr(story, key))
    finish(as_json, data, _text(story))


def _listed(words: Iterable[str]) -> str:
    return first_few(list(words), NAMES_SHOWN) or "none"


def _function(function: Function | None) -> str:
    return "  not available" if function is None else "  " + str(function).replace(" + ", "\n  + ")


def _step(number: int, step: NamedStep) -> str:
    values = _listed(f"{net}={value}" for net, value in step.values.items())
    after = f"D-frontier: {_listed(step.d_frontier)}; J-frontier: {_listed(step.j_frontier)}"
    where = f" at {step.gate}" if step.gate else ""
    return f"{number:>4}. {step.action}{where}: {values}\n      {'conflict' if step.conflict else after}"


def _text(story: Explanation) -> str:
    lines = [f"{story.fault}: {story.status.name.lower()}", f"Equivalent faults: {_listed(story.equivalent)}"]
    lines += [f"Note: {text}" for text in story.notes]
    if story.d_algorithm is None:
        return "\n".join(lines)
    count = "" if story.tests is None else f" ({story.tests.share})"
    lines += [
        "",
        "Boolean difference",
        _function(story.difference),
        f"All tests{count}",
        _function(story.tests),
    ]
    lines += ["", f"D-algorithm: {story.d_algorithm}"]
    lines += [_step(number, step) for number, step in enumerate(story.steps[:STEPS_SHOWN], 1)]
    if len(story.steps) > STEPS_SHOWN:
        lines.append(f"      ... {len(story.steps) - STEPS_SHOWN} more steps, which --json gives")
    if story.test is not None:
        lines += ["", "Test: " + (" ".join(f"{name}={value}" for name, value in story.test.items()) or "any")]
        lines.append("Sensitised path: " + ", ".join(f"{net}={value}" for net, value in story.path))
    return "\n".join(lines)
