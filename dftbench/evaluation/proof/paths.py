"""Proves the paths through the core on the whole chip's top level: codes, captures and sequences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from boundary_scan.protocol.steps import JtagScan, Step
from dftbench.chip.connected.sequences import PinSequence
from dftbench.chip.design import VariantDesign
from dftbench.evaluation.analog.core_access import CoreAction
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.tester_access import RoutedTest, level_net
from dftbench.evaluation.deliverables import Deliverables, scan_pins
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.handover import around_mission_mode
from dftbench.evaluation.program_file import core_pins
from dftbench.evaluation.proof.circuits import DeliveredVerilog, read_deck
from dftbench.evaluation.proof.path_steps import LevelReading, PathPlan, PathStep
from dftbench.evaluation.proof.patterns import read_scan_test
from dftbench.evaluation.proof.probes import widened
from dftbench.evaluation.proof.program import DeliveredProgram
from dftbench.evaluation.proof.sequence import ProofRun, StepResult, access_names, ideal_instruments
from dftbench.evaluation.proof.stimuli import has_waveforms, held_still, stimulated
from dftbench.evaluation.sequences.circuit import SequenceCircuit, coupled_to_core, simulated_top
from dftbench.evaluation.sequences.study import SequenceJudge, SequenceResult
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect, inject
from dftcore.analog.plan import AnalogTest
from dftcore.analog.simulation.simulator import Simulator
from dftcore.cosim.runner import run_tests
from dftcore.digital.interface.vector import as_scan_test
from dftcore.digital.scan.patterns import ScanTest
from dftcore.files import read_text
from dftcore.process import LONGEST_RUN_S
from dftcore.progress import Progress

_HELD_PATTERNS = 2


@dataclass(frozen=True, eq=False)
class _Reading:
    """A measure that the core takes part in."""

    block: str
    setup: RoutedTest
    measure: str
    action: CoreAction


class PathProof:
    """The findings choose the steps. What a step applies and expects comes from the files."""

    def __init__(
        self,
        files: Deliverables,
        verilog: DeliveredVerilog,
        benches: Mapping[str, Deck],
        core: CoreResult | None,
        findings: AnalogFindings,
    ) -> None:
        self.files, self.design, self.chip, self.core = files, files.design, files.design.chip, core
        self.benches, self.findings, made = benches, findings, files.generated
        boxes = read_text(files.black_boxes) if files.black_boxes else ""
        self.top = replace(files.top, text=read_text(files.top_level), black_boxes=boxes)
        self.verilog = simulated_top(
            self.top, verilog.core_as_cells(), read_text(made.verilog) if made else ""
        )
        self.program = DeliveredProgram(files.program, core)
        readings = [each for name in findings.blocks for each in self._readings(name)]
        for reading in readings:
            # Few are run, but the file must have them all.
            self.program.reading(reading.block, reading.measure)
        self._caught = self._clearest(readings)
        chosen = dict.fromkeys([*_spread(readings), *([self._caught[0]] if self._caught else [])])
        self._steps = [*map(self._step, chosen), *self._held_pattern_steps()]
        self._circuits = {each.name: self._circuit(each) for each in self.chip.sequences}

    def run(self, simulator: Simulator, progress: Progress) -> tuple[list[StepResult], list[ProofRun]]:
        """The good chip's steps, and the runs with a defect."""
        results = self._simulate(self._steps, progress)
        good = [each.reading(*step.files) for each, step in zip(results, self._steps, strict=False)]
        faulty: list[ProofRun] = []
        if not all(each.passed for each in good):
            return good, faulty
        if self._caught:
            reading, defect = self._caught
            results = self._simulate([self._step(reading, defect)], progress)
            faulty.append(ProofRun(f"{reading.block}: {defect.id}", results))
        for result in (each for each in self.findings.sequences if not each.failure):
            step, run = self._sequence(result, len(faulty) < 2, simulator, progress)
            good.append(step.reading(self.files.sequences[result.name], *self.files.verilog))
            faulty += [run] if run else []
        return good, faulty

    def _readings(self, name: str) -> Iterator[_Reading]:
        """Those at an operating point, which a co-simulation can start from."""
        result = self.findings.blocks[name]
        for setup in result.tester.program.setups:
            if not setup.is_steady or setup.route.drives:
                continue
            if has_waveforms(held_still(stimulated(result.deck, setup.original))):
                continue
            for measure in setup.test.measures:
                action = setup.captures.get(measure.name, setup.action)
                if action and level_net(measure) and measure.name in result.tester.limits:
                    yield _Reading(name, setup, measure.name, action)

    def _clearest(self, readings: Sequence[_Reading]) -> tuple[_Reading, Defect] | None:
        """The defect that takes one of these readings farthest out of its limits."""
        found = []
        for reading in readings:
            tester = self.findings.blocks[reading.block].tester
            limit = tester.limits[reading.measure]
            bounds = [bound for bound in (limit.low, limit.high) if bound is not None]
            for result in (each for each in tester.results if reading.measure in each.detected_by):
                if (value := result.values[reading.measure]) is not None:
                    distance = min(abs(value - bound) for bound in bounds)
                    # An open leaves a net to its leakage, which a transient need not agree on.
                    found.append(((result.defect.kind == "short", distance), reading, result.defect))
        return max(found, key=lambda each: each[0])[1:] if found else None

    def _on_deck(self, name: str, block: str, test: AnalogTest, defect: Defect | None = None) -> PathStep:
        view, files = self.chip.blocks[block], self.files
        deck = held_still(stimulated(self.benches[block], test))
        deck = inject(deck, view.defect_of(view, defect, deck)) if defect else deck
        deck, coupling = coupled_to_core(view, deck)
        return PathStep(
            name,
            deck.render(),
            deck.compatibility,
            coupling,
            self.chip.bus(self.design.variant, view),
            files=(files.program, files.blocks[block].bench, *files.verilog),
        )

    def _step(self, reading: _Reading, defect: Defect | None = None) -> PathStep:
        written = self.program.reading(reading.block, reading.measure)
        name = f"{reading.measure} of {reading.block}: {reading.setup.way(reading.measure)}"
        step = self._on_deck(name, reading.block, written.stimulus, defect)
        if written.captured is not None:
            return self._with_action(replace(step, captured=written.captured), written.action)
        level = self.findings.blocks[reading.block].tester.values[reading.measure] or 0.0
        limit = widened(written.limit, level, 1)
        return self._with_action(
            replace(step, level=LevelReading(written.net, limit, written.abm)), written.action
        )

    def _with_action(self, step: PathStep, action: CoreAction) -> PathStep:
        assert self.core is not None
        dft, vector = self.core.dft, action.vector
        if vector is None:
            return replace(
                step, boundary={self.core.reach.pins[bit]: level for bit, level in action.levels.items()}
            )
        if dft is None or vector.load is None:
            return replace(step, vector=vector)
        test = as_scan_test(
            dft.scan.netlist, dft.scan.scan, [vector], [step.captured], pads=self.core.reach.pads
        )
        if dft.tap is None:
            return replace(step, vector=vector, scan=test)
        load, unload = _load_and_unload(self.design, test, self.core.reach.pins)
        is_in_a_flop = vector.seen and isinstance(vector.seen.place, int)
        return replace(step, vector=vector, tap_load=load, tap_unload=unload if is_in_a_flop else ())

    def _held_pattern_steps(self) -> Iterator[PathStep]:
        core = self.core
        if core is None:
            return
        for held in core.held:
            path = self.files.held[held.name]
            test = read_scan_test(path, held.test, *scan_pins(self.design, core))
            stimulus = self.program.held_for(path)
            if has_waveforms(held_still(stimulated(self.benches[held.block], stimulus))):
                continue
            step = self._on_deck(f"scan patterns while {held.name} is held", held.block, stimulus)
            first = test.rows(range(min(_HELD_PATTERNS, len(test))))
            yield replace(step, scan=first, files=(path, *step.files))

    def _simulate(self, steps: Sequence[PathStep], progress: Progress) -> list[StepResult]:
        if not steps:
            return []
        assert self.core is not None
        generated, verilog = self.files.generated, self.verilog
        plan = PathPlan(
            self.top.signals,
            core_pins(self.core),
            self.chip.connections.safe_values,
            self.chip.table.tester.measurement_time,
            steps,
            generated.bsdl if generated else None,
            access_names(self.design.access) if generated else None,
            ideal_instruments(self.chip.table.tester),
        )
        result = run_tests(
            "dftbench.evaluation.proof.path_testbench",
            verilog.sources,
            verilog=verilog.verilog,
            top=verilog.module,
            inputs=plan,
            defines=verilog.defines,
            includes=verilog.includes,
            timeout=LONGEST_RUN_S,
            progress=progress,
        )
        return list(result.check().outputs["steps"])

    def _circuit(self, sequence: PinSequence) -> SequenceCircuit:
        circuit = SequenceCircuit.of(self.chip, self.design.variant, sequence)
        return replace(circuit, deck=read_deck(self.files.sequences[sequence.name], circuit.deck))

    def _sequence(
        self, result: SequenceResult, with_defect: bool, simulator: Simulator, progress: Progress
    ) -> tuple[StepResult, ProofRun | None]:
        """On the variant's own hardware, against the limits that the campaign used."""
        circuit = self._circuits[result.name]
        template = circuit.template(self.chip, self.top, self.verilog)
        judge = SequenceJudge(self.chip, circuit, template, simulator, progress, result.limits)
        caught = [
            (name, each)
            for name in result.results
            for each in result.results[name].values()
            if each.detected_by
        ]
        block, clearest = max(caught, key=lambda each: _is_short(each[1]), default=(None, None))
        defects: list[Defect | None] = [None]
        if with_defect and block and clearest:
            defects.append(circuit.view.defect_of(self.chip.blocks[block], clearest.defect, circuit.deck))
        good, *faulty = (StepResult(f"sequence {result.name}", *each) for each in judge.try_chips(defects))
        return good, ProofRun(f"{block}: {clearest.defect.id}", faulty) if faulty and clearest else None


