"""Decides for single faults whether they have a test."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dftcore.digital.atpg.searcher import UNLIMITED, Limits, Searcher
from dftcore.digital.circuit import Array
from dftcore.digital.faults.base import FaultList, Problem
from dftcore.digital.kernels.layout import NONE
from dftcore.digital.kernels.solver import FOUND, GAVE_UP, IMPOSSIBLE
from dftcore.digital.patterns import fill_randomly
from dftcore.digital.results import Status
from dftcore.digital.simulation.simulator import Packed, first_detections
from dftcore.progress import Progress

SAT_CONFLICTS = 1_000_000
QUICK = Limits(conflicts=30, cone=32)
THOROUGH = Limits(conflicts=1000, cone=UNLIMITED)

_RANDOM_PATTERNS = 2048
_TICKS_PER_REPORT = 10_000_000


@dataclass
class Verdicts:
    outcome: Array
    size: Array
    """How many values the test fixed."""
    hard_tests: dict[int, Array] = field(default_factory=dict)
    """By target, the tests that the quick search did not find."""


def decide(
    searcher: Searcher, targets: Array, sat_conflicts: int, progress: Progress, stage: str
) -> Verdicts:
    """Each target on its own: the quick search, then the thorough one, then SAT."""
    verdicts = Verdicts(np.empty(len(targets), np.int8), np.zeros(len(targets), np.int32))
    searcher.begin(fill_randomly(searcher.held, 1, np.random.default_rng(0))[0])
    done = 0
    while done < len(targets):
        progress(stage, done, len(targets))
        outcomes, sizes = searcher.attempt(targets[done:], QUICK, False, _TICKS_PER_REPORT)
        verdicts.outcome[done : done + len(sizes)], verdicts.size[done : done + len(sizes)] = outcomes, sizes
        for position in (done + np.flatnonzero(outcomes == GAVE_UP)).tolist():
            progress(stage, position, len(targets))
            outcome, size = (column[0] for column in searcher.attempt(targets[[position]], THOROUGH, False))
            if outcome == GAVE_UP:
                outcome, test = searcher.ask_sat(targets[position], sat_conflicts)
                size = np.iinfo(np.int32).max
            elif outcome == FOUND:
                test = searcher.pattern()
            if outcome == FOUND:
                verdicts.hard_tests[int(targets[position])] = test
            verdicts.outcome[position], verdicts.size[position] = outcome, size
        done += len(sizes)
    return verdicts


def target_outcomes(
    problem: Problem, targets: Array, sat_conflicts: int, progress: Progress, stage: str
) -> Array:
    """Whether each target has a test. Random patterns settle the easy ones."""
    outcomes = np.full(len(targets), FOUND, np.int8)
    patterns = fill_randomly(problem.graph.held, _RANDOM_PATTERNS, np.random.default_rng(0))
    missed = first_detections(problem, Packed.of(problem.graph, patterns), targets)[targets] == NONE
    if missed.any():
        outcomes[missed] = decide(Searcher(problem), targets[missed], sat_conflicts, progress, stage).outcome
    return outcomes


def without_test(problem: Problem, targets: Array, outcomes: Array) -> Array:
    """The faults all of whose targets are impossible. `targets` must hold all the targets of each."""
    faults = problem.targets["fault"][targets]
    return np.setdiff1d(faults, faults[outcomes != IMPOSSIBLE])


def mark_proved(
    faults: FaultList, status: Array, proved: Array, sat_conflicts: int, progress: Progress
) -> None:
    """Faults with no test are redundant if they have none with the constraints lifted either."""
    status[proved] = Status.UNTESTABLE
    if faults.has_constraints and len(proved):
        relaxed = faults.lower(relaxed=True)
        targets = relaxed.targets_of(proved)
        outcomes = target_outcomes(relaxed, targets, sat_conflicts, progress, "Proving redundancy")
        proved = without_test(relaxed, targets, outcomes)
    status[proved] = Status.REDUNDANT
