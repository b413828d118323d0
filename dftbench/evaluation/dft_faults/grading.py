"""Grades a variant's test logic by sequential fault simulation of the sequences that are delivered for it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bist import BistResult
from boundary_scan.generation.deliverables import Generated
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.selfcheck import self_check
from dftbench.chip.design import VariantDesign, bist_prefix
from dftbench.evaluation.deliverables import scan_pins
from dftbench.evaluation.dft_faults.cycles import STEPS, TesterCycles, stream
from dftbench.evaluation.dft_faults.model import chip_machine, without_races
from dftbench.evaluation.dft_faults.pin_program import PinProgram
from dftbench.evaluation.dft_faults.pin_test import pin_test
from dftbench.evaluation.dft_faults.readouts import shown_by_self_test
from dftbench.evaluation.dft_faults.switch_network import SwitchNetwork
from dftbench.evaluation.dft_faults.switch_test import MOST_ABMS, SwitchTest, SwitchTester
from dftbench.evaluation.digital import CoreResult
from dftcore.digital.circuit.model import Array
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.reading import synthesize
from dftcore.digital.sequential.machine import SequentialMachine
from dftcore.digital.sequential.simulator import SequentialSimulation
from dftcore.digital.stil.vectors import PinVectors
from dftcore.files import read_text
from dftcore.jit import announce_compiling
from dftcore.progress import Progress

MOST_CORE_CELLS = 20_000
"""A larger core is left out of the simulation, and its outputs are X."""
MOST_CELL_CYCLES = 30_000_000
"""Of the core, for logic BIST and for the scan patterns."""
MOST_WORK = 3_000_000_000
"""In the simulator's own count, for each sequence."""
SELF_CHECK, PIN_TEST, SWITCH_TEST = "self-check of the TAP", "self-check on all pins", "test of the switches"
EITHER_START = f"{PIN_TEST}, from either power-up value"


@dataclass(frozen=True)
class LogicGrade:
    verdicts: Mapping[str, str]
    """Each collapsed stuck-at fault, with the sequence that first detects it or else an empty text."""
    unknown: frozenset[str]
    """The undetected faults that give X where a value is expected. A tester may well catch them."""
    left_out: Sequence[str]
    vectors: PinVectors
    digitisers: Mapping[str, str]
    """The analog pins in `vectors`, each with the input of the test logic that follows it."""
    switches: SwitchTest | None

    @property
    def detected(self) -> int:
        return sum(map(bool, self.verdicts.values()))


def mapped_test_logic(design: VariantDesign, generated: Generated, progress: Progress) -> Netlist:
    """The TAP, the boundary register and every instrument, in cells of the core's library."""
    liberty = design.chip.core.table.liberty if design.chip.core else []
    return synthesize(
        read_text(generated.verilog), liberty=liberty, top=generated.logic_top, progress=progress
    )


