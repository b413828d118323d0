from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, finish, show_progress
from dftbench.options import design as options
from dftbench.options.groups import with_option_groups

_SHOWN = 20


@with_option_groups
def run(
    design: Annotated[Path, typer.Argument(help="A netlist with scan chains.")],
    patterns: Annotated[Path, typer.Argument(help="Scan patterns in STIL.")],
    liberty: options.LibertyOption = None,
    models: options.ModelsOption = None,
    sample: Annotated[
        int | None, typer.Option(min=0, help="Replay only the chain test and this many patterns.")
    ] = None,
    fault: Annotated[str | None, typer.Option(help="Force this stuck-at fault, such as u1/A/0.")] = None,
    log: Annotated[Path | None, typer.Option(help="Write the mismatches here, for `diagnose`.")] = None,
    source: options.SourceOption = None,
    top: options.TopOption = None,
    define: options.DefineOption = None,
    black_box: options.BlackBoxOption = None,
    *,
    constraints: options.ConstraintOptions,
    as_json: JsonFlag = False,
) -> None:
    """Shift STIL patterns through a netlist in Icarus Verilog, and list the mismatches."""
    from dataclasses import asdict

    from dftcore.cosim.scan_replay import replay, write_fail_log
    from dftcore.digital import read_netlist, read_stil, trace_scan, with_fault
    from dftcore.digital.scan.tracing import no_chains
    from dftcore.files import refuse_overwrite

    files = [design, *(source or ())]
    if log:
        refuse_overwrite(log, *files, patterns, *(liberty or ()), *(models or ()))
    reading = options.ReadingOptions(liberty, top, define, black_box=black_box).keywords()
    with show_progress() as progress:
        netlist = read_netlist(files, **reading, keep_primitives=True, progress=progress)
        scan = trace_scan(netlist, **constraints.keywords())
        if scan is None:
            raise no_chains(netlist.name, design)
        test = read_stil(patterns, netlist, scan)
        test = test if sample is None else test.sample(sample)
        subject = with_fault(netlist, fault) if fault else netlist
        found = replay(
            subject, test, models=models or (), defines=reading["defines"], progress=progress
        ).mismatches
    if log:
        write_fail_log(log, found)
    data = {**test.summary(), "mismatches": len(found), "first_mismatches": list(map(asdict, found[:_SHOWN]))}
    origin = "the library's models" if models else "models made from the cells' functions"
    lines = [f"{test.patterns} patterns, {test.tester_cycles} cycles, on {origin}: {len(found)} mismatches"]
    lines += [f"  {entry}" for entry in found[:_SHOWN]] + [f"warning: {warning}" for warning in test.warnings]
    finish(as_json, data | {"log": log, "warnings": test.warnings}, "\n".join(lines), passed=not found)
