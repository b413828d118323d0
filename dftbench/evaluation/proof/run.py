"""Proves a variant by simulating its files on disk from the pins: the good chip passes, faulty ones fail."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from boundary_scan.protocol.steps import Step
from dftbench.chip.design import VariantDesign, bist_prefix
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.tester_access import TesterAccess
from dftbench.evaluation.deliverables import Deliverables, scan_pins
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.proof.circuits import DeliveredVerilog, read_bench
from dftbench.evaluation.proof.paths import PathProof
from dftbench.evaluation.proof.patterns import (
    check_bsdl,
    check_self_check,
    only_rows,
    read_scan_test,
    read_svf,
)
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
from dftcore.errors import DftError, InputError, SimulationError
from dftcore.process import LONGEST_RUN_S
from dftcore.progress import Progress
from hdl.description.access_layout import TEST_PINS

PATTERNS = 6
MAX_CELL_CYCLES = 30_000_000
"""Cells times clock cycles of one step: about a minute of Icarus with the sky130 models."""
_REPEATED_CELLS = 5_000
_READING = "reading the files"


def prove(
    files: Deliverables,
    core: CoreResult | None,
    findings: AnalogFindings,
    simulator: Simulator,
    progress: Progress,
) -> list[ProofRun]:
    """The good chip first. No trials for a variant that adds no hardware and has no test through the core.

    A file that cannot be read or run fails the good chip.
    """
    progress("co-simulation", 0, 0)
    try:
        return _VariantProof(files, core, findings, simulator, progress).run()
    except (InputError, SimulationError) as error:
        # A mistake in one of the user's own files is bad input.
        if error.path and Path(error.path).is_file() and Path(error.path) not in files.proven:
            raise
        return [ProofRun(None, [_unusable(error, files)])]


def _unusable(error: DftError, files: Deliverables) -> StepResult:
    text = str(DftError(error.cause, error.path, error.line)).replace(f"{files.folder}/", "")
    step = StepResult(_READING, False, text)
    if error.path and Path(error.path) in files.proven:
        # Icarus names the file that uses a module, not the one that lacks it.
        return step.reading(*files.verilog) if Path(error.path) in files.verilog else step
    return step.reading(*files.proven)


class _VariantProof:
    def __init__(
        self,
        files: Deliverables,
        core: CoreResult | None,
        findings: AnalogFindings,
        simulator: Simulator,
        progress: Progress,
    ) -> None:
        self.files, self.design, self.core, self.findings = files, files.design, core, findings
        self.simulator, self.progress, self.verilog = simulator, progress, DeliveredVerilog(files)
        self.benches = {name: read_bench(files, findings, name) for name in files.blocks}

    def run(self) -> list[ProofRun]:
        files, core, findings = self.files, self.core, self.findings
        has_paths = bool(self.design.chip.drive.voltage or findings.sequences)
        if not (files.generated or files.stil or has_paths):
            return []
        self.verilog.compile(files.top.module)
        paths = PathProof(files, self.verilog, self.benches, core, findings) if has_paths else None
        trials = self._through_test_logic() if files.generated else self._replay_core()
        good, *others = trials or [ProofRun(None, [])]
        if paths is None or not good.as_expected:
            return trials
        steps, faulty = paths.run(self.simulator, self.progress)
        return [replace(good, steps=[*good.steps, *steps]), *others, *faulty] if steps else trials

    def _through_test_logic(self) -> list[ProofRun]:
        files, core = self.files, self.core
        plan, skipped, fault = _digital_sequence(files, core)
        steps, defects = _analog_steps(self.design, self.findings, self.benches, self.simulator)
        plan = replace(plan, blocks=steps)
        good = self._simulate(plan)
        trials = [replace(good, steps=[*(self._with_files(each, plan) for each in good.steps), *skipped])]
        if not good.as_expected:
            return trials
        for name, defect in list(defects.items())[:1]:
            faulty = replace(plan, defects={name: defect})
            if core and core.cells > _REPEATED_CELLS:
                # These steps are slow, and no analog defect can change them.
                faulty = replace(faulty, scan=None, programs={})
            trials.append(replace(self._simulate(faulty), fault=f"{name}: {defect.id}"))
        if fault:
            trials.append(replace(self._simulate(plan, fault), fault=f"core: {fault}"))
        return trials

    def _with_files(self, step: StepResult, plan: TestSequence) -> StepResult:
        files, made = self.files, self.files.generated
        assert made is not None
        own: dict[str, list[Path | None]] = {
            "IDCODE": [made.bsdl],
            "self-check SVF": [made.svf, files.core_verilog],
            "scan through the pins": [files.stil, files.core_verilog],
            "scan through the TAP": [files.scan_svf, files.core_verilog],
            "logic BIST": [made.runbist_svf, files.core_verilog],
        }
        for block in plan.blocks:
            paths = files.blocks[block.name]
            own |= {each.name: [paths.bench, paths.test_bus, made.bsdl] for each in block.probes}
            own[block.self_test_name] = [paths.bench, paths.bist, made.bsdl]
        return step.reading(*own.get(step.name, ()), made.verilog)

    def _simulate(self, plan: TestSequence, fault: str | None = None) -> ProofRun:
        chip, core = self.files.generated, self.verilog.core(fault)
        assert chip is not None
        result = run_tests(
            "dftbench.evaluation.proof.testbench",
            [chip.verilog, *(core.sources if core else ())],
            verilog=core.verilog if core else "",
            top=chip.top,
            inputs=plan,
            defines=core.defines if core else None,
            includes=core.include_dirs if core else (),
            timeout=LONGEST_RUN_S,
            progress=self.progress,
        )
        result.check()
        return ProofRun(None, result.outputs["steps"], result.outputs["traces"])

    def _replay_core(self) -> list[ProofRun]:
        files, core, source = self.files, self.core, self.design.chip.core
        if not (core and core.test and source and files.stil):
            return []
        whole = read_scan_test(files.stil, core.test, *scan_pins(self.design, core))
        if (rows := _first_rows(core)) is None:
            return []
        test = whole.rows(rows)
        fault = _fault_within(core, 0, test.patterns)
        replayed = replay(
            self.verilog.netlist,
            test,
            models=source.table.models,
            cells=self.verilog.cell_models,
            faults={fault: test} if fault else {},
            stop_after=1,
            progress=self.progress,
        )
        good = scan_step(test, replayed.mismatches).reading(files.stil, files.core_verilog)
        forced = replayed.forced.items() if good.passed else ()
        return [
            ProofRun(None, [good]),
            *(ProofRun(f"core: {name}", [scan_step(test, wrong)]) for name, wrong in forced),
        ]


def _first_rows(core: CoreResult) -> range | None:
    """As many as fit the budget. The least is one pattern without the chain test, which takes two loads."""
    assert core.test is not None and core.dft is not None
    test, tap = core.test, core.dft.tap
    loads = MAX_CELL_CYCLES // (core.cells * (tap.register.length if tap else test.length))
    chain_test = len(test) - test.patterns
    fitting = loads - chain_test - 1
    count = min(PATTERNS, test.patterns, max(fitting, 1))
    return range(0 if fitting > 0 or not count else chain_test, chain_test + count) if loads else None


def _too_long(step: str) -> StepResult:
    return StepResult(step, None, "too many cycles to simulate on a core of this size")


def _fault_within(core: CoreResult, first: int, count: int) -> str | None:
    """A fault that is first detected by one of these patterns, as late as possible."""
    pattern = core.result.pattern
    found = np.flatnonzero((pattern >= first) & (pattern < first + count))
    return core.result.faults.name(int(found[np.argmax(pattern[found])])) if len(found) else None


def _digital_sequence(
    files: Deliverables, core: CoreResult | None
) -> tuple[TestSequence, list[StepResult], str | None]:
    """The sequence, the steps too long to simulate, and a stuck-at fault that it should catch."""
    design, chip = files.design, files.generated
    assert chip is not None
    check_bsdl(chip.bsdl, design.access)
    check_self_check(chip)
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
        assert chip.runbist_svf is not None
        steps = read_svf(chip.runbist_svf, bist.steps(access))
        if bist.cycles * core.cells <= MAX_CELL_CYCLES:
            programs["logic BIST"] = steps
        else:
            skipped.append(_too_long("logic BIST"))
        fault = _fault_within(core, 0, first) if programs else None
    if not (core.test and files.stil):
        return replace(plan, programs=programs), skipped, fault
    rows = _first_rows(core)
    if core.dft.tap and files.scan_svf:
        # This STIL is for the core's own ports, which no pin reaches. The SVF has the same patterns.
        test = read_scan_test(files.stil, core.test, {}, bist.off if bist else {})
        steps = read_svf(files.scan_svf, core.dft.tap.steps(access, core.test))
        if rows:
            programs["scan through the TAP"] = only_rows(steps, rows, len(test))
    else:
        pins, hold = scan_pins(design, core)
        test = read_scan_test(files.stil, core.test, pins, hold)
        if rows:
            on_pins = {port: pins.get(port, port) for port in (*test.inputs, *test.outputs)}
            plan = replace(plan, scan=test.rows(rows), scan_pins=on_pins)
    if rows:
        fault = fault or _fault_within(core, first, test.rows(rows).patterns)
    else:
        skipped.append(_too_long("scan"))
    return replace(plan, programs=programs), skipped, fault


def _analog_steps(
    design: VariantDesign, findings: AnalogFindings, benches: Mapping[str, Deck], simulator: Simulator
) -> tuple[list[BlockSteps], dict[str, Defect]]:
    """The steps, and for each block a defect that they should catch; blocks with a self-test come first."""
    chip, results, steps, defects = design.chip, findings.blocks, [], {}
    for name in sorted(results, key=lambda name: results[name].self_test is None):
        block, result, prefix = chip.blocks[name], results[name], bist_prefix(name)
        reach = TesterAccess(chip, design.variant, block, findings.core_access)
        test = result.self_test.test if result.self_test else None
        if test is None and not reach.own_abms:
            continue
        deck = test.released(benches[name], prefix) if test else benches[name]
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
