"""What a variant detects in one analog block, with its switches and sensors in the circuit."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import bist
from bist import BistResult, Scheme
from bist.analog.assessment.evaluation import good_chips
from bist.analog.assessment.judge import SelfTestJudge
from bist.analog.lab import NOMINAL, Lab
from bist.analog.simulation import run_cases
from dftbench.chip.block import AnalogBlock
from dftbench.chip.design import bist_prefix
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.evaluation.analog.core_access import CoreAccess, OutOfReach
from dftbench.evaluation.analog.resolution import margin_limits, with_resolution
from dftbench.evaluation.analog.tester import TesterResult, prepare_tester, with_figure_limits, with_figures
from dftbench.evaluation.analog.tester_access import TesterAccess
from dftcore.analog.campaign.baseline import Baseline, measure_corners, measure_plan
from dftcore.analog.campaign.campaign import Campaign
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
    broken: Mapping[str, str] = field(default_factory=dict)
    """The measures that the idle DFT moves outside a given limit, each with what it then gives."""
    robust: frozenset[str] = frozenset()
    """The ids of the defects that are known to be detected at every corner too."""


class BlockStudy:
    def __init__(self, chip: Chip, block: AnalogBlock, simulator: Simulator, progress: Progress) -> None:
        self.chip, self.block, self.simulator, self.progress = chip, block, simulator, progress
        self.dacs = [each for each in chip.converters if each.table.is_dac and each.block == block.name]

    def baseline(self) -> Baseline | None:
        """All the user's tests on the block without DFT, which has to pass them. None if it has no test."""
        block = self.block
        if not block.plan.tests:
            return None
        plan = block.plan.model_copy(
            update={"tests": with_resolution(block.plan.tests, self.chip.table.tester)}
        )
        baseline = measure_plan(plan, block.deck, self.simulator, progress=self.progress)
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
        at_corners = _scheme_at_corners(scheme, block) if scheme else {}
        corners = list(at_corners.values())
        test = (
            bist.design(scheme, corners=corners, simulator=simulator, progress=progress) if scheme else None
        )
        if test:
            deck = test.insert(switched, prefix=bist_prefix(block.name), idle=True)
        reach = TesterAccess(self.chip, variant, block, core)
        idle = self._with_idle_dft(deck, baseline)
        broken = self._broken(idle) if idle else {}
        tester = prepare_tester(reach, deck, self.dacs, self.chip.table.tester, broken, simulator, progress)
        tester = tester.tried_on(block, block, defects, simulator, progress)
        results, self_test, robust = list(tester.results), None, frozenset[str]()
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
            if not obstacle:
                caught = {
                    each.defect.id: defects[i].id for i, each in zip(left, self_test.results, strict=True)
                }
                held, trouble = self._self_test_at_corners(at_corners, self_test)
                robust = frozenset(caught[each.id] for each in held)
                tester = replace(tester, warnings=[*tester.warnings, *trouble])
        has_moved = broken or deck is not block.deck
        shifts = _shifts(block, baseline, idle) if baseline and idle and has_moved else []
        return BlockResult(deck, tester, self_test, results, shifts, broken, robust)

    def _self_test_at_corners(
        self, schemes: Mapping[str, Scheme], nominal: BistResult
    ) -> tuple[list[Defect], list[str]]:
        """The defects that it detects at every corner too, and a warning if a good block fails at one."""
        held = [each.defect for each in nominal.results if each.verdict == "detected"]
        for name, scheme in schemes.items():
            lab = Lab(scheme, self.simulator, self.progress)
            test = replace(nominal.test, block=scheme.block, rails=lab.rails)
            verdict = run_cases(lab, test, [NOMINAL])[0].verdict
            if not (verdict and verdict.passed):
                return [], [f"a good block fails its self-test at the corner '{name}'"]
            results = Campaign(SelfTestJudge(lab, test), held, self.progress, f"the corner '{name}'").run()
            held = [each.defect for each in results if each.verdict == "detected"]
        return held, []

    def with_good_chips(self, result: BlockResult, scheme: Scheme | None, count: int) -> BlockResult:
        """With at least `count` samples behind each yield loss that has any."""
        tester, self_test = result.tester, result.self_test
        if tester.good_chips and tester.good_chips.samples < count:
            tester = tester.with_good_chips(count, self.simulator, self.progress)
        if scheme and self_test and self_test.good_chips.samples < count:
            lab = Lab(scheme, self.simulator, self.progress)
            self_test = replace(self_test, good_chips=good_chips(scheme, lab, self_test.test, count))
        return replace(result, tester=tester, self_test=self_test)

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

    def _with_idle_dft(self, deck: Deck, baseline: Baseline | None) -> Baseline | None:
        """The user's measures in normal operation. Scan alone can move them, by the cells that drive it."""
        if baseline is None or (deck is self.block.deck and not self.block.surroundings.level_sources):
            return None
        plan, tests = self.block.plan, baseline.tests
        job = Job(tests, reference=baseline.outcome, timeout=plan.timeout)
        after = self.simulator.run(deck, [job], self.progress, "normal operation")[0].values
        corners = measure_corners(plan, deck, tests, self.simulator, self.progress)
        return replace(
            baseline,
            values=with_figures(after, self.dacs),
            corners={name: with_figures(each.values, self.dacs) for name, each in corners.items()},
        )

    def _broken(self, idle: Baseline) -> dict[str, str]:
        given = {each.name for each in self.block.plan.measures if each.has_limits}
        given.update(name for dac in self.dacs for name in dac.limits)
        return {name: idle.outside(name, idle.limits[name]) for name in idle.failures if name in given}


def _scheme_at_corners(scheme: Scheme, block: AnalogBlock) -> dict[str, Scheme]:
    schemes = {}
    for name, deck in block.plan.corner_decks(scheme.block.deck).items():
        schemes[name] = copy.copy(scheme)
        schemes[name].block = replace(scheme.block, deck=deck)
    return schemes


def _shifts(block: AnalogBlock, baseline: Baseline, idle: Baseline) -> list[MissionShift]:
    after = idle.values
    return [
        MissionShift(name, before, after.get(name), margin_used(before, after.get(name), limit))
        for name, limit in margin_limits(block, baseline).items()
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
