"""Grades a user's pattern file, and checks the responses that it expects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dftcore.digital.atpg.grading import grade
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.faults.base import FaultList
from dftcore.digital.simulation.patterns import random_patterns, read_patterns
from dftcore.digital.simulation.responses import simulate
from dftcore.digital.simulation.results import TestResult
from dftcore.errors import InputError
from dftcore.files import AnyPath
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent

_AS_BEFORE = X + 1


@dataclass(frozen=True, eq=False)
class Mismatches(Sequence[str]):
    """Put into words only when they are read: a wrong file can have millions."""

    places: Array
    expected: Array
    output_names: Sequence[str]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        pattern, output = self.places[index]
        value = self.expected[pattern, output]
        return f"pattern {pattern}: {self.output_names[output]} is {1 - value}, not {value}"


@dataclass(frozen=True)
class FileGrade:
    result: TestResult
    mismatches: Sequence[str]
    compared: int
    """The values that the file expects."""
    unconfirmed: int
    """Those of them that are X in our simulation."""
    warnings: tuple[str, ...]


def read_vectors(path: AnyPath, faults: FaultList) -> Array:
    """Held inputs may be left out, and so may those of a second frame, which then stay as they were."""
    names, held, width = faults.input_names, faults.problem.graph.held, len(faults.circuit.inputs)
    patterns = read_patterns(path, names, np.where(np.arange(len(held)) < width, held, _AS_BEFORE))
    second = patterns[:, width:]
    np.copyto(second, patterns[:, : second.shape[1]], where=second == _AS_BEFORE)
    broken = np.argwhere((patterns != held) & np.isin(held, (0, 1)))
    if len(broken):
        pattern, column = broken[0]
        cause = f"pattern {pattern} does not hold '{names[column]}' at {held[column]}"
        raise InputError(cause, path, hint="Correct the pattern, or lift the constraint.")
    return patterns


def grade_files(
    faults: FaultList,
    patterns: AnyPath | None,
    responses: AnyPath | None = None,
    *,
    random: int = 0,
    seed: int = 0,
    classify: bool = False,
    workers: int | None = None,
    progress: Progress = silent,
) -> FileGrade:
    """The file's patterns, then `random` more. Where `responses` expects nothing, nothing is detected."""
    names = faults.circuit.output_names
    vectors = random_patterns(faults, random, seed)
    if patterns is not None:
        vectors = np.vstack([read_vectors(patterns, faults), vectors])
    given, compare = len(vectors) - random, None
    expected = np.zeros((0, len(names)), np.uint8)
    if responses is not None:
        expected = read_patterns(responses, names, np.full(len(names), X))
        if len(expected) != given:
            raise InputError(f"has {len(expected)} responses for {given} patterns", responses)
        compare = np.vstack([expected != X, np.ones((random, len(names)), bool)])
    with announce_compiling(progress):
        result = grade(
            faults, vectors, compare=compare, classify=classify, workers=workers, progress=progress
        )
        found = simulate(faults, vectors[:given]) if len(expected) else expected
    unconfirmed = int(np.count_nonzero((expected != X) & (found == X)))
    warnings = []
    if unconfirmed:
        warnings.append(f"{unconfirmed} expected values are X in our simulation, and detect nothing")
    mismatches = Mismatches(np.argwhere(expected + found == 1), expected, names)
    return FileGrade(result, mismatches, int(np.count_nonzero(expected != X)), unconfirmed, tuple(warnings))
