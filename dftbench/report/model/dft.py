"""What the delivered tests detect in the DFT itself."""

from __future__ import annotations

from dftbench.report.model.base import ReportPart


class LogicFigures(ReportPart):
    """The stuck-at faults of the TAP, the boundary register and the instruments, by sequential simulation."""

    total: int
    """Its collapsed faults. None is taken out as redundant."""
    detected: int
    """Those that give a known wrong value."""
    possibly_detected: int
    """Those of the others that give an unknown value where one is expected. They earn no credit."""
    coverage: float
    """`detected` over `total`."""
    detected_by: dict[str, int]
    """How many faults each sequence is the first to detect."""
    left_out: list[str]
    """The delivered tests that were not graded, or only in part."""


class DftDefectFigures(ReportPart):
    """The defects of one analog part of the DFT."""

    name: str
    """The part."""
    total: int
    """How many defects it has."""
    detected: int
    """How many of them the part's own test detects."""
    unknown: int
    """Those whose simulation gave no answer."""
    escapes: list[str]
    """The defects that are not detected."""


class DftFigures(ReportPart):
    """The faults and defects of a variant's own test hardware."""

    logic: LogicFigures
    """The test logic."""
    analog: list[DftDefectFigures]
    """The switches of the test bus, and the circuitry of each self-test."""
