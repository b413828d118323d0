"""What a variant detects in one analog block, with its switches and sensors in the circuit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import bist
from bist import BistResult, Scheme
from dftbench.chip.block import AnalogBlock
from dftbench.chip.design import bist_prefix
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.evaluation.analog.core_access import CoreAccess, OutOfReach
from dftbench.evaluation.analog.tester import TesterResult, prepare_tester, with_figure_limits, with_figures
from dftbench.evaluation.analog.tester_access import TesterAccess
from dftcore.analog.campaign.baseline import Baseline, measure_plan
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.campaign.run import require_pass
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator
from dftcore.progress import Progress


@dataclass(frozen=True)
class MissionShift:
    """One of the user's measures without DFT and with it idle."""

    measure: str
    before: float
    after: float | None
    margin_used: float | None
    """The move as a share of the distance to the limit that it goes towards."""


@dataclass(frozen=True)
class BlockResult:
    deck: Deck
    """The block in its bench, with all its DFT idle."""
    tester: TesterResult
    self_test: BistResult | None
    """On the defects that the tester does not detect."""
    results: Sequence[DefectResult]
    """Of all the variant's tests together, one per defect."""
    shifts: Sequence[MissionShift]


class BlockStudy:
    def __init__(self, chip: Chip, block: AnalogBlock, simulator: Simulator, progress: Progress) -> None:
        self.chip, self.block, self.simulator, self.progress = chip, block, simulator, progress
        self.dacs = [each for each in chip.converters if each.table.is_dac and each.block == block.name]

    def baseline(self) -> Baseline | None:
        """All the user's tests on the block without DFT, which has to pass them. None if it has no test."""
        block = self.block
        if not block.plan.tests:
            return None
        baseline = measure_plan(block.plan, block.deck, self.simulator, progress=self.progress)
        baseline = with_figure_limits(baseline, self.dacs)
        require_pass(baseline, block.deck)
        return baseline

    def assess(
        self,
        variant: VariantTable,
        core: CoreAccess,
        scheme: Scheme | None,
        baseline: Baseline | None,
        defects: Sequence[Defect],
    ) -> BlockResult:
        block, simulator, progress = self.block, self.simulator, self.progress
        deck = switched = self.chip.deck(variant, block)
        test = bist.design(scheme, simulator=simulator, progress=progress) if scheme else None
        if test:
            deck = test.insert(switched, prefix=bist_prefix(block.name), idle=True)
        reach = TesterAccess(self.chip, variant, block, core)
        tester = prepare_tester(reach, deck, self.dacs, simulator, progress)
        tester = tester.tried_on(block, block, defects, simulator, progress)
        results, self_test = list(tester.results), None
        if scheme:
            left = [index for index, result in enumerate(results) if result.verdict != "detected"]
            if obstacle := self._obstacle_to_self_test(core):
                left, tester = [], replace(tester, warnings=[*tester.warnings, obstacle])
            escapes = [block.defect_of(block, defects[index], switched) for index in left]
            self_test = bist.evaluate(
                scheme, test=test, defects=escapes, count_gates=False, simulator=simulator, progress=progress
            )
            for index, result in zip(left, self_test.results, strict=True):
                results[index] = either(results[index], result, f"{scheme.name} BIST: ")
        return BlockResult(deck, tester, self_test, results, self._shifts(deck, baseline))

    def _obstacle_to_self_test(self, core: CoreAccess) -> str | None:
        """A self-test is designed for the levels at which the core's outputs rest."""
        around = self.block.surroundings
        levels = {bit: level for bit, level in around.resting.items() if bit in around.coupled}
        try:
            if levels:
                core.action(levels)
        except OutOfReach as reason:
            return f"its self-test earns nothing, since {reason}"
        return None

    def _shifts(self, deck: Deck, baseline: Baseline | None) -> list[MissionShift]:
        if deck is self.block.deck or baseline is None:
            return []
        job = Job(baseline.tests, reference=baseline.outcome, timeout=self.block.plan.timeout)
        after = self.simulator.run(deck, [job], self.progress, "normal operation")[0].values
        after = with_figures(after, self.dacs)
        return [
            MissionShift(name, before, after.get(name), margin_used(before, after.get(name), limit))
            for name, limit in baseline.limits.items()
            if (before := baseline.values[name]) is not None
        ]


def margin_used(before: float, after: float | None, limit: Limit) -> float | None:
    if after is None:
        return None
    bound = limit.high if after > before else limit.low
    if bound is None or after == before:
        return 0.0
    return (after - before) / (bound - before) if bound != before else math.inf


def either(first: DefectResult, second: DefectResult, label: str = "") -> DefectResult:
    """The result of a defect that `first` does not detect, after one more test. `label` names that test."""
    if second.verdict == "detected":
        names = tuple(label + name for name in second.detected_by)
        return replace(first, verdict="detected", detected_by=names, note=second.note)
    return replace(first, verdict="unknown", note=second.note) if second.verdict == "unknown" else first
