"""The defect campaign, which is the same whatever kind of test judges the defects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.campaign.sampling import draw_until_narrow
from dftcore.analog.defects.defect import Defect
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.plan import Sampling
from dftcore.analog.simulation.simulator import Arrivals, collect
from dftcore.progress import Progress, silent

JobT = TypeVar("JobT")
_HEAVY_SHARE = 0.25


class Judge(ABC, Generic[JobT]):
    """One kind of test: what to simulate for a defect, and what the outcome means.

    A job is whatever `simulate` takes, such as a `Job` for ngspice.
    """

    @abstractmethod
    def job(self, defect: Defect) -> JobT:
        """What to simulate for this defect."""

    @abstractmethod
    def simulate(self, jobs: Iterable[JobT]) -> Arrivals:
        """Run the jobs, in any order. A simulation without an answer is an outcome with an error."""

    @abstractmethod
    def decide(self, defect: Defect, outcome: Outcome) -> DefectResult:
        """The verdict. The campaign adds the outcome's retries to the note; an error replaces the note."""

    def equivalents(self, defects: Sequence[Defect]) -> Sequence[int]:
        """For each defect, the index of the first that this test cannot tell from it."""
        return range(len(defects))

    def confirmation(self) -> Callable[[Defect], JobT] | None:
        """What makes the more exact job that checks a detection, or None if detections stand as they are."""
        return None


class Campaign(Generic[JobT]):
    """Judges a list of defects, whole or in batches. Each set of equivalent ones is simulated once."""

    def __init__(
        self,
        judge: Judge[JobT],
        defects: Sequence[Defect],
        progress: Progress = silent,
        stage: str = "simulating defects",
    ) -> None:
        self.judge, self.defects, self.progress, self.stage = judge, defects, progress, stage
        self._leaders = judge.equivalents(defects)
        self._judged: dict[int, DefectResult] = {}
        self._reported: dict[int, DefectResult] = {}

    def run(self, indices: Iterable[int] | None = None) -> list[DefectResult]:
        """The results of the defects at these indices, by default of all. None is simulated twice."""
        chosen = range(len(self.defects)) if indices is None else list(indices)
        fresh = sorted({self._leaders[index] for index in chosen} - self._judged.keys())
        before = len(self._judged)

        def count_on(stage: str, done: int, total: int) -> None:
            # Nobody knows yet how many batches will follow.
            self.progress(stage, before + done, before + total if indices is None else 0)

        results = self._decide(fresh, self.judge.job, count_on, self.stage)
        self._judged |= results | self._overturned(results, self.progress if indices is None else silent)
        self._reported |= {index: self._result(index) for index in chosen}
        return [self._reported[index] for index in chosen]

    def sample(self, settings: Sampling) -> list[DefectResult]:
        """The results of defects drawn by weight, until the coverage is known as well as `settings` ask."""
        if not self.defects:
            return []

        def detects(batch: Sequence[int]) -> dict[int, bool]:
            return {
                index: result.verdict == "detected"
                for index, result in zip(batch, self.run(batch), strict=True)
            }

        draws = draw_until_narrow([defect.weight for defect in self.defects], settings, detects)
        return [replace(self._reported[index], draws=draws[index]) for index in sorted(draws)]

    def warnings(self) -> list[str]:
        """What a reader of the results so far should know."""
        if not self._reported:
            return []
        warnings = []
        if damped := sum("with damping" in result.note for result in self._reported.values()):
            warnings.append(
                f"{damped} defects stalled the solver, often a sign of oscillation, and were judged with "
                "numerical damping, which hides it; their notes say which"
            )
        heaviest = max(self.defects, key=lambda defect: defect.weight)
        whole = sum(defect.weight for defect in self.defects)
        if len(self.defects) > 20 and heaviest.weight > _HEAVY_SHARE * whole:
            warnings.append(
                f"'{heaviest.id}' alone has {heaviest.weight / whole:.0%} of the weight: if it is wiring or "
                'part of the bench, exclude it; for a board, set weights = "uniform"'
            )
        return warnings

    def _decide(
        self, indices: Sequence[int], job: Callable[[Defect], JobT], progress: Progress, stage: str
    ) -> dict[int, DefectResult]:
        if not indices:
            return {}
        defects = [self.defects[index] for index in indices]

        def keep(place: int, outcome: Outcome) -> DefectResult:
            result = self.judge.decide(defects[place], outcome)
            notes = [
                f"{test}: with {run.retried_with}" for test, run in outcome.runs.items() if run.retried_with
            ]
            return replace(result, note="; ".join(filter(None, [*notes, outcome.error or result.note])))

        results = collect(self.judge.simulate(map(job, defects)), keep, len(defects), progress, stage)
        return dict(zip(indices, results, strict=True))

    def _overturned(self, results: dict[int, DefectResult], progress: Progress) -> dict[int, DefectResult]:
        """The detections that a more exact run passes. One that gives no answer overturns nothing."""
        detected = [index for index, result in results.items() if result.verdict == "detected"]
        if not detected or (job := self.judge.confirmation()) is None:
            return {}
        checks = self._decide(detected, job, progress, "confirming detections")
        return {index: check for index, check in checks.items() if check.verdict == "undetected"}

    def _result(self, index: int) -> DefectResult:
        leader = self._judged[self._leaders[index]]
        same_as = None if self._leaders[index] == index else leader.defect.id
        return replace(leader, defect=self.defects[index], same_as=same_as)
