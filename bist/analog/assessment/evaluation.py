"""What a self-test is worth: its coverage, its yield loss and its cost."""

from __future__ import annotations

import os
from collections.abc import Sequence

from bist.analog.assessment.judge import SelfTestJudge
from bist.analog.assessment.mission_mode import normal_effect
from bist.analog.assessment.own_defects import own_defects
from bist.analog.assessment.result import BistResult
from bist.analog.lab import NOMINAL, Case, Lab
from bist.analog.plan import BistPlan
from bist.analog.registry import prepare
from bist.analog.scheme import Scheme
from bist.analog.selftest import SelfTest
from bist.analog.simulation import run_cases
from bist.analog.windows import design
from dftcore.analog import Defect, Simulator, list_defects
from dftcore.analog.campaign.campaign import Campaign
from dftcore.analog.simulation.simulator import borrowed
from dftcore.analog.variation import Yield, held_out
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
    notes: Sequence[str] = ()
    if defects is None:
        listed = list_defects(block.deck, settings.defects, block.scope)
        defects, notes = listed.defects, listed.notes
    with borrowed(simulator) as simulator:
        lab = Lab(scheme, simulator, progress)
        test = test or design(scheme, simulator=simulator, progress=progress)
        judge = SelfTestJudge(lab, test)
        in_block = Campaign(judge, defects, progress, "defects in the block")
        own = own_defects(test, settings.defects) if settings.bist_defects else []
        nominal = run_cases(lab, test, [NOMINAL])[0].values(test)
        results = in_block.run()
        bist_results = Campaign(judge, own, progress, "defects in the test circuitry").run()
        return BistResult(
            test=test,
            nominal=nominal,
            results=results,
            bist_results=bist_results,
            good_chips=good_chips(scheme, lab, test, settings.monte_carlo.yield_samples),
            normal=normal_effect(lab, test),
            readout_gates=_gates(test) if count_gates else None,
            figures=scheme.characterise(lab, test),
            goals=settings.goals,
            warnings=(*notes, *judge.warnings, *in_block.warnings()),
        )


def _gates(test: SelfTest) -> float:
    from bist.analog.assessment.area import readout_gates

    return readout_gates(test)


def good_chips(scheme: Scheme, lab: Lab, test: SelfTest, count: int) -> Yield:
    """On the samples that follow those which set the windows."""
    indices = held_out(lab.plan.monte_carlo, count)
    good = [index for index, is_good in zip(indices, scheme.conforming(lab, indices), strict=True) if is_good]
    readings = run_cases(lab, test, [Case(sample=index) for index in good], "Monte Carlo for the yield")
    passed = [reading.verdict.passed if reading.verdict else None for reading in readings]
    values = [reading.values(test) for reading in readings if reading.verdict]
    return Yield.of(passed, {name: [each[name] for each in values] for name in test.samples})
