"""Decides for single faults whether they have a test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dftcore.digital.atpg.searcher import UNLIMITED, Limits, Searcher
from dftcore.digital.circuit.model import Array
from dftcore.digital.faults.base import FaultList, Problem
from dftcore.digital.kernels.layout import NONE
from dftcore.digital.kernels.solver import FOUND, GAVE_UP, IMPOSSIBLE
from dftcore.digital.simulation.patterns import fill_randomly
from dftcore.digital.simulation.ppsfp import FaultSimulator, Packed
from dftcore.digital.simulation.results import Status
from dftcore.progress import Progress

SAT_CONFLICTS = 200_000
SEARCHES = (Limits(conflicts=30, cone=1000), Limits(conflicts=1000, cone=UNLIMITED))

_RANDOM_PATTERNS = 2048
_BATCH = 32


@dataclass(frozen=True)
class Verdicts:
    """Per target of the problem; filled in for those that were asked about."""

    outcome: Array
    size: Array
    """How many values its own test fixed, if it needed one."""
    first: Array
    """The row of `patterns` that detects it."""
    patterns: Array


def search(searcher: Searcher, target: int, start: Array) -> tuple[int, int]:
    """The outcome of the structural search, and how many values the test fixes. It stays in the searcher."""
    searcher.begin(start)
    for limits in SEARCHES:
        (outcome,), (size,) = searcher.attempt(np.array([target], np.int32), limits)
        if outcome != GAVE_UP:
            return outcome, size
    return GAVE_UP, np.iinfo(np.int32).max


def find_test(searcher: Searcher, target: int, start: Array, sat_conflicts: int) -> tuple[int, int, Array]:
    """`search`, then SAT; also gives the test."""
    outcome, size = search(searcher, target, start)
    if outcome != GAVE_UP:
        return outcome, size, searcher.pattern()
    outcome, test = searcher.ask_sat(target, sat_conflicts)
    return outcome, size, test


def decide(
    problem: Problem, targets: Array, sat_conflicts: int, progress: Progress, stage: str, seed: int = 0
) -> Verdicts:
    """Whether each target has a test. One that an earlier pattern detects needs no search."""
    random, graph, count = np.random.default_rng(seed), problem.graph, len(problem.targets)
    outcome, size = np.full(count, GAVE_UP, np.int8), np.zeros(count, np.int32)
    first, searched = np.full(count, NONE, np.int32), np.zeros(count, bool)
    simulator = FaultSimulator(graph, problem.targets, graph.has_unknowns)
    searcher, live, simulated = None, targets.copy(), 0
    batches = [fill_randomly(graph.held, _RANDOM_PATTERNS, random)]
    while True:
        for block in simulator.blocks(Packed.of(graph, batches[-1])):
            live = simulator.drop(live, first, simulated + block.start)
        simulated += len(batches[-1])
        live = live[~searched[live]]
        if not len(live):
            outcome[first != NONE] = FOUND
            return Verdicts(outcome, size, first, np.concatenate(batches))
        searcher = searcher or Searcher(problem)
        tests = []
        # Neighbours share their tests, so a batch takes targets from all over the circuit.
        picks = random.choice(live, min(len(live), _BATCH), replace=False)
        for target, start in zip(picks.tolist(), fill_randomly(graph.held, len(picks), random), strict=True):
            progress(stage, len(targets) - len(live), len(targets))
            answer, size[target], test = find_test(searcher, target, start, sat_conflicts)
            if answer == FOUND:
                tests.append(test)
            else:
                outcome[target] = answer
        searched[picks] = True
        batches.append(np.array(tests, np.uint8).reshape(len(tests), len(graph.held)))


def without_test(problem: Problem, targets: Array, outcome: Array) -> Array:
    """The faults all of whose targets are impossible. `targets` must hold all the targets of each."""
    faults = problem.targets["fault"][targets]
    return np.setdiff1d(faults, faults[outcome[targets] != IMPOSSIBLE])


def mark_proved(
    faults: FaultList, status: Array, proved: Array, sat_conflicts: int, progress: Progress
) -> None:
    """Faults with no test are redundant if they have none with the constraints lifted either."""
    status[proved] = Status.UNTESTABLE
    proved = proved[faults.exact[proved]]
    if faults.has_constraints and len(proved):
        relaxed = faults.lower(relaxed=True)
        targets = relaxed.targets_of(proved)
        verdicts = decide(relaxed, targets, sat_conflicts, progress, "Proving redundancy")
        proved = without_test(relaxed, targets, verdicts.outcome)
    status[proved] = Status.REDUNDANT
