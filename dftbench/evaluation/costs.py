"""What a variant costs: area, test time and tester data, each as a list of items."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from bist.analog.selftest import tck_cycles
from boundary_scan.generation.deliverables import Generated
from boundary_scan.protocol.selfcheck import self_check
from boundary_scan.protocol.steps import JtagScan, Step, count_cycles
from dftbench.chip.connected.sequences import PinSequence
from dftbench.chip.design import VariantDesign
from dftbench.chip.tables import GATE_AREA
from dftbench.evaluation.analog.block import BlockResult
from dftbench.evaluation.analog.core_access import CoreAction
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.dft_faults.grading import PIN_TEST, SWITCH_TEST, LogicGrade, mapped_test_logic
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.handover import around_mission_mode, chain_of, device_of
from dftbench.evaluation.sequences.study import SequenceResult
from dftcore.analog.simulation.jobs import Compiler
from dftcore.progress import Progress
from hdl.description.access import ChipAccess

_BITS_PER_LIMIT_PAIR = 64


@dataclass(frozen=True)
class Effort:
    """One part of the production test."""

    name: str
    seconds: float
    bits: int


def test_logic_area(design: VariantDesign, generated: Generated, progress: Progress) -> float:
    """The TAP, the boundary register and every instrument, mapped to the core's library, in µm²."""
    core, area = design.chip.core, mapped_test_logic(design, generated, progress).area
    return core.in_square_microns(area) if core else area * GATE_AREA


def areas(
    design: VariantDesign, test_logic: float, core: CoreResult | None, blocks: Mapping[str, BlockResult]
) -> dict[str, float]:
    chip, items = design.chip, {}
    if chip.core and core and core.dft:
        items["scan and test points in the core"] = chip.core.in_square_microns(core.dft.added_area)
        if core.dft.with_safe_values:
            gates = core.dft.hardware.area - core.dft.netlist.area
            items["gates that hold safe values in shift"] = chip.core.in_square_microns(gates)
    if design.variant.has_jtag:
        items["TAP, boundary register and BIST control"] = test_logic
        kinds = [pin.kind for pin in design.access.abms]
        if kinds:
            items["analog switches"] = chip.table.switches.area(
                kinds.count("analog"), kinds.count("test_point")
            )
    for name, block in blocks.items():
        if block.self_test:
            items[f"BIST circuitry of {name}"] = block.self_test.test.netlist.area
    return items


def efforts(
    design: VariantDesign, core: CoreResult | None, findings: AnalogFindings, logic: LogicGrade | None
) -> list[Effort]:
    items = []
    if design.variant.has_jtag:
        device = device_of(design.access)
        items.append(_played("self-check of the TAP", self_check(device), design))
    items += _dft_efforts(design, logic) if logic else ()
    items += _core_efforts(design, core) if core else ()
    for name, block in findings.blocks.items():
        items += _block_efforts(design, name, block)
        items += _core_actions(design, name, block)
    for sequence in design.chip.sequences:
        result = next(each for each in findings.sequences if each.name == sequence.name)
        items += () if result.failure else [_sequence_effort(design, sequence, result)]
    return items


def _dft_efforts(design: VariantDesign, logic: LogicGrade) -> Iterator[Effort]:
    yield Effort(PIN_TEST, len(logic.vectors.rows) / design.access.tck_hz, logic.vectors.data_bits)
    if logic.switches:
        # AT1 and AT2 are read together.
        readings, scans = logic.switches.readings, _played(SWITCH_TEST, logic.switches.steps, design)
        seconds = scans.seconds + len(readings) * design.chip.table.tester.measurement_time
        limits = sum(len(each.limits) for each in readings)
        yield Effort(SWITCH_TEST, seconds, scans.bits + _BITS_PER_LIMIT_PAIR * limits)


def _played(name: str, steps: Iterable[Step], design: VariantDesign) -> Effort:
    steps = list(steps)
    cycles = count_cycles(steps, start=None)
    bits = sum(step.length + step.mask.bit_count() for step in steps if isinstance(step, JtagScan))
    return Effort(name, cycles / design.access.tck_hz, bits)


def routing_steps(access: ChipAccess) -> list[Step]:
    """From reset to a setting of the analog switches. Every setting takes the same scans."""
    return _steps_to(access, "PROBE")


def _steps_to(access: ChipAccess, instruction: str) -> list[Step]:
    chain = chain_of(access)
    return [*chain.reset(), *chain.apply(instruction)]


