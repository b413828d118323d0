"""What a variant detects in one analog block, with its switches and sensors in the circuit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import bist
from bist import BistResult, Scheme
from dftbench.chip.block import AnalogBlock
from dftbench.chip.design import bist_prefix
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.evaluation.tester_access import TesterAccess, TesterProgram
from dftcore.analog.campaign.baseline import Baseline, measure_plan, measure_yield, shown
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.campaign.run import require_pass, run_campaign
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogPlan
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator
from dftcore.analog.variation import MonteCarlo, Yield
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
class TesterResult:
    """Of the tests that a tester runs from outside."""

    program: TesterProgram
    plan: AnalogPlan
    results: Sequence[DefectResult]
    values: Mapping[str, float | None] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)
    good_chips: Yield | None = None
    warnings: Sequence[str] = ()

    @property
    def yield_loss(self) -> float | None:
        """Unknown where there are limits but the user has given no variation."""
        return self.good_chips.loss if self.good_chips else None if self.limits else 0.0


@dataclass(frozen=True)
class BlockResult:
    deck: Deck
    """The block in its bench, with all its DFT idle."""
    tester: TesterResult
    self_test: BistResult | None
    """On the defects that the tester does not detect."""
    results: Sequence[DefectResult]
    """Of both together, one per defect."""
    shifts: Sequence[MissionShift]


class BlockStudy:
    def __init__(self, chip: Chip, block: AnalogBlock, simulator: Simulator, progress: Progress) -> None:
        self.chip, self.block, self.simulator, self.progress = chip, block, simulator, progress

    def baseline(self) -> Baseline:
        """All the user's tests on the block without DFT, which has to pass them."""
        baseline = measure_plan(self.block.plan, self.block.deck, self.simulator, progress=self.progress)
        require_pass(baseline, self.block.deck)
        return baseline

    def assess(
        self,
        variant: VariantTable,
        scheme: Scheme | None,
        baseline: Baseline,
        defects: Sequence[Defect] | None = None,
    ) -> BlockResult:
        """`defects` narrows the block's list."""
        block, simulator, progress = self.block, self.simulator, self.progress
        defects = block.defects.defects if defects is None else defects
        deck = switched = self.chip.deck(variant, block)
        test = bist.design(scheme, simulator=simulator, progress=progress) if scheme else None
        if test:
            deck = test.insert(switched, prefix=bist_prefix(block.name), idle=True)
        tester = self._test(TesterAccess(self.chip, variant, block), deck, defects)
        results, self_test = list(tester.results), None
        if scheme:
            left = [index for index, result in enumerate(results) if result.verdict != "detected"]
            escapes = self._moved([defects[index] for index in left], switched)
            self_test = bist.evaluate(
                scheme, test=test, defects=escapes, count_gates=False, simulator=simulator, progress=progress
            )
            for index, result in zip(left, self_test.results, strict=True):
                results[index] = _either(results[index], result, scheme.name)
        return BlockResult(deck, tester, self_test, results, self._shifts(deck, baseline))

    def _moved(self, defects: Sequence[Defect], deck: Deck) -> list[Defect]:
        return [defect.moved(self.block.deck, self.block.members, deck) for defect in defects]

    def _test(self, reach: TesterAccess, deck: Deck, defects: Sequence[Defect]) -> TesterResult:
        program, simulator, own = reach.program, self.simulator, self.block.plan
        needs_limits = any(
            each.check and not each.has_limits for test in program.tests for each in test.measures
        )
        variation = own.monte_carlo or (MonteCarlo() if needs_limits else None)
        plan = own.model_copy(update={"tests": program.tests, "monte_carlo": variation})
        nothing = TesterResult(program, plan, [DefectResult(defect, "undetected") for defect in defects])
        if not program.setups:
            return nothing
        deck = reach.with_tester(deck)
        good = measure_plan(plan, deck, simulator, progress=self.progress)
        for name in good.failures:
            value, limit = shown(good.values[name]), good.limits[name]
            program.skipped[name] = f"with the DFT in the circuit a good block gives {value}, not {limit}"
        limits = {name: limit for name, limit in good.limits.items() if name not in program.skipped}
        if not limits:
            return nothing
        moved = self._moved(defects, deck)
        campaign = run_campaign(plan, deck, moved, simulator=simulator, limits=limits, progress=self.progress)
        results = [
            replace(result, defect=defect) for result, defect in zip(campaign.results, defects, strict=True)
        ]
        good_chips = (
            measure_yield(plan, deck, campaign.baseline, simulator, self.progress)
            if own.monte_carlo
            else None
        )
        warnings = list(dict.fromkeys((*good.warnings, *campaign.warnings)))
        return TesterResult(program, plan, results, good.values, limits, good_chips, warnings)

    def _shifts(self, deck: Deck, baseline: Baseline) -> list[MissionShift]:
        if deck is self.block.deck:
            return []
        job = Job(baseline.tests, reference=baseline.outcome, timeout=self.block.plan.timeout)
        after = self.simulator.run(deck, [job], self.progress, "normal operation")[0].values
        return [
            MissionShift(name, before, after.get(name), _margin_used(before, after.get(name), limit))
            for name, limit in baseline.limits.items()
            if (before := baseline.values[name]) is not None
        ]


def _margin_used(before: float, after: float | None, limit: Limit) -> float | None:
    if after is None:
        return None
    bound = limit.high if after > before else limit.low
    if bound is None or after == before:
        return 0.0
    return (after - before) / (bound - before) if bound != before else math.inf


def _either(tester: DefectResult, self_test: DefectResult, scheme: str) -> DefectResult:
    if self_test.verdict == "detected":
        signatures = tuple(f"{scheme} BIST: {name}" for name in self_test.detected_by)
        return replace(tester, verdict="detected", detected_by=signatures, note="")
    return (
        replace(tester, verdict="unknown", note=self_test.note) if self_test.verdict == "unknown" else tester
    )
