from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from dftbench.console import (
    JsonFlag,
    OutOption,
    SeedOption,
    WorkersOption,
    columns,
    finish,
    note,
    percent,
    show_progress,
)
from dftbench.options import design as options, faults as shared
from dftbench.options.groups import with_option_groups


@with_option_groups
def run(
    design: Annotated[list[Path], typer.Argument(help="Verilog files (RTL or gates), or one .bench file.")],
    out: OutOption,
    patterns: Annotated[int, typer.Option(help="Pseudo-random patterns.")] = 10_000,
    chains: Annotated[int | None, typer.Option(min=1, help="By default one for every 32 flops.")] = None,
    target: Annotated[float, typer.Option(help="Add test points up to this test coverage.")] = 0.99,
    max_test_points: Annotated[
        int | None, typer.Option(help="0 for none; by default one for every 50 cells.")
    ] = None,
    x_sources: Annotated[str, typer.Option(help="block or refuse.")] = "block",
    top_up: Annotated[bool, typer.Option(help="Generate scan patterns for the faults left.")] = True,
    lfsr_width: Annotated[int, typer.Option(help="16, 24, 32, 48 or 64.")] = 32,
    misr_width: Annotated[int, typer.Option(help="16, 24, 32, 48 or 64.")] = 32,
    goal: shared.GoalOption = None,
    proof: Annotated[
        bool, typer.Option("--proof", "--verify", help="Run RUNBIST on the chip in Icarus.")
    ] = False,
    models: options.ModelsOption = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="FLOP", help="Flops to leave out of scan. May be repeated.")
    ] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    *,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Add logic BIST behind RUNBIST: predict its signature and coverage, with test points and top-up."""
    from bist.logic.build import add_logic_bist, scan_for_bist
    from bist.logic.chip import BistChip
    from bist.logic.options import LogicBistOptions
    from dftcore.config import validate
    from dftcore.digital import read_netlist
    from dftcore.files import require_file

    given = {"patterns": patterns, "target": target, "max_test_points": max_test_points, "top_up": top_up}
    given |= {"lfsr_width": lfsr_width, "misr_width": misr_width}
    chosen = validate({**given, "x_sources": x_sources}, LogicBistOptions, "options")
    inputs = [require_file(path) for path in (*design, *(reading.liberty or ()), *(models or ()))]
    shared.claim_outputs(out, ())
    with show_progress(out, "lbist") as progress:
        netlist = read_netlist(design, **reading.keywords(), progress=progress)
        scanned = scan_for_bist(netlist, chains, exclude=exclude or (), **constraints.keywords())
        bist = add_logic_bist(scanned, chosen, seed=seed, workers=workers, progress=progress)
        progress("Proving and writing the chip", 0, 0)
        chip = BistChip(bist, models or ())
        data: dict[str, Any] = {
            **bist.summary(),
            "differences": bist.differences(),
            "files": chip.write(out, inputs),
        }
        data["area"] = bist.areas()
        played = chip.simulate(progress=progress) if proof else None
    data |= {"verified": played and played.passed, "warnings": scanned.netlist.warnings}
    for warning in data["warnings"]:
        note(f"warning: {warning}")
    passed = not data["differences"] and data["verified"] is not False and shared.meets(data, goal)
    finish(as_json, data, "\n".join([_text(data, out, goal), *(played.describe() if played else ())]), passed)


def _text(data: dict[str, Any], out: Path, goal: float | None) -> str:
    kinds, area = Counter(point["kind"] for point in data["points"]), data["area"]
    faults, before = data["faults"], percent(data["without_test_points"]["test_coverage"])
    rows = [
        ("design", data["design"]),
        ("run", f"{data['patterns']} patterns, {data['chains']} chains, {data['cycles']} cycles of TCK"),
        (
            "signature",
            data["signature"]
            + {None: "", True: " (Icarus agrees)", False: " (ICARUS DIFFERS)"}[data["verified"]],
        ),
        ("faults", f"{faults['collapsed']} collapsed, {faults['redundant']} redundant"),
        ("test coverage", f"{percent(data['test_coverage'])}; {before} without test points"),
        ("test points", f"{kinds['force-0'] + kinds['force-1']} control, {kinds['observe']} observe"),
        ("X sources", f"{kinds['block']} blocked, {len(data['masked_outputs'])} outputs masked"),
    ]
    if goal is not None:
        rows.append(("goal", f"{percent(goal)}: {'met' if shared.meets(data, goal) else 'NOT MET'}"))
    if top_up := data["top_up"]:
        rows.append(
            ("top-up", f"{top_up['patterns']} patterns bring it to {percent(top_up['test_coverage'])}")
        )
    sizes = {name: area[name] for name in ("core", "scan", "points", "controller")}
    parts = ", ".join(
        f"{name} {'unknown' if size is None else f'{size:.6g}'}" for name, size in sizes.items()
    )
    proof = (
        "NOT PROVED: " + ", ".join(data["differences"][:5])
        if data["differences"]
        else "proved equal to the original"
    )
    return columns([*rows, (f"area ({area['unit']})", parts), ("with test off", proof), ("files", out)])
