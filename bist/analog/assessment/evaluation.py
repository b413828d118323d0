"""What a self-test is worth: its coverage, its yield loss and its cost."""

from __future__ import annotations

import os
from collections.abc import Sequence

from bist.analog.assessment.mission_mode import normal_effect
from bist.analog.assessment.own_defects import own_defects
from bist.analog.assessment.result import BistResult, Yield
from bist.analog.lab import INSTANCE, NOMINAL, Case, Lab
from bist.analog.plan import BistPlan
from bist.analog.registry import prepare
from bist.analog.scheme import Scheme
from bist.analog.selftest import SelfTest
from bist.analog.simulation import run_cases
from bist.analog.windows import design, open_lab
from dftcore.analog import Defect, DefectResult, Simulator, list_defects
from dftcore.analog.campaign.results import Verdict
from dftcore.analog.defects.collapse import representatives
from dftcore.progress import Progress, silent


def evaluate(
    plan: Scheme | BistPlan | str | os.PathLike[str],
    *,
    test: SelfTest | None = None,
    defects: Sequence[Defect] | None = None,
    count_gates: bool = True,
    simulator: Simulator | None = None,
    progress: Progress = silent,
) -> BistResult:
    """Design a plan's self-test, unless `test` is given, and simulate it on defects and on good chips.

    `defects` stands in for the list that the plan's table [defects] gives. Without `count_gates`, the
    read-out is not synthesized.
    """
    scheme = plan if isinstance(plan, Scheme) else prepare(plan)
    settings, block = scheme.plan, scheme.block
    if defects is None:
        defects = list_defects(block.deck, settings.defects, block.scope).defects
    with open_lab(scheme, simulator, progress) as lab:
        test = test or design(scheme, simulator=lab.simulator, progress=progress)
        in_bist = own_defects(test, settings.defects) if settings.bist_defects else []
        return BistResult(
            test=test,
            nominal=run_cases(lab, test, [NOMINAL])[0].values(test),
            results=_campaign(lab, test, defects, "defects in the block"),
            bist_results=_campaign(lab, test, in_bist, "defects in the test circuitry"),
            good_chips=_yield(lab, test),
            normal=normal_effect(lab, test),
            readout_gates=_gates(test) if count_gates else None,
            figures=scheme.characterise(lab, test),
            goals=settings.goals,
        )


def _gates(test: SelfTest) -> float:
    from bist.analog.assessment.area import readout_gates

    return readout_gates(test)


def _campaign(lab: Lab, test: SelfTest, defects: Sequence[Defect], stage: str) -> list[DefectResult]:
    """Equivalent defects are simulated once; they are found in the circuit with its switches in."""
    deck = test.insert(idle=True)
    watched = [deck.net(f"{INSTANCE}.{sense.node}") for sense in test.senses.values()]
    leaders = representatives(
        deck, [defect.moved(test.block.deck, test.block.scope, deck) for defect in defects], watched
    )
    distinct = sorted(set(leaders))
    readings = dict(
        zip(distinct, run_cases(lab, test, [Case(defects[n]) for n in distinct], stage), strict=True)
    )
    results = []
    for defect, reading in zip(defects, map(readings.__getitem__, leaders), strict=True):
        if reading.verdict is None:
            results.append(DefectResult(defect, "unknown", (), {}, reading.error or ""))
        else:
            verdict: Verdict = "undetected" if reading.verdict.passed else "detected"
            results.append(DefectResult(defect, verdict, reading.verdict.failed, reading.values(test), ""))
    return results


def _yield(lab: Lab, test: SelfTest) -> Yield:
    """On the samples that follow those which set the windows."""
    variation = lab.plan.monte_carlo
    indices = range(variation.samples, variation.samples + variation.yield_samples)
    good = [
        index for index, is_good in zip(indices, lab.scheme.conforming(lab, indices), strict=True) if is_good
    ]
    readings = run_cases(lab, test, [Case(sample=index) for index in good], "Monte Carlo for the yield")
    failed = sum(not reading.verdict.passed for reading in readings if reading.verdict)
    unknown = sum(reading.verdict is None for reading in readings)
    values = [reading.values(test) for reading in readings if reading.verdict]
    return Yield(len(good), failed, unknown, {name: [each[name] for each in values] for name in test.samples})
