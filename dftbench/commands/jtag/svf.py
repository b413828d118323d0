from pathlib import Path
from typing import Annotated

import typer

from dftbench.console import JsonFlag, columns, finish, show_progress


def run(
    file: Annotated[Path, typer.Argument(help="An SVF file, of any size.")], as_json: JsonFlag = False
) -> None:
    """Check an SVF file, and count what it does."""
    from boundary_scan import svf

    with show_progress() as progress:
        summary = svf.summarize(file, progress)
    data = {
        "commands": summary.commands,
        "scan_bits": summary.scan_bits,
        **{name.lower(): summary.counts[name] for name in ("SIR", "SDR", "RUNTEST")},
        "scans_with_tdo": summary.scans_with_tdo,
        "longest_scan": summary.longest_scan,
        "clocks": summary.clocks,
        "wait_seconds": round(summary.wait_seconds, 9),
    }
    finish(as_json, data, columns((name.replace("_", " "), value) for name, value in data.items()))
