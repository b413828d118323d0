"""Packs faults into few patterns: while generating them, and again afterwards."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dftcore.digital.atpg import proofs
from dftcore.digital.atpg.searcher import Limits, Searcher
from dftcore.digital.circuit import Array
from dftcore.digital.faults.base import Problem
from dftcore.digital.kernels.layout import NONE
from dftcore.digital.kernels.solver import FOUND
from dftcore.digital.patterns import fill_randomly
from dftcore.digital.simulation.simulator import Packed, Simulator, detection_words, unpack_lanes
from dftcore.progress import Progress


@dataclass(frozen=True)
class Effort:
    joining: Limits
    """For a fault that joins a pattern."""
    ticks_per_node: int
    """The work spent on filling one pattern, per node of the circuit."""
    sweeps: int
    sweep_ticks: int
    """Static compaction starts no further sweep past this much work."""
    sat_conflicts: int


EFFORTS = {
    "normal": Effort(Limits(conflicts=10, cone=32), 60, 4, 100_000_000, proofs.SAT_CONFLICTS),
    "high": Effort(Limits(conflicts=30, cone=200), 300, 30, 2_000_000_000, 10 * proofs.SAT_CONFLICTS),
}

_AS_IS = Limits(conflicts=0, cone=32, as_is=True)
_SAMPLE_PATTERNS = 2048
_ROWS_AT_ONCE = 4096


def bit_counts(words: Array) -> Array:
    """The set bits in each row."""
    pieces = np.array_split(words, len(words) // _ROWS_AT_ONCE + 1)
    return np.concatenate([np.count_nonzero(unpack_lanes(piece), axis=1) for piece in pieces])


def column(words: Array, pattern: int) -> Array:
    return (words[:, pattern >> 6] >> (pattern & 63) & 1).astype(bool)


class Compactor:
    def __init__(self, problem: Problem, effort: Effort, seed: int, progress: Progress) -> None:
        self.problem, self.effort, self.progress = problem, effort, progress
        self.random = np.random.default_rng(seed)
        self.searcher = Searcher(problem)
        self.simulator = Simulator(problem.graph, problem.targets, problem.graph.has_unknowns)
        self.fault = np.ascontiguousarray(problem.targets["fault"])
        self.budget = effort.ticks_per_node * len(problem.graph.nodes)
        self.hard_tests: dict[int, Array] = {}
        self.order = np.zeros(0, np.int32)
        """The targets that have a test, hardest first."""

    def rank(self, targets: Array) -> Array:
        """Find out which targets have a test and how hard it is; returns the outcome of each."""
        sample = fill_randomly(self.problem.graph.held, _SAMPLE_PATTERNS, self.random)
        hits = bit_counts(detection_words(self.problem, sample, targets))
        missed = hits == 0
        limit = self.effort.sat_conflicts
        verdicts = proofs.decide(self.searcher, targets[missed], limit, self.progress, "Deciding hard faults")
        outcomes, sizes = np.full(len(targets), FOUND, np.int8), np.zeros(len(targets), np.int32)
        outcomes[missed], sizes[missed] = verdicts.outcome, verdicts.size
        order = np.lexsort((-sizes, hits))
        self.order, self.hard_tests = targets[order[outcomes[order] == FOUND]], verdicts.hard_tests
        return outcomes

    def _finish_pattern(self, covered: Array) -> Array:
        """Take the searcher's pattern, and mark the faults that it detects."""
        pattern = self.searcher.pattern()
        first = np.full(len(self.fault), NONE, np.int32)
        for _ in self.simulator.blocks(Packed.of(self.problem.graph, pattern[None])):
            self.simulator.drop(np.flatnonzero(~covered[self.fault]).astype(np.int32), first, 0)
        covered[self.fault[first != NONE]] = True
        return pattern

    def _nothing_covered(self) -> Array:
        covered = np.ones(self.fault.max(initial=0) + 1, bool)
        covered[self.fault[self.order]] = False
        return covered

    def _start_with(self, target: int) -> bool:
        searcher, alone = self.searcher, np.array([target])
        if target not in self.hard_tests:
            searcher.begin(fill_randomly(searcher.held, 1, self.random)[0])
            if any(
                searcher.attempt(alone, limits)[0][0] == FOUND for limits in (proofs.QUICK, proofs.THOROUGH)
            ):
                return True
            outcome, test = searcher.ask_sat(target, self.effort.sat_conflicts)
            if outcome != FOUND:
                return False
        searcher.begin(self.hard_tests[target] if target in self.hard_tests else test)
        return searcher.attempt(alone, _AS_IS)[0][0] == FOUND

    def generate(self) -> Array:
        """Dynamic compaction: each pattern starts with the hardest fault left, and takes all that fit."""
        covered, patterns, waiting = self._nothing_covered(), [], self.order
        while len(waiting := waiting[~covered[self.fault[waiting]]]):
            self.progress("Generating patterns", len(self.order) - len(waiting), len(self.order))
            target, waiting = int(waiting[0]), waiting[1:]
            if self._start_with(target):
                self.searcher.attempt(waiting, self.effort.joining, budget=self.budget)
                patterns.append(self._finish_pattern(covered))
        return np.array(patterns, np.uint8).reshape(len(patterns), len(self.searcher.held))

    def shrink(self, patterns: Array) -> Array:
        """Static compaction."""
        deadline = self.searcher.ticks + self.effort.sweep_ticks
        for sweep in range(self.effort.sweeps):
            if self.searcher.ticks > deadline:
                break
            self.progress("Compacting", sweep, self.effort.sweeps)
            patterns = self._sweep(patterns)
        return patterns

    def _table(self, patterns: Array) -> Array:
        """Per entry of `order`, the patterns that detect it."""
        by_stem = np.argsort(self.order)
        table = detection_words(self.problem, patterns, self.order[by_stem])
        return table[np.argsort(by_stem)]

    def _sweep(self, patterns: Array) -> Array:
        """Each pattern keeps the faults that no later one detects, and takes over those of the last ones."""
        table = self._table(patterns)
        hits = bit_counts(table)
        essentials = np.array([np.count_nonzero(column(table[hits == 1], p)) for p in range(len(patterns))])
        sequence = np.argsort(-essentials, kind="stable")
        owner = np.full(len(self.order), NONE)
        for place, pattern in enumerate(sequence.tolist()):
            owner[column(table, pattern)] = place
        wanted = np.lexsort((-owner, hits))
        wanted = wanted[hits[wanted] > 0]
        covered, kept = self._nothing_covered(), []
        fault = self.fault[self.order]
        for place, pattern in enumerate(sequence.tolist()):
            own = self.order[(owner == place) & ~covered[fault]]
            if not len(own):
                continue
            self.searcher.begin(patterns[pattern])
            self.searcher.attempt(own, _AS_IS)
            wanted = wanted[(owner[wanted] > place) & ~covered[fault[wanted]]]
            self.searcher.attempt(self.order[wanted], self.effort.joining, budget=self.budget)
            kept.append(self._finish_pattern(covered))
        return np.array(kept, np.uint8).reshape(len(kept), patterns.shape[1])
