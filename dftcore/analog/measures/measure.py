"""A measure as a plan states it."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dftcore.analog.measures.syntax import Reading, parse_reading
from dftcore.config import NotNegative, Positive, Quantity, Table, checked, invalid


class Measure(Table):
    """One number from a test, and the limits on it."""

    name: str = Field(min_length=1)
    spice: Annotated[str, AfterValidator(checked(parse_reading))] | None = None
    """What follows the name in a `.meas` line, such as `find v(out) at=1m`."""
    expr: Annotated[str, AfterValidator(checked(lambda text: parse_reading(text, True)))] | None = None
    """Arithmetic on earlier measures."""
    min: Quantity | None = None
    max: Quantity | None = None
    tolerance: Positive | None = None
    """Limits this fraction either side of the defect-free value."""
    check: bool = True
    """False for a value that only serves other measures, and gets no limits."""
    error: NotNegative = 0
    """The instrument's error, one sigma, for Monte Carlo limits."""
    resolution: NotNegative = 0
    """The instrument's smallest step, which widens Monte Carlo limits."""
    missing: Literal["fail", "unknown"] = "fail"
    """What it means when a finished run lacks the event to measure, such as an edge."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.spice is None) == (self.expr is None):
            raise invalid("give either spice or expr", 'For example: spice = "find v(out) at=1m".')
        if self.min is not None and self.max is not None and self.min > self.max:
            raise invalid("min is above max", key=["min"])
        if self.tolerance is not None and (self.min is not None or self.max is not None):
            raise invalid("give either tolerance, or min and max", key=["tolerance"])
        if self.has_limits and not self.check:
            raise invalid("a measure with check = false cannot have limits", key=["check"])
        return self

    @property
    def has_limits(self) -> bool:
        return (self.min, self.max, self.tolerance) != (None, None, None)

    @property
    def reading(self) -> Reading:
        return parse_reading(self.spice or self.expr or "", self.spice is None)

    def _probed(self, letter: str) -> tuple[str, ...]:
        probes = (probe for probe in self.reading.probes if probe.function[0] == letter)
        return tuple(dict.fromkeys(name for probe in probes for name in probe.arguments))

    @property
    def nets(self) -> tuple[str, ...]:
        """The nets whose voltages it reads itself."""
        return tuple(net for net in self._probed("v") if net not in ("0", "gnd"))

    @property
    def currents(self) -> tuple[str, ...]:
        """The elements whose currents, or other inner values, it reads itself."""
        inner = (probe.arguments[0] for probe in self.reading.probes if probe.function == "@")
        return (*self._probed("i"), *inner)
