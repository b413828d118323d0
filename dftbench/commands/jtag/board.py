from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dftbench.console import JsonFlag, OutOption, SeedOption, columns, finish, percent, show_progress
from dftcore.errors import InputError
from dftcore.wording import shortened

if TYPE_CHECKING:
    from boundary_scan.board import BoardTest, Diagnosis
    from boundary_scan.board.program import InjectionTally

_ROWS_SHOWN = 30


def run(
    file: Annotated[Path, typer.Argument(help="board.toml")],
    out: OutOption = Path("board-test"),
    responses: Annotated[
        Path | None, typer.Option(help="Diagnose from OpenOCD's log of interconnect.svf, or a CSV file.")
    ] = None,
    inject: Annotated[
        list[str] | None,
        typer.Option(help="Diagnose a model with this fault: stuck-0:NET, open:U1.PIN, short:NET,NET."),
    ] = None,
    proof: Annotated[
        bool,
        typer.Option("--proof", "--simulate", help="Try every fault on a model, and run the analog test."),
    ] = False,
    walking: Annotated[bool, typer.Option(help="Add walking patterns, which sharpen the diagnosis.")] = True,
    seed: SeedOption = 0,
    as_json: JsonFlag = False,
) -> None:
    """Write a board's chain and interconnect tests as SVF, and diagnose its faults."""
    from boundary_scan.board import BoardTest, load_board

    if responses is not None and inject:
        raise InputError("--responses and --inject exclude each other")
    board = load_board(file)
    with show_progress(out, "board") as progress:
        test = BoardTest(board, walking)
        diagnosis = test.diagnose_file(responses) if responses else None
        if inject:
            diagnosis = test.diagnose(test.simulate(map(test.fault, inject)))
        analog = None
        if board.analog is not None and diagnosis is None:
            from boundary_scan.board.analog.run import run_analog

            analog = run_analog(board.analog, board, out, proof, progress)
        files = test.write(out, filter(None, [responses]))
        campaign = test.inject_all(seed, progress) if proof else None
    data, lines = _coverage(test, files)
    passed = True
    if campaign:
        data["simulation"] = asdict(campaign)
        lines += _campaign_lines(campaign)
        passed = not (campaign.missed or campaign.misdiagnosed)
    if analog:
        data["analog"] = analog.to_json()
        lines += ["", analog.summary()]
        passed = passed and analog.passed
    if diagnosis:
        data["diagnosis"] = {**asdict(diagnosis), "passed": diagnosis.passed}
        lines = _diagnosis_lines(diagnosis)
        passed = passed and diagnosis.passed
    finish(as_json, {"passed": passed, **data}, "\n".join(lines), passed)


def _coverage(test: BoardTest, files: dict[str, Path]) -> tuple[dict[str, Any], list[str]]:
    nets, counts = test.coverage.nets, test.coverage.counts()
    fractions = {kind: detected / total if total else None for kind, (detected, total) in counts.items()}
    data = {
        "devices": list(test.board.chain.devices),
        "vectors": len(test.plan.vectors),
        "sessions": len(test.plan.sessions),
        "coverage": fractions,
        "faults": {
            kind: {"detected": detected, "total": total} for kind, (detected, total) in counts.items()
        },
        "nets": [{**asdict(net), "status": net.status} for net in nets],
        "cautions": test.cautions,
        "svf": files["interconnect.svf"],
        "chain_svf": files["chain.svf"],
        "coverage_csv": files["coverage.csv"],
    }
    lines = [
        f"Chain: TDI, {', '.join(test.board.chain.devices)}, TDO",
        f"{sum(net.testable for net in nets)} of {len(nets)} nets tested, in {data['vectors']} vectors",
        columns(
            (f"  {kind}", f"{found} of {total}", percent(fractions[kind]))
            for kind, (found, total) in counts.items()
        ),
    ]
    if gaps := [(net.name, net.status, "; ".join(net.gaps)) for net in nets if net.gaps]:
        shown = shortened(columns(gaps).splitlines(), _ROWS_SHOWN)
        lines += ["Gaps:", *(f"  {line}" for line in shown)]
    return data, [*lines, *test.cautions, f"Wrote {', '.join(map(str, files.values()))}"]


def _campaign_lines(campaign: InjectionTally) -> list[str]:
    detected = campaign.faults - len(campaign.missed)
    mean = campaign.candidates / max(campaign.runs, 1)
    return [
        f"Injected {campaign.faults} of the {campaign.of} faults claimed: {detected} detected, "
        f"{detected - len(campaign.misdiagnosed)} named, among {mean:.2f} candidates on average",
        *(f"  missed: {fault}" for fault in campaign.missed),
        *(f"  not named: {fault}" for fault in campaign.misdiagnosed),
    ]


def _diagnosis_lines(diagnosis: Diagnosis) -> list[str]:
    if diagnosis.passed:
        return ["The board passes."]
    if diagnosis.chain:
        return [
            "The scan chain is faulty, so the nets cannot be judged:",
            *(f"  {line}" for line in diagnosis.chain),
        ]
    return [
        f"Failing nets: {', '.join(diagnosis.failing_nets)}",
        *(f"  candidate: {fault}" for fault in diagnosis.candidates),
        *(
            f"  {net}: no single fault fits; it may be shorted to an untested net"
            for net in diagnosis.unexplained
        ),
    ]
