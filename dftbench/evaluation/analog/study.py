"""All that a variant detects in the analog blocks: by their own tests, their neighbours', and sequences."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from bist import SelfTest
from dftbench.chip.connected.benches import CoreDrive
from dftbench.chip.connected.sequences import PinSequence
from dftbench.chip.core import CoreDft
from dftbench.chip.design import build_design
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.chip.top.level import TopLevel, top_level
from dftbench.evaluation.analog.block import BlockResult, BlockStudy, either
from dftbench.evaluation.analog.core_access import CoreAccess
from dftbench.evaluation.analog.effects import EscapeEffects, escape_effects
from dftbench.evaluation.analog.sample import DefectSample
from dftbench.evaluation.analog.suggestions import Suggestion, suggest_next
from dftbench.evaluation.analog.yield_loss import ChipYield, most_samples
from dftbench.evaluation.cache.keys import Keys, variation_key
from dftbench.evaluation.cache.stages import Stages
from dftbench.evaluation.sequences.circuit import SequenceCircuit, simulated_top
from dftbench.evaluation.sequences.study import SequenceJudge, SequenceResult
from dftbench.evaluation.sequences.task import SimulatedTop
from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.campaign.run import GoodCircuitFails
from dftcore.analog.defects.defect import Defect
from dftcore.analog.simulation.simulator import Simulator
from dftcore.digital.interface.electrical import core_electrics
from dftcore.digital.netlist.model import Netlist
from dftcore.progress import Progress

WITHOUT_DFT = VariantTable(name="no DFT")


@dataclass(frozen=True)
class AnalogFindings:
    chip: Chip
    """With its blocks driven by this variant's cells."""
    core_access: CoreAccess
    blocks: Mapping[str, BlockResult]
    sequences: Sequence[SequenceResult]
    key: object
    """All that they depend on."""
    effects: Mapping[str, EscapeEffects] = field(default_factory=dict)
    """For each block that has limits of its own."""

    @property
    def self_tests(self) -> dict[str, SelfTest]:
        return {name: block.self_test.test for name, block in self.blocks.items() if block.self_test}

    @property
    def broken(self) -> list[str]:
        """The measures whose given limits a good chip meets without this DFT, but not with it."""
        names = [name for block in self.blocks.values() for name in block.broken]
        return list(dict.fromkeys([*names, *(name for each in self.sequences for name in each.broken)]))

    @property
    def good_chips(self) -> ChipYield | None:
        return ChipYield.of(self.blocks.values(), self.sequences)

    @property
    def most_samples(self) -> int:
        return most_samples(self.chip.table.max_yield_samples, bool(self.self_tests), bool(self.sequences))


