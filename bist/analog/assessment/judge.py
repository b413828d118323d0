"""Judging defects as a self-test does: by the verdict in its register."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from bist.analog.lab import INSTANCE, Case, Lab
from bist.analog.selftest import SelfTest
from bist.analog.simulation import bench_of, read_out
from dftcore.analog import Defect, DefectResult, Job, Outcome
from dftcore.analog.campaign.campaign import Judge
from dftcore.analog.defects.collapse import representatives
from dftcore.analog.simulation.jobs import StrictJob
from dftcore.analog.simulation.simulator import Arrivals


class SelfTestJudge(Judge[Job]):
    def __init__(self, lab: Lab, test: SelfTest) -> None:
        self.lab, self.test, self.bench = lab, test, bench_of(lab, test)
        self.warnings: list[str] = []

    def equivalents(self, defects: Sequence[Defect]) -> Sequence[int]:
        """They are found in the circuit with its switches in."""
        if not self.lab.plan.defects.collapse:
            return super().equivalents(defects)
        deck, block = self.test.insert(idle=True), self.test.block
        watched = [deck.net(f"{INSTANCE}.{sense.node}") for sense in self.test.senses.values()]
        return representatives(deck, [each.moved(block.deck, block.scope, deck) for each in defects], watched)

    def job(self, defect: Defect) -> Job:
        return self.bench.job(Case(defect))

    def simulate(self, jobs: Iterable[Job]) -> Arrivals:
        return self.lab.simulator.stream(self.bench.deck, jobs)

    def decide(self, defect: Defect, outcome: Outcome) -> DefectResult:
        reading = read_out(self.test, self.bench.waves(outcome))
        if reading.verdict is None:
            return DefectResult(defect, "unknown")
        failed = reading.verdict.failed
        return DefectResult(defect, "detected" if failed else "undetected", failed, reading.values(self.test))

    def confirmation(self) -> Callable[[Defect], Job] | None:
        if not (self.lab.plan.confirm and self._passes_strictly):
            return None
        return lambda defect: StrictJob.of(self.job(defect))

    @cached_property
    def _passes_strictly(self) -> bool:
        """Tighter tolerances count only if the defect-free block still passes with them."""
        [outcome] = self.lab.simulator.run(self.bench.deck, [StrictJob.of(self.bench.job(Case()))])
        verdict = read_out(self.test, self.bench.waves(outcome)).verdict
        if verdict and verdict.passed:
            return True
        trouble = f"fails on {', '.join(verdict.failed)}" if verdict else "gives no answer"
        self.warnings.append(
            f"detections are not confirmed, since with tighter tolerances the defect-free block {trouble}"
        )
        return False
