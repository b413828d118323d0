"""Proves the paths through the core on the whole chip's top level: codes, captures and sequences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from boundary_scan.generation.deliverables import Generated
from boundary_scan.protocol.steps import Comment, Step
from dftbench.chip.design import VariantDesign
from dftbench.chip.top.level import top_level
from dftbench.evaluation.analog.core_access import CoreAction
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.tester_access import RoutedTest, level_net
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.proof.path_steps import LevelReading, PathPlan, PathStep
from dftbench.evaluation.proof.probes import has_waveforms, stimulated, widened
from dftbench.evaluation.proof.sequence import ProofRun, StepResult, access_names, ideal_instruments
from dftbench.evaluation.sequences.circuit import SequenceCircuit, coupled_to_core, simulated_top
from dftbench.evaluation.sequences.study import SequenceJudge, SequenceResult
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect, inject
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
    def __init__(
        self,
        design: VariantDesign,
        generated: Generated | None,
        core: CoreResult | None,
        findings: AnalogFindings,
        simulator: Simulator,
        progress: Progress,
    ) -> None:
        self.design, self.chip, self.generated, self.core = design, design.chip, generated, core
        self.findings, self.simulator, self.progress = findings, simulator, progress
        simulated = design.simulated_core()
        self.top = top_level(design, simulated, generated.ports if generated else (), findings.self_tests)
        self.verilog = simulated_top(self.top, simulated, read_text(generated.verilog) if generated else "")

    def run(self) -> tuple[list[StepResult], list[ProofRun]]:
        """The good chip's steps, and the runs with a defect."""
        readings = [each for name in self.findings.blocks for each in self._readings(name)]
        caught = self._clearest(readings)
        chosen = dict.fromkeys([*_spread(readings), *([caught[0]] if caught else [])])
        good = self._simulate([*map(self._step, chosen), *self._held_pattern_steps()])
        faulty = []
        if caught:
            reading, defect = caught
            faulty.append(
                ProofRun(f"{reading.block}: {defect.id}", self._simulate([self._step(reading, defect)]))
            )
        for result in (each for each in self.findings.sequences if not each.failure):
            step, run = self._sequence(result, with_defect=len(faulty) < 2)
            good.append(step)
            faulty += [run] if run else []
        return good, faulty

    def _readings(self, name: str) -> Iterator[_Reading]:
        """Those at an operating point, which a co-simulation can start from."""
        result = self.findings.blocks[name]
        for setup in result.tester.program.setups:
            if (
                not setup.is_steady
                or setup.route.drives
                or has_waveforms(stimulated(result.deck, setup.original))
            ):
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

    def _on_deck(self, name: str, block: str, setup: RoutedTest, defect: Defect | None = None) -> PathStep:
        view = self.chip.blocks[block]
        deck: Deck = stimulated(self.findings.blocks[block].deck, setup.original)
        deck = inject(deck, view.defect_of(view, defect, deck)) if defect else deck
        deck, coupling = coupled_to_core(view, deck)
        return PathStep(
            name, deck.render(), deck.compatibility, coupling, self.chip.bus(self.design.variant, view)
        )

    def _step(self, reading: _Reading, defect: Defect | None = None) -> PathStep:
        tester, setup, action = self.findings.blocks[reading.block].tester, reading.setup, reading.action
        name = f"{reading.measure} of {reading.block}: {setup.way(reading.measure)}"
        step = self._on_deck(name, reading.block, setup, defect)
        if action.captures:
            step = replace(step, captured=tester.levels[reading.measure])
        else:
            measure = next(each for each in setup.test.measures if each.name == reading.measure)
            limit = widened(tester.limits[measure.name], tester.values[measure.name] or 0.0, 1)
            step = replace(step, level=LevelReading(level_net(measure) or "", limit, setup.route.reads))
        return self._with_action(step, action)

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
        load, unload = _load_and_unload(self.design, test)
        is_in_a_flop = vector.seen and isinstance(vector.seen.place, int)
        return replace(step, vector=vector, tap_load=load, tap_unload=unload if is_in_a_flop else ())

    def _held_pattern_steps(self) -> Iterator[PathStep]:
        for held in self.core.held if self.core else ():
            if has_waveforms(stimulated(self.findings.blocks[held.block].deck, held.setup.original)):
                continue
            step = self._on_deck(f"scan patterns while {held.name} is held", held.block, held.setup)
            yield replace(step, scan=held.test.rows(range(min(_HELD_PATTERNS, len(held.test)))))

    def _simulate(self, steps: Sequence[PathStep]) -> list[StepResult]:
        if not steps:
            return []
        assert self.core is not None
        generated, verilog, dft = self.generated, self.verilog, self.core.dft
        plan = PathPlan(
            self.top.signals,
            {**self.core.reach.pins, **{port: port for port in (dft.added_pins if dft else ())}},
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
            progress=self.progress,
        )
        return list(result.check().outputs["steps"])

    def _sequence(self, result: SequenceResult, with_defect: bool) -> tuple[StepResult, ProofRun | None]:
        """On the variant's own hardware, against the limits that the campaign used."""
        sequence = next(each for each in self.chip.sequences if each.name == result.name)
        circuit = SequenceCircuit.of(self.chip, self.design.variant, sequence)
        template = circuit.template(self.chip, self.top, self.verilog)
        judge = SequenceJudge(self.chip, circuit, template, self.simulator, self.progress, result.limits)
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


def _load_and_unload(design: VariantDesign, test: ScanTest) -> tuple[list[Step], list[Step]]:
    """The two scans of a one-row test through the TAP, each from reset to reset and without a capture."""
    assert design.core_dft is not None and design.core_dft.tap is not None
    shifts_only = replace(
        test,
        inputs=(),
        outputs=(),
        cycles=0 * test.cycles,
        shift=test.shift[:0],
        drive=test.drive[..., :0],
        expect=test.expect[..., :0],
    )
    steps = list(design.core_dft.tap.steps(design.access, shifts_only))
    first, second = [index for index, step in enumerate(steps) if isinstance(step, Comment)][-2:]
    return [*steps[:second], *steps[second + 2 :]], [*steps[:first], *steps[second:]]
