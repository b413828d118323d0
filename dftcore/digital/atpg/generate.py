"""Test generation from start to end."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from dftcore.digital.atpg import proofs
from dftcore.digital.atpg.compaction import EFFORTS, Compactor
from dftcore.digital.atpg.cover import fault_table, set_cover
from dftcore.digital.atpg.d_algorithm import DAlgorithm
from dftcore.digital.atpg.grading import chosen_classes, first_patterns
from dftcore.digital.atpg.single_fault import StuckLine, restate
from dftcore.digital.circuit.model import Array, Circuit, X
from dftcore.digital.faults.base import FaultList, Problem
from dftcore.digital.faults.sites import as_faults
from dftcore.digital.kernels.layout import NONE
from dftcore.digital.kernels.solver import FOUND, IMPOSSIBLE
from dftcore.digital.simulation.patterns import fill_randomly
from dftcore.digital.simulation.ppsfp import FaultSimulator, Packed
from dftcore.digital.simulation.results import Status, TestResult
from dftcore.errors import InputError, suggest
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent

ENGINES = ("auto", "d-algorithm", "boolean-difference")

Find = Callable[[StuckLine], tuple[int, Array | None]]


def generate_tests(
    subject: Circuit | FaultList,
    *,
    engine: str = "auto",
    effort: str = "normal",
    seed: int = 0,
    only: Iterable[int] | None = None,
    backtrack_limit: int | None = None,
    node_limit: int | None = None,
    progress: Progress = silent,
) -> TestResult:
    """Patterns for a list of faults, a circuit's stuck-at faults by default.

    Whatever the engine claims, a fault counts as detected only if simulating the final patterns shows it.
    Faults outside `only` are left undetected. The limits are those of the D-algorithm, per fault, and of
    the BDDs.
    """
    for what, choice, choices in (("engine", engine, ENGINES), ("effort", effort, EFFORTS)):
        if choice not in choices:
            raise InputError(f"unknown {what} '{choice}'", hint=suggest(choice, choices))
    faults = as_faults(subject)
    classes = chosen_classes(faults, only)
    problem, settings = faults.problem, EFFORTS[effort]
    targets = problem.targets_of(classes)
    status = np.full(len(faults), Status.UNDETECTED, np.uint8)
    status[classes] = Status.ABORTED
    with announce_compiling(progress):
        if engine == "auto":
            compactor = Compactor(problem, targets, settings, seed, progress)
            patterns, outcome = compactor.shrink(compactor.generate()), compactor.verdicts.outcome
        else:
            circuit, lines_of = restate(faults)
            find = _textbook_engine(engine, circuit, backtrack_limit, node_limit)
            patterns, outcome = _one_by_one(problem, targets, lines_of, find, seed, progress)
        proved = proofs.without_test(problem, targets, outcome)
        proofs.mark_proved(faults, status, proved, settings.sat_conflicts, progress)
        first = first_patterns(faults, patterns, classes, 1, silent)
    return TestResult.of_classes(faults, patterns, first, status)


def _textbook_engine(
    engine: str, circuit: Circuit, backtrack_limit: int | None, node_limit: int | None
) -> Find:
    if engine == "d-algorithm":
        return DAlgorithm(circuit, backtrack_limit).find
    from dftcore.digital.atpg.boolean_difference import BooleanDifference

    return BooleanDifference(circuit, node_limit).find


def _one_by_one(
    problem: Problem,
    targets: Array,
    lines_of: Callable[[int], list[StuckLine]],
    find: Find,
    seed: int,
    progress: Progress,
) -> tuple[Array, Array]:
    """A test for each target that no earlier test detects, filled at random; then a set cover of those."""
    graph, random = problem.graph, np.random.default_rng(seed)
    simulator = FaultSimulator(graph, problem.targets, graph.has_unknowns)
    outcome = np.full(len(problem.targets), IMPOSSIBLE, np.int8)
    first = np.full(len(problem.targets), NONE, np.int32)
    live, tests = targets.copy(), []
    for done, target in enumerate(targets.tolist()):
        progress("Generating patterns", done, len(targets))
        for line in lines_of(target) if first[target] == NONE else ():
            answer, cube = find(line)
            if answer != IMPOSSIBLE:
                outcome[target] = answer
            if cube is not None:
                tests.append(np.where(cube == X, fill_randomly(graph.held, 1, random)[0], cube))
                for _ in simulator.blocks(Packed.of(graph, tests[-1][None])):
                    live = simulator.drop(live, first, 0)
                break
    outcome[first != NONE] = FOUND
    patterns = np.array(tests, np.uint8).reshape(len(tests), len(graph.held))
    return patterns[set_cover(fault_table(problem, patterns, targets))], outcome
