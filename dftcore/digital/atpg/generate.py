"""Test generation from start to end."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dftcore.digital.atpg import proofs
from dftcore.digital.atpg.compaction import EFFORTS, Compactor
from dftcore.digital.atpg.grading import chosen_classes, first_patterns
from dftcore.digital.circuit import Circuit
from dftcore.digital.faults.base import FaultList
from dftcore.digital.faults.sites import as_faults
from dftcore.digital.results import Status, TestResult
from dftcore.errors import InputError, suggest
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent

ENGINES = ("auto", "d-algorithm", "boolean-difference")


def generate_tests(
    subject: Circuit | FaultList,
    *,
    engine: str = "auto",
    effort: str = "normal",
    seed: int = 0,
    only: Iterable[int] | None = None,
    progress: Progress = silent,
) -> TestResult:
    """Patterns for a list of faults, a circuit's stuck-at faults by default.

    Whatever the engine claims, a fault counts as detected only if simulating the final patterns shows it.
    Faults outside `only` are left undetected.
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
        compactor = Compactor(problem, settings, seed, progress)
        proved = proofs.without_test(problem, targets, compactor.rank(targets))
        patterns = compactor.shrink(compactor.generate())
        proofs.mark_proved(faults, status, proved, settings.sat_conflicts, progress)
        first = first_patterns(faults, patterns, classes, None, silent)
    return TestResult.of_classes(faults, patterns, first, status)