def _core_efforts(design: VariantDesign, core: CoreResult) -> Iterator[Effort]:
    clock, dft = design.chip.table.tester.scan_clock, core.dft
    if dft is None:
        if patterns := len(core.result.patterns):
            yield Effort(
                "patterns on the pins", patterns / clock, patterns * len({*core.reach.pins.values()})
            )
        return
    if dft.logic_bist:
        yield _played("logic BIST", dft.logic_bist.steps(design.access), design)
    if core.test and dft.tap:
        yield _played("scan through the TAP", dft.tap.steps(design.access, core.test), design)
    elif core.test:
        yield Effort("scan through the pins", core.test.tester_cycles / clock, core.test.data_bits)
    for held in core.held:
        # Shifting moves the block's inputs, if the core drives any, so it has to settle before each capture.
        waits = len(held.test) if held.moves_block else 1
        seconds = held.test.tester_cycles / clock + waits * design.chip.table.tester.measurement_time
        yield Effort(f"scan while {held.name} is held", seconds, held.test.data_bits)


def _core_actions(design: VariantDesign, name: str, block: BlockResult) -> Iterator[Effort]:
    tester = block.tester
    actions = [setup.action for setup in tester.program.setups if setup.action and tester.limits]
    captures = (each for setup in tester.program.setups for each in setup.captures.items())
    actions += [action for measure, action in captures if measure in tester.limits]
    if actions:
        parts = [_action_effort(design, action) for action in actions]
        seconds, bits = math.fsum(each.seconds for each in parts), sum(each.bits for each in parts)
        yield Effort(f"setting and reading the core for {name}", seconds, bits)


def _action_effort(design: VariantDesign, action: CoreAction) -> Effort:
    """A load, the cycles on the pins and, for a bit that a flop captures, an unload."""
    vector, dft, clock = action.vector, design.core_dft, design.chip.table.tester.scan_clock
    if vector is None:
        return _played(action.path, _steps_to(design.access, "EXTEST"), design)
    seconds, bits = len(vector.cycles) / clock, sum(map(len, vector.cycles))
    if dft is None or vector.load is None:
        return Effort(action.path, seconds, bits)
    scans = 2 if vector.seen and isinstance(vector.seen.place, int) else 1
    if dft.tap:
        blank = JtagScan("DR", dft.tap.register.length, 0)
        parts = around_mission_mode(design.access, blank, blank, {}, {})[:scans]
        played = _played(action.path, [step for part in parts for step in part], design)
        return Effort(action.path, seconds + played.seconds, bits + played.bits)
    return Effort(
        action.path, seconds + scans * (1 + dft.scan.scan.length) / clock, bits + scans * len(vector.load)
    )


def _sequence_effort(design: VariantDesign, sequence: PinSequence, result: SequenceResult) -> Effort:
    """Its simulated length, and the tester's time for each analog reading. A pin is a bit a cycle."""
    names, table = design.chip.pin_names, sequence.table
    passes = len(sequence.converter.readings) if sequence.converter else 1
    readings = passes * sum(map(names.is_analog, sequence.readings.values()))
    cycles = round(result.seconds / table.period) if table.period else passes * len(table.steps)
    bits = cycles * sum(not names.is_analog(pin) for pin in names.kinds) + _BITS_PER_LIMIT_PAIR * len(
        result.limits
    )
    seconds = result.seconds + readings * design.chip.table.tester.measurement_time
    return Effort(f"sequence {sequence.name}", seconds, bits)


def _block_efforts(design: VariantDesign, name: str, block: BlockResult) -> Iterator[Effort]:
    """A transient takes its own length. Any other reading takes the tester's time for one, and a sweep that
    is searched takes that time for each of its points."""
    access, tester = design.access, block.tester
    compiler, reading_time = (
        Compiler(design.chip.blocks[name].deck),
        design.chip.table.tester.measurement_time,
    )
    seconds, bits, routes = 0.0, _BITS_PER_LIMIT_PAIR * len(tester.limits), 0
    for setup in tester.program.setups if tester.limits else ():
        analysis = compiler.analysis(setup.original)
        readings = [each.reading for each in setup.test.measures if each.reading.probes or analysis.output]
        if analysis.kind == "tran":
            seconds += analysis.numbers[1] + reading_time
        elif all(each.function in ("value", "find", "supply") and not each.events for each in readings):
            seconds += reading_time * len(readings)
        else:
            seconds += reading_time * max(analysis.points, len(readings))
        routes += bool(setup.route)
    if routes:
        routing = _played("routing", routing_steps(access), design)
        seconds, bits = seconds + routes * routing.seconds, bits + routes * routing.bits
    if seconds:
        yield Effort(f"measurements of {name}", seconds, bits)
    if block.self_test:
        test = block.self_test.test
        seconds = tck_cycles(test, access.ir_length) / test.setup.clock
        yield Effort(f"{test.scheme} BIST of {name}", seconds, test.tester_bits)
