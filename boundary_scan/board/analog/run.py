"""Plans a board's analog test, exports it, and runs it on the simulated board."""

from __future__ import annotations

import os
from pathlib import Path

from boundary_scan.analog.loading import pin_loading
from boundary_scan.analog.subcircuits import spice_library
from boundary_scan.board.analog.export import STEPS_FILE, SVF_FILE, export_plan
from boundary_scan.board.analog.from_board import virtual_board
from boundary_scan.board.analog.interconnect import unchecked_shorts
from boundary_scan.board.analog.results import AnalogResult
from boundary_scan.board.analog.verdicts import PartResult
from boundary_scan.board.analog.virtual_board import TOP, VirtualBoard
from boundary_scan.board.analog_tables import AnalogBoardTable
from boundary_scan.board.model import Board
from boundary_scan.protocol.chain import Chain
from dftcore.cosim import run_tests
from dftcore.files import refuse_overwrite, write_text
from dftcore.process import LONGEST_RUN_S
from dftcore.progress import Progress, silent

LIBRARY_FILE = "analog_switches.lib"
FILES = (SVF_FILE, STEPS_FILE, LIBRARY_FILE)


def run_analog(
    table: AnalogBoardTable,
    board: Board,
    out: str | os.PathLike[str],
    simulate: bool = False,
    progress: Progress = silent,
) -> AnalogResult:
    """Plans the analog test of a board and writes it to `out`; with `simulate`, also runs it."""
    for name in FILES:
        refuse_overwrite(Path(out, name), board.path, *filter(None, [table.models]))
    return plan_and_run(virtual_board(table, board), board.chain, Path(out), simulate, progress)


def plan_and_run(
    board: VirtualBoard, chain: Chain, out: Path, simulate: bool, progress: Progress = silent
) -> AnalogResult:
    design = board.design
    library = spice_library(board.switches, board.models)
    verilog = board.verilog() if simulate else ""
    progress("Planning the analog test", 0, 0)
    plans = design.plans()
    files = (
        *export_plan(design, plans, chain, list(board.chips), out),
        write_text(out / LIBRARY_FILE, library),
    )
    unchecked = unchecked_shorts(design.nets, design.parts, design.interconnect())
    if not simulate:
        errors = {name: error for plan in plans for name, error in plan.errors.items()}
        obstacles = {name: why for plan in plans for name, why in plan.obstacles.items()}
        parts = [
            PartResult(part, "planned", error=errors[part.name])
            if part.name in errors
            else PartResult(part, "not_measurable", reason=obstacles[part.name])
            for part in design.parts
        ]
        readings = sum(len(experiment.reads) for plan in plans for experiment in plan.experiments)
        return AnalogResult(parts, (), unchecked, {}, None, readings, None, *files)

    loading = pin_loading(board.switches, design.bus.supply, board.models)
    run = run_tests(
        "boundary_scan.board.analog.testbench",
        top=TOP,
        verilog=verilog,
        inputs=board,
        timeout=LONGEST_RUN_S,
        progress=progress,
    ).check()
    found, time = run.outputs["measurements"], run.tests["analog_board"].sim_time
    return AnalogResult(
        found.parts, run.outputs["net_faults"], unchecked, found.buses, loading, found.readings, time, *files
    )
