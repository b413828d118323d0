"""What became of every fault."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from pathlib import Path

import numpy as np

from dftcore.digital.circuit.model import Array
from dftcore.digital.faults.base import FaultList
from dftcore.digital.simulation.patterns import write_patterns
from dftcore.digital.simulation.responses import simulate
from dftcore.digital.simulation.summary import CollapsedSummary, FaultSimulationSummary, StatusCounts
from dftcore.files import write_json
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent
from dftcore.tables import write_table

NO_PATTERN, CHAIN_TEST = -1, -2
PATTERNS_FILE, RESPONSES_FILE, FAULTS_FILE = "patterns.txt", "responses.txt", "faults.csv"
# It carries the format version for the other three, whose first lines are their column names.
SUMMARY_FILE, FORMAT = "summary.json", 1


class Status(IntEnum):
    DETECTED = 0
    REDUNDANT = 1
    """Proved to have no test, whatever the constraints."""
    UNTESTABLE = 2
    """Proved to have no test under the constraints, or not modelled."""
    ABORTED = 3
    UNDETECTED = 4
    """Missed by the patterns given, and not proved to have no test."""


@dataclass(frozen=True)
class Counts:
    total: int
    detected: int
    redundant: int
    untestable: int
    aborted: int
    undetected: int

    @property
    def fault_coverage(self) -> float | None:
        """Detected faults over all faults; None if there are none."""
        return self.detected / self.total if self.total else None

    @property
    def test_coverage(self) -> float | None:
        """Only redundant faults leave the denominator: untestable and aborted ones count against it."""
        return self.detected / (self.total - self.redundant) if self.total > self.redundant else None


def _by_status(counts: Counts) -> StatusCounts:
    return {
        "detected": counts.detected,
        "redundant": counts.redundant,
        "untestable": counts.untestable,
        "aborted": counts.aborted,
        "undetected": counts.undetected,
    }


def collapsed_summary(counts: Counts) -> CollapsedSummary:
    return {
        "faults": {"collapsed": counts.total, **_by_status(counts)},
        "test_coverage": counts.test_coverage,
        "fault_coverage": counts.fault_coverage,
    }


@dataclass(frozen=True, eq=False)
class TestResult:
    __test__ = False

    faults: FaultList
    patterns: Array
    status: Array
    """A `Status` per fault."""
    pattern: Array
    """Per fault, the first pattern that detects it, or NO_PATTERN, or CHAIN_TEST."""

    @classmethod
    def of_classes(cls, faults: FaultList, patterns: Array, first: Array, otherwise: Array) -> TestResult:
        """From the first detecting pattern of each collapsed fault, and its status if it has none."""
        pattern = np.where(faults.credited, CHAIN_TEST, first[faults.representative]).astype(np.int32)
        status = np.where(faults.modelled, otherwise[faults.representative], Status.UNTESTABLE)
        status[pattern != NO_PATTERN] = Status.DETECTED
        return cls(faults, patterns, status.astype(np.uint8), pattern)

    @cached_property
    def responses(self) -> Array:
        return simulate(self.faults, self.patterns)

    def counts(self, collapsed: bool = True) -> Counts:
        status = self.status[self.faults.collapsed] if collapsed else self.status
        return Counts(len(status), *np.bincount(status, minlength=len(Status)).tolist())

    def curve(self, collapsed: bool = True) -> Array:
        """The test coverage after each pattern, the chain test's share included."""
        pattern = self.pattern[self.faults.collapsed] if collapsed else self.pattern
        counts = self.counts(collapsed)
        gained = np.bincount(pattern[pattern >= 0], minlength=len(self.patterns))
        detected = np.count_nonzero(pattern == CHAIN_TEST) + np.cumsum(gained)
        return detected / max(1, counts.total - counts.redundant)

    def summary(self) -> FaultSimulationSummary:
        """The figures, as the commands print them with `--json`."""
        every = self.counts(collapsed=False)
        return {
            "design": self.faults.circuit.name,
            "model": self.faults.model,
            "patterns": len(self.patterns),
            **collapsed_summary(self.counts()),
            "uncollapsed": {
                "total": every.total,
                **_by_status(every),
                "test_coverage": every.test_coverage,
                "fault_coverage": every.fault_coverage,
            },
            "dominance_collapsed": len(self.faults.dominance_collapsed),
        }

    def write(self, folder: str | os.PathLike[str], progress: Progress = silent) -> list[Path]:
        folder = Path(folder)
        with announce_compiling(progress):
            responses = self.responses
        return [
            write_patterns(folder / PATTERNS_FILE, self.faults.input_names, self.patterns),
            write_patterns(folder / RESPONSES_FILE, self.faults.circuit.output_names, responses),
            self.write_faults(folder / FAULTS_FILE),
            write_json(folder / SUMMARY_FILE, {"format": FORMAT, **self.summary()}),
        ]

    def write_faults(self, path: str | os.PathLike[str]) -> Path:
        header = ("fault", "status", "pattern", "equivalent_to", "dropped_by_dominance", "note")
        return write_table(path, header, self._rows())

    def _rows(self) -> Iterator[tuple[object, ...]]:
        faults = self.faults
        names = [faults.name(fault) for fault in range(len(faults))]
        words = [status.name.lower() for status in Status]
        kept = np.isin(faults.representative, faults.dominance_collapsed)
        columns = (self.status, self.pattern, faults.representative, kept)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for fault, (status, pattern, leader, is_kept) in enumerate(rows):
            yield (
                names[fault],
                words[status],
                {NO_PATTERN: "", CHAIN_TEST: "chain"}.get(pattern, pattern),
                names[leader] if leader != fault else "",
                "" if is_kept else "yes",
                faults.note(fault),
            )
