from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench import console
from dftbench.options import analog as analog_options
from dftbench.options.analog import Plots, PlotsOption, SchedulerOption, some

if TYPE_CHECKING:
    from dftcore.analog.diagnosis.summaries import DiagnosisSummary, EstimateSummary, IdentificationSummary

_STORE = "simulations.sqlite"


def _dictionary_lines(data: DiagnosisSummary) -> list[str]:
    shared = [group for group in data["groups"] if len(group) > 1]
    lines = [
        f"test nodes: {some(data['test_nodes'])}",
        f"{data['faults']} faults and '{data['fault_free']}' fall into {len(data['groups'])} groups",
        *(f"  ambiguous: {some(group)}" for group in shared[:10]),
        f"acceptance sequence; the whole tree takes {data['mean_tests']:.2f} tests on average",
        *(
            f"  {t['measurement']} {'<=' if t['fails_above'] else '>='} {t['limit']:.6g}"
            for t in data["acceptance"]
        ),
        f"faults that can pass it: {some(data['escapes'])}",
    ]
    if scores := data["validation"]:
        rows = [
            (name, console.percent(s["hit_rate"]), f"{s['mean_group_size']:.2f}")
            for name, s in scores.items()
        ]
        header = (f"{scores['tree']['units']} fresh units", "true fault in group", "mean group size")
        lines.append(console.columns([header, *rows]))
    for unit, found in data["units"].items():
        names = some([entry["fault"] for entry in found["candidates"] or found["nearest"]])
        lines.append(
            f"{unit}: {names}" if found["fits"] else f"{unit}: no fault fits; the nearest are {names}"
        )
    return lines


def _identification_lines(data: IdentificationSummary) -> list[str]:
    def shifts(estimates: Sequence[EstimateSummary]) -> str:
        known = [(e["component"], e["factor"] - 1, e["uncertainty"] or 0) for e in estimates if e["factor"]]
        known.sort(key=lambda entry: -abs(entry[1]))
        return some([f"{name} {shift:+.1%} ± {2 * uncertainty:.1%}" for name, shift, uncertainty in known])

    lines = []
    for unit, found in data["units"].items():
        if not found["fits"]:
            lines.append(f"{unit}: no values of these components fit the readings")
            continue
        lines += [
            f"{unit}: {'within' if found['within_tolerance'] else 'out of'} tolerance",
            f"  identified: {shifts(found['estimates'])}",
            *(
                f"  cannot be {'told apart' if len(group) > 1 else 'fixed'}: {some(group)}"
                for group in found["groups"]
            ),
        ]
        if not found["within_tolerance"]:
            lines.append(f"  single faults that explain it: {shifts(found['suspects'])}")
    return lines


def _check(
    plan: Path | None, table: Path | None, resolution: str | None, needs_plan: bool, lacks_unit: bool
) -> None:
    from dftcore.errors import InputError

    if (plan is None) == (table is None):
        raise InputError("give either a plan or --table", hint="See dftbench analog diagnose --help.")
    if (table is None) != (resolution is None):
        hint = "In a plan, each measure has its own `resolution`."
        raise InputError("--table and --resolution go together", hint=hint)
    if table and needs_plan:
        raise InputError(
            "--neural and --identify simulate the circuit", hint="Give a plan in place of --table."
        )
    if lacks_unit:
        raise InputError("--identify needs readings", hint="Add --unit FILE.csv.")


def run(
    plan: Annotated[Path | None, typer.Argument(help="An analog plan, or a deck with .meas lines.")] = None,
    table: Annotated[
        Path | None, typer.Option(help="A CSV table: a row per fault, a column per node.")
    ] = None,
    resolution: Annotated[str | None, typer.Option(help="Table values this close are ambiguous.")] = None,
    unit: Annotated[Path | None, typer.Option(help="A CSV file of readings from units to diagnose.")] = None,
    identify: Annotated[
        bool, typer.Option("--identify", help="Estimate the units' component values.")
    ] = False,
    neural: Annotated[bool, typer.Option("--neural", help="Also train a neural classifier.")] = False,
    no_fault_weight: Annotated[
        float | None, typer.Option(min=0, max=1e30, help="Weight of a good unit.")
    ] = None,
    guard_band: Annotated[
        float | None,
        typer.Option(min=0, max=1e30, help="Smallest gap at a limit, in good bands; 0.1 by default."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the tables and plots.")] = None,
    plots: PlotsOption = Plots.SVG,
    scheduler: SchedulerOption = None,
    workers: console.WorkersOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Build a fault dictionary and a fault tree, and find what is wrong with failing units."""
    from dftcore.analog import diagnosis
    from dftcore.quantity import parse_quantity

    _check(plan, table, resolution, neural or identify, identify and not unit)
    flags = {"no_fault_weight": no_fault_weight, "guard_band": guard_band}
    given = {name: value for name, value in flags.items() if value is not None}
    result: diagnosis.Diagnosis | diagnosis.Identifications
    if plan:
        from dftcore.analog.plan import load_plan
        from dftcore.analog.simulation.simulator import Simulator

        loaded = load_plan(plan, diagnosis.DiagnosisPlan)
        loaded = loaded.model_copy(update={"diagnosis": loaded.diagnosis.model_copy(update=given)})
        with (
            console.show_progress(out, "diagnose") as progress,
            Simulator(workers, scheduler, out and out / _STORE) as simulator,
        ):
            if identify and unit:
                result = diagnosis.identify_components(loaded, unit, simulator=simulator, progress=progress)
            else:
                result = diagnosis.diagnose_plan(
                    loaded, units=unit, neural=neural, simulator=simulator, progress=progress
                )
    else:
        assert table is not None
        result = diagnosis.diagnose_table(table, parse_quantity(resolution or ""), units=unit, **given)
    data: dict[str, object]
    if isinstance(result, diagnosis.Identifications):
        values = result.summary()
        data, lines = dict(values), _identification_lines(values)
        all_fit = all(found["fits"] for found in values["units"].values())
    else:
        faults = result.summary()
        analog_options.warn(faults["warnings"])
        data, lines = dict(faults), _dictionary_lines(faults)
        all_fit = all(found["fits"] for found in faults["units"].values())
    if out:
        data["files"] = files = result.write(out, plots.suffix)
        lines.append(analog_options.wrote(files))
    console.finish(as_json, data, "\n".join(lines), all_fit)
