"""Judging defects as a tester does: by the limits on a plan's measures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.campaign.campaign import Judge
from dftcore.analog.campaign.results import DefectResult, Verdict
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.collapse import representatives
from dftcore.analog.defects.defect import Defect
from dftcore.analog.expressions import PROBE
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.plan import AnalogPlan, AnalogTest
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.simulation.simulator import Arrivals, Simulator

# The work for one point, relative to one frequency of an AC sweep. Counted, not timed, to be repeatable.
_POINT_COST = {"op": 50, "dc": 5, "ac": 1, "noise": 2, "tran": 5}


class LimitJudge(Judge[Job]):
    """Its jobs carry the limits, so the worker confirms a detection itself and can stop at the first."""

    def __init__(
        self,
        plan: AnalogPlan,
        deck: Deck,
        baseline: Baseline,
        simulator: Simulator,
        full_matrix: bool = False,
    ) -> None:
        self.plan, self.deck, self.baseline, self.simulator = plan, deck, baseline, simulator
        self._job = Job(
            _cheapest_first(baseline),
            limits=baseline.limits,
            stop_early=not full_matrix,
            confirm=plan.confirm,
            reference=baseline.outcome,
            timeout=plan.timeout,
        )

    def equivalents(self, defects: Sequence[Defect]) -> Sequence[int]:
        return collapsed(self.plan, self.deck, defects, self.baseline.tests)

    def job(self, defect: Defect) -> Job:
        return replace(self._job, defect=defect)

    def simulate(self, jobs: Iterable[Job]) -> Arrivals:
        return self.simulator.stream(self.deck, jobs)

    def decide(self, defect: Defect, outcome: Outcome) -> DefectResult:
        """Only a finished simulation can detect a defect, and only a complete set of them can miss one."""
        limits = self.baseline.limits
        doubtful = {m.name for test in self.baseline.tests for m in test.measures if m.missing == "unknown"}
        values = {
            name: value for name, value in outcome.values.items() if value is not None or name not in doubtful
        }
        failed = tuple(
            name for name, limit in limits.items() if name in values and not limit.passes(values[name])
        )
        lacking = [name for name in limits if name not in values]
        verdict: Verdict = "detected" if failed else "unknown" if lacking else "undetected"
        note = f"'{lacking[0]}' has no value" if verdict == "unknown" else ""
        return DefectResult(defect, verdict, failed, outcome.values, note)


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
