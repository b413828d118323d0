"""Plays the delivered self-check on all pins against the generated Verilog, in Icarus."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from boundary_scan.generation.deliverables import Generated
from dftbench.evaluation.deliverables import Deliverables
from dftbench.evaluation.dft_faults.grading import PIN_TEST
from dftbench.evaluation.dft_faults.study import DftFindings
from dftbench.evaluation.proof.circuits import DeliveredVerilog
from dftbench.evaluation.proof.patterns import read_svf
from dftbench.evaluation.proof.sequence import StepResult
from dftcore import process
from dftcore.cosim.runner import COMPILED, build
from dftcore.digital.stil.vectors import PinVectors, read_vectors
from dftcore.errors import InputError, SimulationError
from dftcore.progress import Progress
from dftcore.tools import require_program
from hdl.description.core import Core

_BENCH, _DONE = "dftbench_pin_test", "played to the end"
_LEVELS = [str.maketrans("01PZLHTX", levels) for levels in ("010zzzzz", "011zzzzz", "01xx01zx")]
"""For each letter: what the tester drives outside a pulse and within it, and what it expects."""
_MOST_CELL_CYCLES = 100_000_000
"""Higher than for scan, since the core is not clocked in most of these cycles."""


def prove_pin_test(files: Deliverables, dft: DftFindings, cells: int, progress: Progress) -> StepResult:
    """The STIL file, and the SVF that sets the switches, must also hold what was graded."""
    assert files.generated is not None
    logic = dft.logic
    progress(f"playing {dft.stil.name}", 0, 0)
    try:
        if dft.switch_svf and logic.switches:
            read_svf(dft.switch_svf, logic.switches.steps)
        vectors = read_vectors(dft.stil)
        if vectors != logic.vectors:
            raise InputError("its vectors are not those that were graded", dft.stil)
        if cells * len(vectors.rows) > _MOST_CELL_CYCLES:
            return StepResult(PIN_TEST, None, "too many cycles to simulate on a core of this size")
        core = DeliveredVerilog(files).core_as_cells()
        mismatch = replay_pin_test(vectors, files.generated, core, logic.digitisers)
    except (InputError, SimulationError) as error:
        return StepResult(PIN_TEST, False, f"{Path(error.path or dft.stil).name}: {error.cause}")
    step = StepResult(PIN_TEST, not mismatch, mismatch or f"no mismatch in {len(vectors.rows):,} cycles")
    return step.reading(dft.stil, files.generated.verilog, files.core_verilog)


def replay_pin_test(
    vectors: PinVectors, chip: Generated, core: Core | None, digitisers: Mapping[str, str]
) -> str | None:
    """The first mismatch, if any. An analog pin in `digitisers` drives the input that follows its level."""
    lines: list[str] = []
    options = ["-g2005", "-s", _BENCH]
    if core:
        options += [f"-D{name}={value}" for name, value in core.defines.items()]
        options += [f"-I{Path(folder).absolute()}" for folder in core.include_dirs]
    sources = [Path(each).absolute() for each in (chip.verilog, *(core.sources if core else ()))]
    verilog = "\n".join([core.verilog if core else "", *_bench(vectors, chip, digitisers)])
    with tempfile.TemporaryDirectory(prefix="dftbench-pins-") as scratch:
        folder = Path(scratch)
        (folder / "rows.bin").write_text(
            "\n".join("".join(map(row.translate, _LEVELS)) for row in vectors.rows)
        )
        build(folder, sources, verilog, options, "1ns/1ps", None)
        command = [require_program("vvp"), "-n", COMPILED]
        process.run("vvp", command, lines.append, cpu_seconds=process.LONGEST_RUN_S, folder=folder)
    for _, cycle, column, got in (line.split() for line in lines if line.startswith(f"{_BENCH} ")):
        pin, wanted = list(vectors.pins)[int(column)], vectors.rows[int(cycle)][int(column)]
        return f"in cycle {cycle} the pin {pin} is {got}, not {wanted}"
    if not any(_DONE in line for line in lines):
        raise SimulationError(f"Icarus stopped before the last cycle: {' '.join(lines[-3:])}")
    return None


def _bench(vectors: PinVectors, chip: Generated, digitisers: Mapping[str, str]) -> Iterator[str]:
    """The pins are driven straight from a register, since logic that decoded a row could glitch a clock."""
    count, cycles = len(vectors.pins), len(vectors.rows)
    links = [f".{digitisers.get(pin, pin)}(pin{column})" for column, pin in enumerate(vectors.pins)]
    if any(port.name == "por_n" for port in chip.ports):
        links.append(".por_n(cycle != 0)")
    yield f"`timescale 1ns/1ps\nmodule {_BENCH};"
    yield f"reg [0:{3 * count - 1}] rows [0:{cycles - 1}]; reg [0:{count - 1}] rest, pulsed, wanted, drive;"
    yield "integer cycle = 0; event strobe;"
    for column, direction in enumerate(vectors.pins.values()):
        pin, wanted = f"pin{column}", f"wanted[{column}]"
        yield f"wire {pin};" if direction == "Out" else f"wire {pin} = drive[{column}];"
        if direction != "In":
            report = f'$display("{_BENCH} %0d {column} %b", cycle, {pin}); $finish;'
            yield f"always @(strobe) if ({wanted} !== 1'bx && {pin} !== {wanted}) begin {report} end"
    yield f"{chip.top} chip ({', '.join(links)});"
    yield 'initial begin $readmemb("rows.bin", rows);'
    yield f"for (cycle = 0; cycle < {cycles}; cycle = cycle + 1) begin"
    yield "#5 {rest, pulsed, wanted} = rows[cycle]; drive = rest;"
    yield "#40 -> strobe; #5 drive = pulsed; #50 drive = rest;"
    yield f'end $display("{_DONE}"); $finish; end\nendmodule'
