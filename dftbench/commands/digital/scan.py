from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dftbench.console import JsonFlag, OutOption, columns, finish, percent, show_progress
from dftbench.options import design as options
from dftbench.options.groups import with_option_groups

if TYPE_CHECKING:
    from dftcore.digital.scan.summary import ScanReportSummary


@with_option_groups
def run(
    design: Annotated[list[Path], typer.Argument(help="Verilog files (RTL or gates), or one .bench file.")],
    out: OutOption,
    chains: Annotated[int, typer.Option(min=1, help="How many chains to build.")] = 1,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="FLOP", help="Flops to leave out; * and ? match. May be repeated."),
    ] = None,
    bypass: Annotated[bool, typer.Option("--bypass", help="Put scan flops around black boxes.")] = False,
    *,
    reading: options.ReadingOptions,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Insert scan chains, or trace those that a netlist has; check the rules and prove the result."""
    from dftcore.digital import insert_scan, read_netlist, write_scan
    from dftcore.digital.scan.rules import digest

    with show_progress(out, "scan") as progress:
        netlist = read_netlist(design, **reading.keywords(), progress=progress)
        progress("inserting scan", 0, 0)
        scanned = insert_scan(
            netlist, chains, exclude=exclude or (), bypass_black_boxes=bypass, **constraints.keywords()
        )
        report = write_scan(scanned, out, inputs=[*design, *(reading.liberty or ())], progress=progress)
    data = report.summary()
    finish(as_json, data, _summary(data, digest(report.design.violations)), passed=not report.differences)


def _summary(data: ScanReportSummary, findings: list[str]) -> str:
    def ports(levels: dict[str, int]) -> str:
        return ", ".join(f"{port}={value}" for port, value in levels.items()) or "none"

    area, lengths = data["area"], [chain["length"] for chain in data["chains"]]
    rows: list[tuple[str, object]] = [
        ("design", data["design"] + ("" if data["inserted"] else " (has scan already: traced, not changed)")),
        ("scan flops", f"{data['scan_flops']} of {data['flops']}"),
        ("chains", f"{len(lengths)}, of {min(lengths)} to {max(lengths)} flops"),
        ("scan enable (in shift)", ports(data["enables"])),
        ("clocks (off)", ports(data["clocks"])),
        ("resets (inactive)", ports(data["resets"])),
        ("held in test", ports(data["held"])),
    ]
    if data["inserted"]:
        share = f" ({area['added'] / area['before']:.1%})" if area["before"] else ""
        unit = "gate equivalents" if area["unit"] != "library" else "in the library's unit"
        proof = (
            "proved equal to the original"
            if data["equivalent"]
            else "NOT PROVED: " + ", ".join(data["differences"][:5])
        )
        rows += [
            ("added area", f"{area['added']:.6g} {unit}{share}"),
            ("with scan off", proof),
            ("netlist", data["netlist"]),
        ]
    rows += [("faults lost to findings", percent(data["coverage_lost"])), ("report", data["report"])]
    notes = [f"  {line}" for line in findings]
    warnings = [f"warning: {warning}" for warning in data["warnings"]]
    return "\n".join([columns(rows), "rule check:" if notes else "rule check: clean", *notes, *warnings])
