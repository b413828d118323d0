"""Diagnosis from files: a design, the patterns that were applied to it, and their fail log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import cast

import numpy as np

from dftcore.digital.atpg.vector_files import read_vectors
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.design import Design
from dftcore.digital.diagnosis.chains import BrokenChain, find_breaks
from dftcore.digital.diagnosis.log import FailingBit, read_log
from dftcore.digital.diagnosis.ranking import Suspect, rank_faults
from dftcore.digital.diagnosis.summary import BrokenChainSummary, FailLogSummary, SuspectSummary
from dftcore.digital.faults.base import FaultList
from dftcore.digital.faults.sites import fault_list
from dftcore.digital.scan.patterns import chain_test_loads
from dftcore.digital.simulation.responses import simulate
from dftcore.digital.stil.grading import grade_stil
from dftcore.digital.stil.reader import is_stil
from dftcore.errors import InputError
from dftcore.files import AnyPath
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent


@dataclass(frozen=True)
class Diagnosis:
    failures: int
    failing_patterns: int
    candidates: Sequence[Suspect]
    """The best first. None are given if a chain is broken, since the patterns were then not loaded."""
    together: Sequence[Suspect]
    """A few faults that together reproduce the failing patterns; several suggest a bridge or two defects."""
    broken_chains: Sequence[BrokenChain] = ()
    warnings: Sequence[str] = ()

    @property
    def exact(self) -> bool:
        """Whether one fault gives exactly this log."""
        return bool(self.candidates) and self.candidates[0].exact

    def summary(self, most: int | None = None) -> FailLogSummary:
        return {
            "failures": self.failures,
            "failing_patterns": self.failing_patterns,
            "exact": self.exact,
            "suspects": sum(candidate.rank == 1 for candidate in self.candidates),
            "candidates": [
                cast(SuspectSummary, asdict(entry) | {"exact": entry.exact})
                for entry in self.candidates[:most]
            ],
            "together": [candidate.fault for candidate in self.together],
            "broken_chains": [cast(BrokenChainSummary, asdict(chain)) for chain in self.broken_chains],
            "warnings": self.warnings,
        }


@dataclass(frozen=True)
class _Applied:
    """Rows of the chain test, and then of the patterns."""

    faults: FaultList
    patterns: Array
    expected: Array
    """[row, output], X where nothing is compared."""

    @property
    def chain_tests(self) -> int:
        return len(self.expected) - len(self.patterns)


def diagnose(
    design: Design,
    patterns: AnyPath,
    log: AnyPath,
    *,
    model: str = "stuck-at",
    applied: int | None = None,
    truncated: bool = False,
    progress: Progress = silent,
) -> Diagnosis:
    """`patterns` is STIL or like patterns.txt; the first `applied` of them were run, by default all.

    With `truncated`, the log ended when the tester's memory was full: nothing after it is known to pass.
    """
    with announce_compiling(progress):
        test = (
            _from_stil(design, patterns, model, progress)
            if is_stil(patterns)
            else _from_text(design, patterns, model)
        )
        count = len(test.patterns) if applied is None else min(applied, len(test.patterns))
        failed, ignored = _failed(test, design, read_log(log, design), count, log)
        warnings = []
        if ignored:
            warnings.append(
                f"{ignored} failures are at bits that the patterns do not compare, and are ignored"
            )
        rows = np.flatnonzero(failed.any(axis=1))
        totals = int(failed.sum()), len(rows)
        if not len(rows):
            return Diagnosis(*totals, (), (), (), warnings)
        expected = test.expected[: test.chain_tests + count].copy()
        failed = failed[: len(expected)]
        if truncated:
            expected[rows[-1] :][~failed[rows[-1] :]] = X
        if rows[0] < test.chain_tests:
            flops = slice(-design.circuit.flops, None)
            breaks = find_breaks(*design.scanned(), expected[:, flops], failed[:, flops], test.chain_tests)
            return Diagnosis(*totals, (), (), breaks, warnings)
        failed, compared = failed[test.chain_tests :], expected[test.chain_tests :] != X
        return Diagnosis(
            *totals,
            *rank_faults(test.faults, test.patterns[:count], failed, compared, progress),
            (),
            warnings,
        )


def _from_text(design: Design, path: AnyPath, model: str) -> _Applied:
    faults = fault_list(design.circuit_for(model), model, hold_inputs=False)
    patterns = read_vectors(path, faults)
    expected = simulate(faults, patterns)
    if design.scan:
        flush = chain_test_loads(design.scan)
        unchecked = np.full((len(flush), faults.circuit.primary_outputs), X, np.uint8)
        expected = np.vstack([np.hstack([unchecked, flush]), expected])
    return _Applied(faults, patterns, expected)


def _from_stil(design: Design, path: AnyPath, model: str, progress: Progress) -> _Applied:
    graded = grade_stil(design, path, model, progress=progress)
    if graded.mismatches:
        cause = f"the patterns do not pass on the good design: {graded.mismatches[0]}"
        raise InputError(cause, path, hint="Were they made for this netlist?")
    test, circuit = graded.test, graded.result.faults.circuit
    frames = 2 if model == "transition" else 1
    expected = np.full((len(test), len(circuit.outputs)), X, np.uint8)
    expected[:, : len(test.outputs)] = test.expect[:, min(frames, test.expect.shape[1]) - 1]
    expected[:, circuit.primary_outputs :] = test.unload
    usable = (test.numbers < 0) | (test.cycles == frames)
    if not usable[test.numbers >= 0].any():
        hint = f"Try --model {'stuck-at' if frames == 2 else 'transition'}."
        raise InputError(f"no pattern has the {frames} capture cycles of a {model} test", path, hint=hint)
    expected[~usable] = X
    return _Applied(
        graded.result.faults, graded.result.patterns, expected[np.argsort(test.numbers, kind="stable")]
    )


def _failed(
    test: _Applied, design: Design, log: Sequence[FailingBit], count: int, path: AnyPath
) -> tuple[Array, int]:
    failed, ignored = np.zeros(test.expected.shape, bool), 0
    first_flop = design.circuit.primary_outputs
    # A STIL file's constraints may change how many hidden outputs lie between the ports and the flops.
    moved = test.faults.circuit.primary_outputs - first_flop
    for failure in log:
        if not -test.chain_tests <= failure.pattern < count:
            hint = f"{count} were applied, counted from 0."
            raise InputError(f"there is no pattern {failure.pattern}", path, failure.line, hint)
        place = test.chain_tests + failure.pattern, failure.column + moved * (failure.column >= first_flop)
        if test.expected[place] == X:
            ignored += 1
        elif failure.expected in (None, test.expected[place]):
            failed[place] = True
        else:
            cause = (
                f"the log expects {failure.expected} here, but the good design gives {test.expected[place]}"
            )
            raise InputError(cause, path, failure.line, "Is it the log of these patterns, counted from 0?")
    return failed, ignored
