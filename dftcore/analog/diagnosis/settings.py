"""The `[diagnosis]` table of an analog plan."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from dftcore.analog.diagnosis.tree import DEFAULT_GUARD_BAND
from dftcore.analog.plan import AnalogPlan
from dftcore.config import NotNegative, Positive, Quantity, Table, invalid


class Alarm(Table):
    """A reading beyond these bounds means that the test overstresses the unit."""

    measure: str
    min: Quantity | None = None
    max: Quantity | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.min is None and self.max is None:
            raise invalid("an alarm needs a bound", "Give it min or max.")
        return self


class DiagnosisSettings(Table):
    samples: int = Field(default=20, ge=4, le=10_000)
    """Monte Carlo samples of each fault for the dictionary."""
    trials: int = Field(default=10, ge=0, le=10_000)
    """Fresh samples of each fault on which the diagnosis is then tried."""
    no_fault_weight: NotNegative | None = None
    """By default the sum of the defects' weights: half of the units are good."""
    guard_band: NotNegative = DEFAULT_GUARD_BAND
    """The smallest gap around a limit, in widths of the fault-free band."""
    costs: dict[str, Positive] = Field(default={})
    """By test. The default is 1 for op, 2 for dc, 3 for ac, 5 for noise and 10 for tran."""
    alarms: list[Alarm] = Field(default=[], alias="alarm")
    components: list[str] = Field(default=[])
    """The values to identify; by default those of the resistors, capacitors and inductors in scope."""


class DiagnosisPlan(AnalogPlan):
    diagnosis: DiagnosisSettings = Field(default_factory=DiagnosisSettings)