def _is_short(result: DefectResult) -> bool:
    return result.defect.kind == "short" and not result.note


def _spread(readings: Sequence[_Reading]) -> list[_Reading]:
    """The first and the last of each block's readings on each path."""
    kinds: dict[object, list[_Reading]] = {}
    for each in readings:
        kinds.setdefault((each.block, each.action.path, each.action.captures is None), []).append(each)
    return [each for alike in kinds.values() for each in (alike[0], alike[-1])]


def _load_and_unload(
    design: VariantDesign, test: ScanTest, pins: Mapping[str, str]
) -> tuple[list[Step], list[Step]]:
    """The two scans of a one-row test through the TAP, without a capture. `pins` are by the core's bits."""
    assert design.core_dft is not None and design.core_dft.tap is not None
    tap, levels = design.core_dft.tap, dict(zip(test.inputs, test.drive[0, 0].tolist(), strict=True))
    columns = [column for column, port in enumerate(test.inputs) if port in tap.register.ports.inputs]
    shifts_only = replace(
        test,
        inputs=tuple(test.inputs[column] for column in columns),
        outputs=(),
        cycles=0 * test.cycles,
        shift=test.shift[columns],
        drive=test.drive[..., columns],
        expect=test.expect[..., :0],
    )
    *_, load, unload = (step for step in tap.steps(design.access, shifts_only) if isinstance(step, JtagScan))
    plain = {pin.name for pin in design.access.pins if pin.kind == "output"}
    safe = design.chip.connections.safe_values
    return around_mission_mode(
        design.access,
        load,
        unload,
        {pins[bit]: level for bit, level in levels.items() if bit in pins},
        {pins[bit]: level for bit, level in safe.items() if pins.get(bit) in plain},
    )
