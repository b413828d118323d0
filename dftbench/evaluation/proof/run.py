"""Proves a variant by simulating its files from the pins: the good chip passes, faulty ones fail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from boundary_scan.generation.deliverables import Generated
from boundary_scan.protocol.steps import Step
from dftbench.chip.design import VariantDesign, bist_prefix
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.tester_access import TesterAccess
from dftbench.evaluation.deliverables import scan_pins
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.proof.paths import PathProof
from dftbench.evaluation.proof.probes import ProbeSteps
from dftbench.evaluation.proof.sequence import (
    BlockSteps,
    ProofRun,
    StepResult,
    TestSequence,
    access_names,
    ideal_instruments,
    scan_step,
)
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.simulation.simulator import Simulator
from dftcore.cosim.runner import run_tests
from dftcore.cosim.scan_replay.bench import replay
from dftcore.digital.scan.patterns import ScanTest
from dftcore.process import LONGEST_RUN_S
from dftcore.progress import Progress
from hdl.description.access import ChipAccess
from hdl.description.access_layout import TEST_PINS

PATTERNS = 6
MAX_CELL_CYCLES = 30_000_000
"""Cells times clock cycles of one step: about a minute of Icarus with the sky130 models."""
_REPEATED_CELLS = 5_000


def prove(
    design: VariantDesign,
    generated: Generated | None,
    core: CoreResult | None,
    findings: AnalogFindings,
    simulator: Simulator,
    progress: Progress,
) -> list[ProofRun]:
    """The good chip first. No trials for a variant that adds no hardware and has no test through the core."""
    progress("co-simulation", 0, 0)
    trials = _prove_test_logic(design, generated, core, findings, simulator, progress)
    if not (design.chip.drive.voltage or findings.sequences):
        return trials
    steps, faulty = PathProof(design, generated, core, findings, simulator, progress).run()
    good, *others = trials or [ProofRun(None, [])]
    return [replace(good, steps=[*good.steps, *steps]), *others, *faulty] if steps else trials


def _prove_test_logic(
    design: VariantDesign,
    generated: Generated | None,
    core: CoreResult | None,
    findings: AnalogFindings,
    simulator: Simulator,
    progress: Progress,
) -> list[ProofRun]:
    if generated is None:
        return _replay_core(design, core, progress) if core and core.test else []
    plan, skipped, fault = _digital_sequence(design, generated, core)
    steps, defects = _analog_steps(design, findings, simulator)
    plan = replace(plan, blocks=steps)
    access = design.simulated()
    good = _run(access, generated, plan, None, progress)
    trials = [replace(good, steps=[*good.steps, *skipped])]
    for name, defect in list(defects.items())[:1]:
        faulty = replace(plan, defects={name: defect})
        if core and core.cells > _REPEATED_CELLS:
            # These steps are slow, and no analog defect can change them.
            faulty = replace(faulty, scan=None, programs={})
        trials.append(_run(access, generated, faulty, f"{name}: {defect.id}", progress))
    if fault:
        trials.append(_run(design.simulated(fault), generated, plan, f"core: {fault}", progress))
    return trials


def _run(
    access: ChipAccess, chip: Generated, plan: TestSequence, fault: str | None, progress: Progress
) -> ProofRun:
    core = access.core
    result = run_tests(
        "dftbench.evaluation.proof.testbench",
        [chip.verilog, *(core.sources if core else ())],
        verilog=core.verilog if core else "",
        top=chip.top,
        inputs=plan,
        defines=core.defines if core else None,
        includes=core.include_dirs if core else (),
        timeout=LONGEST_RUN_S,
        progress=progress,
    )
    result.check()
    return ProofRun(fault, result.outputs["steps"], result.outputs["traces"])


def _first_patterns(core: CoreResult) -> ScanTest | None:
    """As many as fit the budget. The least is one pattern without the chain test, which takes two loads."""
    assert core.test is not None and core.dft is not None
    test, tap = core.test, core.dft.tap
    loads = MAX_CELL_CYCLES // (core.cells * (tap.register.length if tap else test.length))
    fitting = loads - (len(test) - test.patterns) - 1
    count = min(PATTERNS, test.patterns, max(fitting, 1))
    return test.select(range(count), chain_test=fitting > 0 or not count) if loads else None


def _too_long(step: str) -> StepResult:
    return StepResult(step, None, "too many cycles to simulate on a core of this size")


def _fault_within(core: CoreResult, first: int, count: int) -> str | None:
    """A fault that is first detected by one of these patterns, as late as possible."""
    pattern = core.result.pattern
    found = np.flatnonzero((pattern >= first) & (pattern < first + count))
    return core.result.faults.name(int(found[np.argmax(pattern[found])])) if len(found) else None


def _replay_core(design: VariantDesign, core: CoreResult, progress: Progress) -> list[ProofRun]:
    assert core.dft is not None and design.chip.core is not None
    if (test := _first_patterns(core)) is None:
        return []
    fault = _fault_within(core, 0, test.patterns)
    models, faults = design.chip.core.table.models, {fault: test} if fault else {}
    replayed = replay(core.dft.hardware, test, models=models, faults=faults, stop_after=1, progress=progress)
    runs = {None: replayed.mismatches} | {f"core: {name}": wrong for name, wrong in replayed.forced.items()}
    return [ProofRun(name, [scan_step(test, wrong)]) for name, wrong in runs.items()]


def _digital_sequence(
    design: VariantDesign, chip: Generated, core: CoreResult | None
) -> tuple[TestSequence, list[StepResult], str | None]:
    """The sequence, the steps too long to simulate, and a stuck-at fault that it should catch."""
    access, tester = design.access, design.chip.table.tester
    on_chip = {f"core_{port.name}" for port in access.core.ports} if access.core else set()
    resting = [
        port.name
        for port in chip.ports
        if port.direction == "input" and port.name not in (*TEST_PINS, *on_chip)
    ]
    plan = TestSequence(chip.bsdl, access_names(access), resting, chip.svf, ideal_instruments(tester))
    if not (core and core.dft):
        return plan, [], None
    programs: dict[str, list[Step]] = {}
    skipped, fault, first = [], None, 0
    if bist := core.dft.logic_bist:
        first = bist.layout.patterns
        if bist.cycles * core.cells <= MAX_CELL_CYCLES:
            programs["logic BIST"] = list(bist.steps(access))
        else:
            skipped.append(_too_long("logic BIST"))
        fault = _fault_within(core, 0, first) if programs else None
    if core.test and (test := _first_patterns(core)) is not None:
        fault = fault or _fault_within(core, first, test.patterns)
        if core.dft.tap:
            programs["scan through the TAP"] = list(core.dft.tap.steps(access, test))
        else:
            on_pins, hold = scan_pins(design, core)
            plan = replace(plan, scan=test, scan_pins=on_pins, scan_hold=hold)
    elif core.test:
        skipped.append(_too_long("scan"))
    return replace(plan, programs=programs), skipped, fault


def _analog_steps(
    design: VariantDesign, findings: AnalogFindings, simulator: Simulator
) -> tuple[list[BlockSteps], dict[str, Defect]]:
    """The steps, and for each block a defect that they should catch; blocks with a self-test come first."""
    chip, results, steps, defects = design.chip, findings.blocks, [], {}
    for name in sorted(results, key=lambda name: results[name].self_test is None):
        block, result, prefix = chip.blocks[name], results[name], bist_prefix(name)
        reach, deck = (
            TesterAccess(chip, design.variant, block, findings.core_access),
            chip.deck(design.variant, block),
        )
        test = result.self_test.test if result.self_test else None
        if test is None and not reach.own_abms:
            continue
        deck = test.insert(deck, prefix=prefix) if test else deck
        probes = ProbeSteps(reach, result, deck, chip.table.tester.measurement_time, simulator)
        ports = test.block.ports("output") if test else ()
        shown = {f"{name}.{port}": _inner_net(design, name, port, deck) for port in ports}
        steps.append(BlockSteps(name, prefix, deck, reach.bus, test, list(probes), shown))
        by_bist = result.self_test.results if result.self_test else ()
        clearest = max(
            by_bist, key=lambda each: (len(each.detected_by), each.defect.kind == "short"), default=None
        )
        shorts = [
            each.defect
            for each in result.tester.results
            if each.verdict == "detected" and each.defect.kind == "short"
        ]
        if defect := clearest.defect if clearest and clearest.detected_by else probes.clearest(shorts):
            defects[name] = defect.moved(block.deck, block.members, deck)
    return steps, defects


def _inner_net(design: VariantDesign, name: str, port: str, deck: Deck) -> str:
    """The net at a block's port, on the block's side of any switch."""
    block = design.chip.blocks[name]
    net = block.port_net(port)
    device = next(each for each in block.deck.devices if block.holds(each) and net in each.nets.values())
    return deck.device(device.path).nets[next(terminal for terminal, at in device.nets.items() if at == net)]
