"""The files of a scan insertion, with the proof and the costs that go with them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dftcore.digital.reading import read_netlist
from dftcore.digital.scan.insertion import ScanDesign
from dftcore.digital.scan.rules import measure_costs
from dftcore.digital.scan.summary import ScanReportSummary
from dftcore.digital.verilog.writer import cell_models, write_verilog
from dftcore.files import refuse_overwrite, write_json, write_text
from dftcore.progress import Progress, silent
from dftcore.tables import write_table

_RULE_COLUMNS = ("rule", "instance", "reason", "fix", "faults_lost", "coverage_lost")


@dataclass(frozen=True)
class ScanReport:
    design: ScanDesign
    """Its findings have their costs."""
    netlist: Path | None
    """None if the design had scan already."""
    path: Path
    differences: list[str]
    coverage_lost: float
    """The share of all stuck-at faults that the findings leave without a test."""

    def summary(self) -> ScanReportSummary:
        return {
            **self.design.summary(),
            "equivalent": not self.differences,
            "differences": self.differences,
            "coverage_lost": self.coverage_lost,
            "netlist": self.netlist,
            "report": self.path,
        }


def write_scan(
    design: ScanDesign,
    folder: str | os.PathLike[str],
    *,
    inputs: Sequence[str | os.PathLike[str]] = (),
    progress: Progress = silent,
) -> ScanReport:
    """Write NAME_scan.v, scan.json, chains.csv, rules.csv and, for a library, cell_models.v.

    The proof is made on the netlist as it reads back from its file. No file of `inputs` is overwritten.
    """
    folder, netlist = Path(folder), design.netlist
    stem = re.sub(r"[^\w-]", "_", netlist.name)[:100]
    paths = [
        folder / name for name in (f"{stem}_scan.v", "cell_models.v", "chains.csv", "rules.csv", "scan.json")
    ]
    verilog, models, chains, rules, summary = paths
    inserted = netlist is not design.original
    for path in paths[not inserted :]:
        refuse_overwrite(path, *inputs, *([netlist.path] if netlist.path else []))
    differences = []
    if inserted:
        progress("proving that scan off changes nothing", 0, 0)
        write_verilog(netlist, verilog)
        differences = design.differences(read_netlist(verilog, liberty=netlist.library, keep_primitives=True))
    if not netlist.library.generic:
        write_text(models, cell_models(netlist))
    violations, lost = measure_costs(netlist, design.scan, design.violations, progress)
    report = ScanReport(
        replace(design, violations=tuple(violations)),
        verilog if inserted else None,
        summary,
        differences,
        lost,
    )
    cells = (
        (
            number,
            position,
            cell.instance,
            cell.name,
            cell.clock,
            "trailing" if cell.trailing else "leading",
            int(cell.inverted),
        )
        for number, chain in enumerate(design.scan.chains)
        for position, cell in enumerate(chain.cells)
    )
    write_table(chains, ("chain", "position", "flop", "net", "clock", "edge", "inverted"), cells)
    write_table(
        rules, _RULE_COLUMNS, ([getattr(entry, key) for key in _RULE_COLUMNS] for entry in violations)
    )
    write_json(summary, {"format": 1, **report.summary()})
    return report
