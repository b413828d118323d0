"""A core with logic BIST as a chip of its own: a TAP, a pin for each port, and every file of it."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bist.logic.result import LogicBist
from boundary_scan import SimulatedChip, generate
from boundary_scan.protocol.tdo_check import PlayResult
from boundary_scan.scan_access import ScanThroughTap
from boundary_scan.scanned_core import core_of
from boundary_scan.tables import JtagTable, build_access
from dftcore import plotting
from dftcore.digital import with_fault, write_stil, write_verilog
from dftcore.files import AnyPath, refuse_overwrite, write_json
from dftcore.progress import Progress, silent
from dftcore.tables import write_table
from hdl.description.access import ChipAccess


class BistChip:
    """With top-up patterns, it also has scan through the TAP. `models` are the library's Verilog models."""

    def __init__(self, bist: LogicBist, models: Sequence[AnyPath] = ()) -> None:
        self.bist, self._models = bist, models
        self.scan = ScanThroughTap(bist.design) if bist.top_up_test else None
        instruments = [self.scan.instrument, bist.instrument] if self.scan else [bist.instrument]
        jtag = JtagTable(internal=[*bist.design.added_ports, *bist.internal_ports])
        core = core_of(bist.netlist, models)
        self.access: ChipAccess = build_access(
            core.module, jtag, (), core, instruments, bist.netlist.path or ""
        )

    def simulate(self, fault: str | None = None, progress: Progress = silent) -> PlayResult:
        """Play RUNBIST in Icarus, with a stuck-at fault wired in if one is named."""
        netlist = self.bist.netlist if fault is None else with_fault(self.bist.netlist, fault)
        access = replace(self.access, core=core_of(netlist, self._models, simulated=True))
        with tempfile.TemporaryDirectory(prefix="dftbench-lbist-") as scratch:
            program = self.bist.write_svf(Path(scratch) / "runbist.svf", access)
            return SimulatedChip.of(access).play(program, progress)

    def write(self, folder: AnyPath, inputs: Sequence[Path] = ()) -> dict[str, Path]:
        """No file replaces one of `inputs`."""
        bist, folder, top = self.bist, Path(folder), self.access.top
        names = {
            "netlist": f"{top}_lbist.v",
            "faults": "faults.csv",
            "curve": "curve.csv",
            "plot": "curve.svg",
        }
        names |= {"summary": "lbist.json"}
        if self.scan:
            names |= {"top_up_stil": f"{top}_top_up.stil", "top_up_svf": f"{top}_top_up.svf"}
        files = {key: folder / name for key, name in names.items()}
        for path in files.values():
            refuse_overwrite(path, *inputs)
        chip = generate(self.access, folder, inputs)
        write_verilog(bist.netlist, files["netlist"])
        bist.combined.write_faults(files["faults"])
        write_table(files["curve"], ("patterns", "without_test_points", "test_coverage"), bist.curve())
        _plot(bist, files["plot"])
        write_json(files["summary"], bist.summary())
        if self.scan and bist.top_up_test:
            write_stil(bist.top_up_test, files["top_up_stil"], hold=bist.off)
            self.scan.write_svf(files["top_up_svf"], self.access, bist.top_up_test)
        assert chip.runbist_svf is not None
        return {"verilog": chip.verilog, "bsdl": chip.bsdl, "svf": chip.runbist_svf, **files}


def _plot(bist: LogicBist, path: Path) -> None:
    counts, before, after = zip(*bist.curve(), strict=True)
    with plotting.figure() as figure:
        axes = figure.subplots()
        if any(point.kind != "block" for point in bist.points):
            axes.plot(
                counts, [100 * value for value in before], color=plotting.GREY, label="without test points"
            )
        axes.plot(counts, [100 * value for value in after], label="logic BIST")
        axes.set(xscale="log", xlabel="patterns", ylabel="test coverage (%)", title=bist.netlist.name)
        axes.set_ylim(top=100)
        plotting.engineering_ticks(axes.xaxis)
        axes.legend(loc="lower right")
        plotting.save(figure, path)
