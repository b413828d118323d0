"""Packs faults into few patterns: while generating them, and again afterwards."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dftcore.digital.atpg import proofs
from dftcore.digital.atpg.cover import fault_table, set_cover
from dftcore.digital.atpg.searcher import Limits, Searcher
from dftcore.digital.circuit.model import Array
from dftcore.digital.faults.base import Problem
from dftcore.digital.kernels.layout import NONE
from dftcore.digital.kernels.solver import FOUND
from dftcore.digital.simulation.patterns import fill_randomly
from dftcore.digital.simulation.ppsfp import (
    FaultSimulator,
    Packed,
    bit_counts,
    detection_counts,
    detection_words,
    unpack_lanes,
)
from dftcore.progress import Progress


@dataclass(frozen=True)
class CompactionEffort:
    """Work is counted in the search's ticks, so that a result does not depend on the machine."""

    joining: Limits
    """For a fault that joins a pattern."""
    pattern_ticks: int
    pattern_ticks_per_node: int
    sweeps: int
    patience: int
    """Static compaction ends after this many sweeps in a row that gain nothing."""
    sweep_ticks: int
    """It starts no further sweep past this much work."""
    sat_conflicts: int


EFFORTS = {
    "normal": CompactionEffort(Limits(10, 1000), 100_000, 12, 4, 2, 120_000_000, proofs.SAT_CONFLICTS),
    "high": CompactionEffort(
        Limits(50, 5000), 2_000_000, 60, 40, 8, 3_000_000_000, 25 * proofs.SAT_CONFLICTS
    ),
}

_AS_IS = Limits(conflicts=0, cone=32, as_is=True)


def _last_bit(table: Array) -> Array:
    """Per row, the number of the highest bit that is set. There must be one."""
    word = table.shape[1] - 1 - (table[:, ::-1] != 0).argmax(axis=1)
    bits = unpack_lanes(table[np.arange(len(table)), word][:, None])
    return 64 * word + 63 - bits[:, ::-1].argmax(axis=1)


class Compactor:
    def __init__(
        self, problem: Problem, targets: Array, effort: CompactionEffort, seed: int, progress: Progress
    ) -> None:
        """Finds out which targets have a test, and ranks those by how few patterns detect them."""
        self.problem, self.effort, self.progress = problem, effort, progress
        self.verdicts = proofs.decide(
            problem, targets, effort.sat_conflicts, progress, "Finding hard faults", seed
        )
        self.testable = targets[self.verdicts.outcome[targets] == FOUND]
        hits = detection_counts(problem, self.verdicts.patterns, self.testable)
        self.hardest_first = self.testable[np.lexsort((-self.verdicts.size[self.testable], hits))]
        self.random = np.random.default_rng([seed, 1])
        self.searcher = Searcher(problem)
        self.simulator = FaultSimulator(problem.graph, problem.targets, problem.graph.has_unknowns)
        self.fault = problem.targets["fault"].astype(np.intp)
        self.budget = effort.pattern_ticks + effort.pattern_ticks_per_node * len(problem.graph.nodes)
        self._covered = np.zeros(self.fault.max(initial=0) + 1, bool)
        self._live = self.testable
        self._first = np.zeros(len(self.fault), np.int32)
        self._patterns: list[Array] = []

    def _start_over(self) -> None:
        self._covered[:], self._first[:], self._live, self._patterns = False, NONE, self.testable, []

    def _uncovered(self, targets: Array) -> Array:
        return targets[~self._covered[self.fault[targets]]]

    def _fill_and_keep(self, candidates: Array) -> None:
        """Let candidates join the searcher's pattern; then keep it, and drop the faults that it detects."""
        self.searcher.attempt(candidates, self.effort.joining, budget=self.budget)
        self._patterns.append(self.searcher.pattern())
        for _ in self.simulator.blocks(Packed.of(self.problem.graph, self._patterns[-1][None])):
            self.simulator.drop(self._live.copy(), self._first, 0)
        self._covered[self.fault[self._live[self._first[self._live] != NONE]]] = True
        self._live = self._uncovered(self._live)

    def _kept(self) -> Array:
        return np.array(self._patterns, np.uint8).reshape(len(self._patterns), len(self.searcher.held))

    def generate(self) -> Array:
        """Dynamic compaction: each pattern starts with the hardest fault left, and takes all that fit."""
        self._start_over()
        waiting = self.hardest_first
        while len(waiting := self._uncovered(waiting)):
            self.progress("Generating patterns", len(self.testable) - len(waiting), len(self.testable))
            start = fill_randomly(self.searcher.held, 1, self.random)[0]
            if proofs.search(self.searcher, waiting[0], start)[0] != FOUND:
                self.searcher.begin(self.verdicts.patterns[self.verdicts.first[waiting[0]]])
                self.searcher.attempt(waiting[:1], _AS_IS)
            waiting = waiting[1:]
            self._fill_and_keep(waiting)
        return self._kept()

    def shrink(self, patterns: Array) -> Array:
        """Static compaction: sweeps that move faults between patterns, then a set cover."""
        deadline, idle = self.searcher.ticks + self.effort.sweep_ticks, 0
        for sweep in range(self.effort.sweeps):
            if len(patterns) < 2 or idle == self.effort.patience or self.searcher.ticks > deadline:
                break
            before, patterns = len(patterns), self._sweep(patterns, f"Compacting, sweep {sweep + 1}")
            idle = idle + 1 if len(patterns) == before else 0
        return patterns[set_cover(fault_table(self.problem, patterns, self.testable))]

    def _sweep(self, patterns: Array, stage: str) -> Array:
        """Go through the patterns, those with most essential faults first.

        Each keeps the faults that no later one detects, and takes over what it can from the last ones.
        A pattern that is left with no fault of its own goes.
        """
        table = detection_words(self.problem, patterns, self.testable)
        hits = bit_counts(table)
        essentials = np.bincount(_last_bit(table[hits == 1]), minlength=len(patterns))
        patterns = patterns[np.lexsort((self.random.random(len(patterns)), -essentials))]
        targets, hits = self.testable[hits > 0], hits[hits > 0]
        owner = np.full(len(self.fault), NONE)
        owner[targets] = _last_bit(detection_words(self.problem, patterns, targets))
        by_owner = self.hardest_first[np.argsort(owner[self.hardest_first], kind="stable")]
        bounds = np.searchsorted(owner[by_owner], np.arange(len(patterns) + 1))
        wanted = targets[np.lexsort((self.random.random(len(targets)), -owner[targets], hits))]
        self._start_over()
        for place, pattern in enumerate(patterns):
            self.progress(stage, place, len(patterns))
            own = self._uncovered(by_owner[bounds[place] : bounds[place + 1]])
            if len(own):
                self.searcher.begin(pattern)
                self.searcher.attempt(own, _AS_IS)
                wanted = self._uncovered(wanted[owner[wanted] > place])
                self._fill_and_keep(wanted)
        return self._kept()