class AnalogStudy:
    """Checks the good chip first, since one that fails its own tests should not cost the user a long wait."""

    def __init__(self, chip: Chip, stages: Stages, simulator: Simulator) -> None:
        self.stages, self.simulator, self.sample = stages, simulator, DefectSample(chip)
        self._by_drive: dict[str, Chip] = {}
        self.chip = chip
        if chip.drive.voltage and chip.core:
            with stages.step("the core") as progress:
                self.chip = self._driven_by(chip.core.netlist(progress))
        self._baselines = {name: self._baseline(name) for name in chip.blocks}
        for sequence in chip.sequences:
            self._require_pass(sequence)

    def _driven_by(self, netlist: Netlist) -> Chip:
        """The leakage is that of the core without DFT, so that variants can share their simulations."""
        chip, core = self.chip, self.chip.core
        assert core is not None
        table, outputs = core.table, chip.connections.outputs
        resistances = core_electrics(netlist, table.liberty, outputs).drive
        if table.output_resistance:
            resistances = dict.fromkeys(outputs, (table.output_resistance, table.output_resistance))
        drive = CoreDrive(
            chip.drive.voltage, resistances, core_electrics(core.netlist(), table.liberty, ()).leakage
        )
        if repr(drive) not in self._by_drive:
            self._by_drive[repr(drive)] = chip.with_drive(drive)
        return self._by_drive[repr(drive)]

    def _baseline(self, name: str) -> Baseline | None:
        with self.stages.step(name) as progress:
            return BlockStudy(self.chip, self.chip.blocks[name], self.simulator, progress).baseline()

    @cached_property
    def _plain_top(self) -> tuple[TopLevel, SimulatedTop]:
        """Sequences run on the core without DFT, which the proof shows to be equal to each variant's."""
        design = build_design(self.chip, WITHOUT_DFT, None)
        core = design.simulated_core()
        top = top_level(design, core, (), {})
        return top, simulated_top(top, core)

    def _judge(self, circuit: SequenceCircuit, progress: Progress) -> SequenceJudge:
        return SequenceJudge(
            self.chip, circuit, circuit.template(self.chip, *self._plain_top), self.simulator, progress
        )

    def _require_pass(self, sequence: PinSequence) -> None:
        with self.stages.step(f"sequence {sequence.name}") as progress:
            circuit = SequenceCircuit.of(self.chip, WITHOUT_DFT, sequence)
            if failure := self._judge(circuit, progress).good_chip(with_yield=False).failure:
                cause = f"the defect-free chip fails the sequence '{sequence.name}': {failure}"
                error = sequence.origin.error([], cause, "Correct the limits or the sequence.")
                raise GoodCircuitFails(error.cause, error.path, error.line, error.hint)

    def assess(self, variant: VariantTable, dft: CoreDft | None) -> AnalogFindings:
        chip = self._driven_by(dft.hardware) if dft and self.chip.drive.voltage else self.chip
        core, keys = CoreAccess(chip, variant, dft), Keys(chip)
        inputs = {name: (keys.block(variant, name), self.sample.defects[name]) for name in chip.blocks}
        blocks = {name: self._block(core, name, inputs[name]) for name in chip.blocks}
        for name, block in chip.blocks.items():
            for other in block.surroundings.prefixes if blocks[name].tester.limits else ():
                blocks[other] = self._by_neighbour(core, name, other, blocks, inputs[name])
        sequences = []
        for sequence in chip.sequences:
            sequences.append(self._by_sequence(core, sequence, blocks))
            for name, results in sequences[-1].results.items():
                blocks[name] = _merged(blocks[name], results.values())
        effects = {
            name: self._effects(variant, name, baseline, _escapes(blocks[name]))
            for name, baseline in self._baselines.items()
            if baseline
        }
        findings = AnalogFindings(chip, core, blocks, sequences, (inputs, keys.sequences), effects)
        return self._settled(self._at_corners(findings, inputs))

    def _effects(
        self, variant: VariantTable, name: str, baseline: Baseline, escapes: Sequence[Defect]
    ) -> EscapeEffects:
        def find(progress: Progress) -> EscapeEffects:
            study = BlockStudy(self.chip, self.chip.blocks[name], self.simulator, progress)
            return escape_effects(study, baseline, escapes)

        inputs = Keys(self.chip).block(WITHOUT_DFT, name), escapes
        return self.stages.get("effects", f"{variant.name}: {name}", inputs, find)

    def _settled(self, findings: AnalogFindings) -> AnalogFindings:
        """With more good samples, for as long as they can settle the goal for the yield loss."""
        goal, drawn = self.chip.table.goals.yield_loss, 0
        while goal is not None and not findings.broken and (found := findings.good_chips):
            count = found.next_samples(goal, findings.most_samples)
            # A self-test counts only the samples that meet its scheme's specification, and may stay short.
            if count is None or count <= drawn:
                break
            with self.stages.step(f"{findings.core_access.variant.name}: yield") as progress:
                findings, drawn = self._with_good_chips(findings, count, progress), count
        return findings

    def _with_good_chips(self, findings: AnalogFindings, count: int, progress: Progress) -> AnalogFindings:
        chip, variant = findings.chip, findings.core_access.variant
        blocks, sequences = {}, []
        for name, block in chip.blocks.items():
            scheme = (
                block.scheme(variant.bist[name], chip.deck(variant, block)) if name in variant.bist else None
            )
            study = BlockStudy(chip, block, self.simulator, progress)
            blocks[name] = study.with_good_chips(findings.blocks[name], scheme, count)
        for sequence, result in zip(chip.sequences, findings.sequences, strict=True):
            good_chips = result.good_chips
            if result.spreads and good_chips and good_chips.samples < count:
                judge = self._judge(SequenceCircuit.of(chip, variant, sequence), progress)
                judge.good_chip(with_yield=False)
                good_chips = judge.good_chips(result.spreads, count)
            sequences.append(replace(result, good_chips=good_chips))
        return replace(findings, blocks=blocks, sequences=sequences)

    def _at_corners(self, findings: AnalogFindings, inputs: object) -> AnalogFindings:
        chip, variant = findings.chip, findings.core_access.variant
        if not chip.has_corners:
            return findings
        blocks = dict(findings.blocks)
        of_sequences = [
            self._sequence_key(SequenceCircuit.of(chip, variant, each)) for each in chip.sequences
        ]
        for name in chip.blocks:
            label, key = f"{variant.name}: {name} at the corners", (name, inputs, of_sequences)
            robust = self.stages.get("corners", label, key, partial(self._robust, findings, name))
            blocks[name] = replace(blocks[name], robust=robust)
        return replace(findings, blocks=blocks)

    def _robust(self, findings: AnalogFindings, name: str, progress: Progress) -> frozenset[str]:
        """The ids of a block's defects that one set of tests detects nominally and at each of its corners.

        Tests without corners count only for a block that has none either.
        """
        chip, variant, result = findings.chip, findings.core_access.variant, findings.blocks[name]
        owner, held = chip.blocks[name], set(result.robust)

        def left() -> list[Defect]:
            return [
                each.defect
                for each in result.results
                if each.verdict == "detected" and each.defect.id not in held
            ]

        for view in (each for each in chip.blocks.values() if each.has(owner)):
            tester, defects = findings.blocks[view.name].tester, left()
            if tester.limits and (view.plan.corners or not owner.plan.corners):
                for each in (tester, *tester.at_corners()):
                    results = each.tried_on(view, owner, defects, self.simulator, progress).results
                    defects = [found.defect for found in results if found.verdict == "detected"]
                held.update(defect.id for defect in defects)
        for sequence, found in zip(chip.sequences, findings.sequences, strict=True):
            if (
                name in found.blocks
                and not found.failure
                and (sequence.table.corners or not owner.plan.corners)
            ):
                judge = self._judge(SequenceCircuit.of(chip, variant, sequence), progress)
                judge.good_chip(with_yield=False)
                held |= judge.detected_at_corners(name, left())
        return frozenset(held)

    def _sequence_key(self, circuit: SequenceCircuit) -> object:
        template, table = circuit.template(self.chip, *self._plain_top), circuit.sequence.table
        variation = variation_key(circuit.deck, table.monte_carlo, table.corners)
        step = self.chip.table.tester.voltage_resolution
        return circuit.deck.digest, variation, step, template.key, circuit.sequence, circuit.varying

    def _block(self, core: CoreAccess, name: str, inputs: object) -> BlockResult:
        chip, variant, block = core.chip, core.variant, core.chip.blocks[name]

        def assess(progress: Progress) -> BlockResult:
            scheme = variant.bist.get(name)
            prepared = block.scheme(scheme, chip.deck(variant, block)) if scheme else None
            study = BlockStudy(chip, block, self.simulator, progress)
            return study.assess(variant, core, prepared, self._baselines[name], self.sample.defects[name])

        return self.stages.get("block", f"{variant.name}: {name}", inputs, assess)

    def _by_neighbour(
        self, core: CoreAccess, name: str, other: str, blocks: Mapping[str, BlockResult], inputs: object
    ) -> BlockResult:
        """`other`, after the tests of the block `name` have had their turn at its escapes."""
        view, owner, left = core.chip.blocks[name], core.chip.blocks[other], _escapes(blocks[other])

        def assess(progress: Progress) -> Sequence[DefectResult]:
            return blocks[name].tester.tried_on(view, owner, left, self.simulator, progress).results

        label = f"{core.variant.name}: {other}, by the tests of {name}"
        results = self.stages.get("neighbour", label, (inputs, other, left), assess) if left else ()
        return _merged(blocks[other], results, f"{name}: ")

    def _by_sequence(
        self, core: CoreAccess, sequence: PinSequence, blocks: Mapping[str, BlockResult]
    ) -> SequenceResult:
        circuit = SequenceCircuit.of(core.chip, core.variant, sequence)
        left = {name: _escapes(blocks[name]) for name in circuit.blocks}
        collapsing = [core.chip.blocks[name].table.defects.collapse for name in circuit.blocks]
        inputs = self._sequence_key(circuit), left, collapsing
        label = f"{core.variant.name}: sequence {sequence.name}"
        return self.stages.get(
            "sequence", label, inputs, lambda progress: self._judge(circuit, progress).assess(left)
        )

    def suggestions(self, findings: AnalogFindings) -> list[Suggestion]:
        return [each for name in findings.blocks for each in self._suggest(findings, name)]

    def _suggest(self, findings: AnalogFindings, name: str) -> list[Suggestion]:
        chip, core, baseline = findings.chip, findings.core_access, self._baselines[name]
        if baseline is None:
            return []

        def find(progress: Progress) -> list[Suggestion]:
            study = BlockStudy(chip, chip.blocks[name], self.simulator, progress)
            return suggest_next(study, core, findings.blocks[name], baseline)

        keys = Keys(chip)
        inputs = keys.block(core.variant, name), keys.self_tests(name), _escapes(findings.blocks[name])
        return self.stages.get("suggestions", f"next steps for {name}", inputs, find)


def _escapes(block: BlockResult) -> list[Defect]:
    return [each.defect for each in block.results if each.verdict != "detected"]


def _merged(block: BlockResult, further: Iterable[DefectResult], label: str = "") -> BlockResult:
    by_id = {each.defect.id: each for each in further}
    results = [
        either(each, by_id[each.defect.id], label) if each.defect.id in by_id else each
        for each in block.results
    ]
    return replace(block, results=results)
