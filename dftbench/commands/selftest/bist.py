from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench import console
from dftbench.options.analog import SchedulerOption
from dftcore.wording import shortened

if TYPE_CHECKING:
    from bist import BistResult

_MOST_LISTED = 12


def _amount(value: float | None, unit: str) -> str:
    from dftcore.quantity import format_quantity

    if value is None or abs(value) == float("inf"):
        return "-"
    return format_quantity(value, unit) if unit in ("V", "A", "Hz", "s") else f"{value:.4g} {unit}".strip()


def _listed(names: list[str]) -> str:
    return ", ".join(shortened(names, _MOST_LISTED))


def _signatures(result: BistResult) -> str:
    detections = result.detections()
    rows: list[tuple[object, ...]] = [("signature", "nominal", "low", "high", "detects")]
    for name, window in result.test.windows.items():
        values = (result.nominal.get(name), window.low, window.high)
        rows.append((name, *(_amount(value, window.unit) for value in values), detections[name]))
    return console.columns(rows)


def _normal_operation(result: BistResult) -> str:
    effect = result.normal
    bandwidth = effect.bandwidth_change and 100 * effect.bandwidth_change
    changes = [
        ("output", effect.output_shift, "V"),
        ("gain", effect.gain_change_db, "dB"),
        ("bandwidth", bandwidth, "%"),
        ("supply drop", effect.supply_drop, "V"),
        ("added current", effect.added_current, "A"),
    ]
    known = [f"{name} {_amount(round(value, 9), unit)}" for name, value, unit in changes if value is not None]
    return ", ".join(known) or "unknown"


def _summary(result: BistResult) -> str:
    test, coverage, own, good = result.test, result.coverage, result.bist_coverage, result.good_chips
    rows = [
        (
            "coverage",
            f"{console.percent(coverage.plain)}: {coverage.detected} of {coverage.total} defects, "
            f"{coverage.unknown} unknown; weighted {console.percent(coverage.weighted)}",
        ),
        ("escapes", _listed(result.escapes) or "none"),
        ("yield loss", f"{good.failed + good.unknown} of {good.samples} good samples"),
        ("test time", f"{_amount(test.test_time, 's')} with TCK at {_amount(test.setup.clock, 'Hz')}"),
        ("area", f"about {test.netlist.area:,.0f} µm² analog, and {result.readout_gates:,.0f} gates"),
        ("normal operation", _normal_operation(result)),
    ]
    if good.interval:
        rows[2] = (rows[2][0], f"{rows[2][1]}; under {100 * good.interval[1]:.2g} % at 95 % confidence")
    if own.total:
        rows.append(("its own defects", f"{own.detected} of {own.total} detected, {own.unknown} unknown"))
    scalars = {name: value for name, value in result.figures.items() if isinstance(value, int | float)}
    rows += [(name.replace("_", " "), f"{value:.4g}") for name, value in scalars.items()]
    parts = [console.columns(rows), _signatures(result)]
    if isinstance(curve := result.figures.get("calibration"), list):
        points = [(each["temperature"], _amount(each["frequency"], "Hz"), each["count"]) for each in curve]
        parts.append(console.columns([("°C", "frequency", "count"), *points]))
    return "\n\n".join(parts)


def run(
    plan: Annotated[Path, typer.Argument(help="A BIST plan.")],
    out: Annotated[
        Path | None, typer.Option("--out", help="Folder for the SPICE and the details. A run resumes there.")
    ] = None,
    proof: Annotated[
        int | None,
        typer.Option(
            "--proof",
            "--prove",
            min=0,
            metavar="N",
            help="Co-simulate through JTAG: the good block, N detected defects, N escapes.",
        ),
    ] = None,
    scheduler: SchedulerOption = None,
    workers: console.WorkersOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Add a built-in self-test to an analog block, and find its coverage, yield loss and cost."""
    import bist
    from bist.analog.assessment.result import claim_folder
    from dftcore.analog import Simulator
    from dftcore.analog.campaign.report import STORE

    scheme = bist.prepare(plan)
    if out is not None:
        claim_folder(out, plan, *scheme.block.deck.files)
    with (
        console.show_progress(out, "bist") as progress,
        Simulator(workers, scheduler, out and out / STORE) as simulator,
    ):
        result = bist.evaluate(scheme, simulator=simulator, progress=progress)
        files = [] if out is None else result.write(out)
        comparisons = [] if proof is None else bist.prove(result, proof, progress)
    for note in (*result.test.notes, *result.warnings):
        console.note(f"warning: {note}")
    data: dict[str, object] = {
        **result.to_json(),
        "files": files,
        "simulated": simulator.simulated,
        "reused": simulator.reused,
    }
    lines = [_summary(result), ""]
    if comparisons:
        data["proof"] = [{"defect": each.defect, "agrees": each.agrees} for each in comparisons]
        differing = [each.defect or "the good block" for each in comparisons if not each.agrees]
        lines.append(
            f"through JTAG, {len(comparisons) - len(differing)} of {len(comparisons)} verdicts agree"
        )
        lines += [f"they differ for {_listed(differing)}"] if differing else []
    lines += [f"the goal for {name.replace('_', ' ')} is missed" for name in result.missed_goals]
    lines += [f"wrote {', '.join(path.name for path in files)} in {out}"] if files else []
    passed = not result.missed_goals and all(each.agrees for each in comparisons)
    console.finish(as_json, data, "\n".join(lines).rstrip(), passed)
