"""The campaign of an analog plan, from its baseline to its coverage."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from dftcore.analog.campaign.baseline import Baseline, check_plan, measure_plan
from dftcore.analog.campaign.campaign import Campaign
from dftcore.analog.campaign.limit_judge import LimitJudge
from dftcore.analog.campaign.results import CampaignResult
from dftcore.analog.deck.deck import Deck, DeckSource
from dftcore.analog.defects.defect import Defect
from dftcore.analog.defects.universe import DefectList, list_defects
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogPlan
from dftcore.analog.simulation.simulator import Simulator, borrowed
from dftcore.errors import DftError, InputError
from dftcore.progress import Progress, silent


class GoodCircuitFails(DftError):
    """The defect-free circuit fails its own test, so that a failing defect would prove nothing."""


def plan_defects(plan: AnalogPlan, deck: Deck) -> DefectList:
    with plan.blame("scope"):
        deck.in_scope(plan.scope)
    with plan.blame("defects"):
        listed = list_defects(deck, plan.defects, plan.scope)
        if not listed.defects:
            hint = "Sources and behavioural elements get no defects; check `scope`, `kinds` and `exclude`."
            raise InputError("there is no defect to simulate", hint=hint)
    return listed


def require_pass(baseline: Baseline, deck: Deck) -> None:
    if not baseline.limits:
        raise InputError("no measure has limits, so no defect could be detected", hint="Give one min or max.")
    if not baseline.passed:
        failures = (
            f"{name} is {baseline.outside(name, baseline.limits[name], as_numbers=True)}"
            for name in baseline.failures
        )
        hint = " ".join(
            ["Correct the limits or the test.", *(f"Note that {each}." for each in baseline.warnings)]
        )
        raise GoodCircuitFails(f"the defect-free circuit fails: {'; '.join(failures)}", deck.path, hint=hint)


def run_campaign(
    plan: AnalogPlan,
    deck: DeckSource | None = None,
    defects: Iterable[Defect] | DefectList | None = None,
    *,
    simulator: Simulator | None = None,
    limits: Mapping[str, Limit] | None = None,
    full_matrix: bool = False,
    progress: Progress = silent,
) -> CampaignResult:
    """Simulate each defect against the plan's tests.

    `deck`, `defects` and `limits` take the place of the plan's. A defect's simulation ends at its first
    failed limit, unless `full_matrix` is set.
    """
    deck = plan.load_deck(deck)
    check_plan(plan, deck)
    listed = plan_defects(plan, deck) if defects is None else defects
    listed = listed if isinstance(listed, DefectList) else DefectList(tuple(listed))
    with borrowed(simulator) as simulator:
        baseline = measure_plan(plan, deck, simulator, limits=limits, needs_limits=True, progress=progress)
        require_pass(baseline, deck)
        judge = LimitJudge(plan, deck, baseline, simulator, full_matrix)
        campaign = Campaign(judge, listed.defects, progress)
        results = campaign.sample(plan.sampling) if plan.sampling else campaign.run()
    warnings = (*listed.notes, *baseline.warnings, *campaign.warnings())
    confidence = plan.sampling.confidence if plan.sampling else 0.95
    return CampaignResult(
        tuple(results), baseline, listed.excluded, warnings, len(listed.defects), confidence
    )
