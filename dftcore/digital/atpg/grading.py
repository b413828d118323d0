"""The coverage of given patterns."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dftcore.digital.circuit.model import Array, Circuit
from dftcore.digital.faults.base import FaultList
from dftcore.digital.faults.sites import as_faults
from dftcore.digital.simulation.patterns import checked_patterns
from dftcore.digital.simulation.ppsfp import Packed, first_detections
from dftcore.digital.simulation.results import NO_PATTERN, Status, TestResult
from dftcore.errors import InputError
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent
from dftcore.tools import worker_count


def chosen_classes(faults: FaultList, only: Iterable[int] | None) -> Array:
    """The collapsed faults that patterns must detect: of those asked for, or of all."""
    classes = faults.collapsed if only is None else np.unique(faults.representative[faults.checked(only)])
    return classes[faults.modelled[classes] & ~faults.credited[classes]]


def first_patterns(
    faults: FaultList,
    patterns: Array,
    classes: Array,
    workers: int | None,
    progress: Progress,
    compare: Array | None = None,
) -> Array:
    """Per fault, the first pattern that detects it; filled in for `classes` only."""
    problem = faults.problem
    packed = Packed.of(problem.graph, patterns, compare)
    by_target = first_detections(
        problem, packed, problem.targets_of(classes), worker_count(workers), progress
    )
    found = by_target >= 0
    first = np.full(len(faults), len(patterns), np.int32)
    np.minimum.at(first, problem.targets["fault"][found], by_target[found])
    return np.where(first < len(patterns), first, NO_PATTERN)


def grade(
    subject: Circuit | FaultList,
    patterns: Array,
    *,
    only: Iterable[int] | None = None,
    compare: Array | None = None,
    classify: bool = False,
    workers: int | None = None,
    progress: Progress = silent,
) -> TestResult:
    """Fault-simulate patterns, a circuit's stuck-at faults by default.

    With `classify`, the faults that they miss are proved redundant or untestable where they are. Without
    it no fault is known to be redundant, so the test coverage is a lower bound. `compare` has the shape
    of the responses, and is False where the tester ignores an output.
    """
    faults = as_faults(subject)
    patterns = checked_patterns(patterns, len(faults.input_names))
    if compare is not None and np.shape(compare) != (len(patterns), len(faults.circuit.outputs)):
        raise InputError("`compare` must have a row per pattern and a column per output")
    classes = chosen_classes(faults, only)
    status = np.full(len(faults), Status.UNDETECTED, np.uint8)
    with announce_compiling(progress):
        first = first_patterns(faults, patterns, classes, workers, progress, compare)
        if classify:
            from dftcore.digital.atpg import proofs

            problem, limit = faults.problem, proofs.SAT_CONFLICTS
            targets = problem.targets_of(classes[first[classes] == NO_PATTERN])
            outcomes = proofs.decide(problem, targets, limit, progress, "Classifying missed faults").outcome
            proofs.mark_proved(
                faults, status, proofs.without_test(problem, targets, outcomes), limit, progress
            )
    return TestResult.of_classes(faults, patterns, first, status)
