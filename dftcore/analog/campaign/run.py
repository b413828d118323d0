"""A defect campaign from start to end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from dftcore.analog.campaign.baseline import Baseline, check_plan, measure_plan, shown
from dftcore.analog.campaign.results import CampaignResult, DefectResult, Verdict
from dftcore.analog.campaign.sampling import draw_until_narrow
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.collapse import representatives
from dftcore.analog.defects.defect import Defect
from dftcore.analog.defects.universe import DefectList, list_defects
from dftcore.analog.expressions import PROBE
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogPlan, AnalogTest
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.simulation.simulator import Simulator, borrowed
from dftcore.errors import DftError, InputError
from dftcore.progress import Progress, silent

# The work for one point, relative to one frequency of an AC sweep. Counted, not timed, to be repeatable.
_POINT_COST = {"op": 50, "dc": 5, "ac": 1, "noise": 2, "tran": 5}
_HEAVY_SHARE = 0.25


class GoodCircuitFails(DftError):
    """The defect-free circuit fails its own test, so that a failing defect would prove nothing."""


def _cheapest_first(baseline: Baseline) -> list[AnalogTest]:
    """A test still comes after those whose measures it uses."""

    def cost(test: AnalogTest) -> float:
        return (
            baseline.outcome.runs[test.name].points
            * _POINT_COST[test.analysis.lower().split()[0].lstrip(".")]
        )

    home = {measure.name.lower(): test.name for test in baseline.tests for measure in test.measures}
    position = {test.name: index for index, test in enumerate(baseline.tests)}
    waiting, ordered = sorted(baseline.tests, key=cost), dict[str, AnalogTest]()
    while waiting:
        for test in waiting:
            used = {home[name] for measure in test.measures for name in measure.reading.names if name in home}
            if all(other in ordered or position[other] >= position[test.name] for other in used):
                break
        waiting.remove(test)
        ordered[test.name] = test
    return list(ordered.values())


def judge(defect: Defect, outcome: Outcome, baseline: Baseline) -> DefectResult:
    """Only a finished simulation can detect a defect, and only a complete set of them can miss one."""
    doubtful = {m.name for test in baseline.tests for m in test.measures if m.missing == "unknown"}
    values = {
        name: value for name, value in outcome.values.items() if value is not None or name not in doubtful
    }
    failed = tuple(
        name for name, limit in baseline.limits.items() if name in values and not limit.passes(values[name])
    )
    lacking = [name for name in baseline.limits if name not in values]
    verdict: Verdict = "detected" if failed else "unknown" if lacking else "undetected"
    notes = [f"{test}: with {run.retried_with}" for test, run in outcome.runs.items() if run.retried_with]
    if outcome.error or verdict == "unknown":
        notes.append(outcome.error or f"'{lacking[0]}' has no value")
    return DefectResult(defect, verdict, failed, outcome.values, "; ".join(notes))


def collapsed(
    plan: AnalogPlan, deck: Deck, defects: Sequence[Defect], tests: Sequence[AnalogTest]
) -> Sequence[int]:
    """For each defect, the index of the one that is simulated for it."""
    if not plan.defects.collapse:
        return range(len(defects))
    watched = {deck.net(net) for test in tests for measure in test.measures for net in measure.nets}
    for test in tests:
        watched.update(Compiler(deck).analysis(test).output)
        # A new waveform or formula may read further nets.
        formulas = " ".join(text for text in test.sources.values() if isinstance(text, str))
        watched.update(deck.nets if PROBE.search(formulas.lower()) else ())
    return representatives(deck, defects, watched)


class _Campaign:
    """Simulates defects by index, each set of equivalent ones once."""

    def __init__(
        self, plan: AnalogPlan, deck: Deck, defects: Sequence[Defect], baseline: Baseline, full_matrix: bool
    ) -> None:
        self.deck, self.defects, self.baseline = deck, defects, baseline
        self.leaders = collapsed(plan, deck, defects, baseline.tests)
        self.job = Job(
            _cheapest_first(baseline),
            limits=baseline.limits,
            stop_early=not full_matrix,
            confirm=plan.confirm,
            reference=baseline.outcome,
            timeout=plan.timeout,
        )
        self.judged: dict[int, DefectResult] = {}

    def simulate(
        self, simulator: Simulator, indices: Iterable[int], progress: Progress, is_all: bool
    ) -> None:
        fresh = sorted({self.leaders[index] for index in indices} - self.judged.keys())
        jobs = (replace(self.job, defect=self.defects[index]) for index in fresh)
        progress("simulating defects", len(self.judged), len(fresh) * is_all)
        with closing(simulator.stream(self.deck, jobs)) as outcomes:
            for place, outcome in outcomes:
                self.judged[fresh[place]] = judge(self.defects[fresh[place]], outcome, self.baseline)
                progress("simulating defects", len(self.judged), len(fresh) * is_all)

    def result(self, index: int, draws: int = 0) -> DefectResult:
        leader = self.judged[self.leaders[index]]
        same_as = None if self.leaders[index] == index else leader.defect.id
        return replace(leader, defect=self.defects[index], same_as=same_as, draws=draws)


def _warnings(results: Sequence[DefectResult], defects: Sequence[Defect]) -> Iterator[str]:
    if damped := sum("with damping" in result.note for result in results):
        yield (
            f"{damped} defects stalled the solver, often a sign of oscillation, and were judged with "
            "numerical damping, which hides it; their notes say which"
        )
    heaviest, whole = max(defects, key=lambda defect: defect.weight), sum(defect.weight for defect in defects)
    if len(defects) > 20 and heaviest.weight > _HEAVY_SHARE * whole:
        yield (
            f"'{heaviest.id}' alone has {heaviest.weight / whole:.0%} of the weight: if it is wiring or "
            'part of the bench, exclude it; for a board, set weights = "uniform"'
        )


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
            f"{name} is {shown(baseline.values[name])}, not {baseline.limits[name]}"
            for name in baseline.failures
        )
        hint = " ".join(
            ["Correct the limits or the test.", *(f"Note that {each}." for each in baseline.warnings)]
        )
        raise GoodCircuitFails(f"the defect-free circuit fails: {'; '.join(failures)}", deck.path, hint=hint)


def run_campaign(
    plan: AnalogPlan,
    deck: Any = None,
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
        campaign = _Campaign(plan, deck, listed.defects, baseline, full_matrix)
        everything = range(len(listed.defects))
        if plan.sampling and everything:

            def detects(batch: Sequence[int]) -> dict[int, bool]:
                campaign.simulate(simulator, batch, progress, is_all=False)
                return {index: campaign.result(index).verdict == "detected" for index in batch}

            draws = draw_until_narrow([defect.weight for defect in listed.defects], plan.sampling, detects)
            results = [campaign.result(index, draws[index]) for index in sorted(draws)]
        else:
            campaign.simulate(simulator, everything, progress, is_all=True)
            results = [campaign.result(index) for index in everything]
    warnings = (*baseline.warnings, *(_warnings(results, listed.defects) if results else ()))
    confidence = plan.sampling.confidence if plan.sampling else 0.95
    return CampaignResult(tuple(results), baseline, listed.excluded, warnings, len(everything), confidence)