def grade_test_logic(
    design: VariantDesign,
    generated: Generated,
    core: CoreResult | None,
    self_tests: Mapping[str, BistResult],
    progress: Progress,
) -> LogicGrade:
    access, device, left_out = design.access, Device(generated.bsdl), []
    netlist = None
    if core and core.cells > MOST_CORE_CELLS:
        left_out.append(f"The core has over {MOST_CORE_CELLS:,} cells, so no sequence through it is graded.")
    elif design.chip.core:
        netlist = design.core_dft.hardware if design.core_dft else design.chip.core.netlist(progress)
    network = SwitchNetwork(access, design.chip.table.switches) if access.abms else None
    logic = mapped_test_logic(design, generated, progress)
    probes = network.controls if network else ()
    machine = sure = chip_machine(logic, netlist, probes)
    scan = design.core_dft.scan.scan if design.core_dft else None
    if netlist and (steady := without_races(netlist, scan)) is not netlist:
        sure = chip_machine(logic, steady, probes)
    grader, switches = _Grader(machine, left_out, progress), None
    with announce_compiling(progress):
        grader.run(SELF_CHECK, *TesterCycles(machine).play(self_check(device)).arrays())
        readouts = {block: each.test.readout for block, each in self_tests.items()}
        program = PinProgram(design, machine, readouts, with_core=netlist is not None)
        on_pins = pin_test(access, sure, program.cycles, program.digitisers)
        run = grader.run(PIN_TEST, on_pins.drive, on_pins.compare)
        if run.work <= MOST_WORK:
            grader.credit(
                EITHER_START, run.detected_from_either_start(stream(on_pins.drive, on_pins.compare))
            )
        for name, cycles in _core_sequences(design, core, machine, left_out) if core and netlist else ():
            grader.run(name, *cycles.arrays())
        for block, result in self_tests.items():
            failing = shown_by_self_test(machine, device, bist_prefix(block), result, grader.left)
            if failing is None:
                left_out.append(f"The self-test of {block} is not graded: its lines need the block itself.")
            else:
                grader.credit(f"self-test of {block}", failing)
        if network:
            progress(SWITCH_TEST, 0, 0)
            switches, shown = SwitchTester(access, device, machine, network).design(grader.left)
            grader.credit(SWITCH_TEST, shown)
    if len(access.abms) > MOST_ABMS:
        left_out.append(f"The test of the switches sets those of the first {MOST_ABMS} ABMs only.")
    name_of = machine.faults.name
    verdicts = {name_of(fault): by for fault, by in grader.verdicts.items()}
    unknown = frozenset(map(name_of, grader.unknown.intersection(grader.left.tolist())))
    return LogicGrade(verdicts, unknown, left_out, on_pins.vectors, program.digitisers, switches)


def _core_sequences(
    design: VariantDesign, core: CoreResult, machine: SequentialMachine, left_out: list[str]
) -> Iterator[tuple[str, TesterCycles]]:
    dft, test, budget = core.dft, core.test, MOST_CELL_CYCLES // max(core.cells, 1)
    if dft and dft.logic_bist:
        if dft.logic_bist.cycles <= budget:
            yield "logic BIST", TesterCycles(machine).play(dft.logic_bist.steps(design.access))
        else:
            left_out.append("Logic BIST is too long to grade on a core of this size.")
    if not (dft and test):
        return
    loads = budget // (dft.tap.register.length if dft.tap else test.length)
    if loads < len(test):
        test = test.rows(range(loads))
        left_out.append(f"Only the first {test.patterns} scan patterns are graded.")
    if len(test) and dft.tap:
        yield "scan through the TAP", TesterCycles(machine).play(dft.tap.steps(design.access, test))
    elif len(test):
        yield "scan through the pins", TesterCycles(machine).scan_on_pins(test, scan_pins(design, core)[0])


class _Grader:
    """Each sequence starts from power-up, and gets the faults that those before it have left."""

    def __init__(self, machine: SequentialMachine, left_out: list[str], progress: Progress) -> None:
        self._machine, self._left_out, self._progress = machine, left_out, progress
        self.verdicts = dict.fromkeys(machine.faults.collapsed.tolist(), "")
        self.unknown: set[int] = set()

    @property
    def left(self) -> Array:
        return np.array([fault for fault, by in self.verdicts.items() if not by], np.int64)

    def credit(self, name: str, faults: Array) -> None:
        self.verdicts |= dict.fromkeys(faults.tolist(), name)

    def run(self, name: str, drive: Array, compare: Array) -> SequentialSimulation:
        run, done = SequentialSimulation(self._machine, self.left, cautious=True), 0
        for steps in stream(drive, compare):
            if run.work > MOST_WORK:
                self._left_out.append(f"Of the {name}, only the first {done:,} cycles are graded.")
                break
            self._progress(f"faults of the test logic under the {name}", done, len(drive))
            done += len(run.apply(steps)) // STEPS
        self.credit(name, run.faults[run.detected])
        self.unknown.update(run.faults[run.unknown].tolist())
        return run
