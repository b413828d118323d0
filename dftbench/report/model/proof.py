"""The co-simulation of a variant's files from the chip's pins."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from dftbench.report.model.base import MaybeNumber, ReportPart
from dftcore.config import invalid


class ProofStepEntry(ReportPart):
    """One step of the test sequence."""

    name: str
    """What the step does."""
    passed: bool | None
    """Null for a step that was not simulated."""
    detail: str
    """What was read, or the first mismatch."""


class TraceEntry(ReportPart):
    """An analog waveform recorded during a step."""

    step: str
    """The step's name."""
    signal: str
    """The pin or node."""
    time: list[float]
    """The time of each point, in seconds."""
    volts: list[MaybeNumber]
    """The voltage at each point, in volts."""

    @model_validator(mode="after")
    def _has_pairs(self) -> Self:
        if len(self.time) != len(self.volts):
            raise invalid(f"there are {len(self.volts)} values for {len(self.time)} times", key=["volts"])
        return self


class TrialEntry(ReportPart):
    """The test sequence run on one chip, good or faulty."""

    fault: str | None
    """The fault or defect that was injected; null in the good chip."""
    steps: list[ProofStepEntry]
    """The steps, in order."""
    traces: list[TraceEntry]
    """The recorded waveforms."""
    as_expected: bool
    """True if the good chip passes, or the faulty one fails."""


class ProofFigures(ReportPart):
    """Whether a variant's files do what the report says."""

    passed: bool | None
    """Null where nothing was simulated."""
    core_differences: list[str]
    """The places where, with the DFT off, the core is not proved equal to the original."""
    trials: list[TrialEntry]
    """The good chip first, then the faulty ones."""
    pin_test: ProofStepEntry | None = None
    """The self-check on all pins, played on the good chip. Null without a TAP, or without the proof."""
