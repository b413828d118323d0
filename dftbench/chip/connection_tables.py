"""The tables of chip.toml that join the parts of a chip, and that test them together."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dftcore.analog.converters import MAX_BITS
from dftcore.analog.measures.syntax import parse_reading
from dftcore.analog.pdk.corners import Corners
from dftcore.analog.plan import Options
from dftcore.analog.variation import MonteCarlo
from dftcore.config import InputFile, Names, NotNegative, Positive, Quantity, Table, checked, invalid

MAX_CYCLES = 10_000_000
Identifier = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]


class ConnectTable(Table):
    """Nets inside the chip. A list has its most significant bit first."""

    source: Names = Field(alias="from", min_length=1)
    """What drives: core.PORT, a bit or a slice of it, or BLOCK.PORT. An input of the core stands for the pin
    that feeds it."""
    to: Names = Field(min_length=1)
    """What is driven, bit for bit. One source may also drive several targets."""
    safe: int | None = Field(default=None, ge=0)
    """For outputs of the core: the value to hold while scan chains shift."""


class SupplyTable(Table):
    """A supply that several parts share, so that its current can only be read in total."""

    name: str = Field(min_length=1)
    to: Names = Field(min_length=1)
    """Each is "core" or BLOCK.PORT."""
    voltage: Positive | None = None
    """Needed only if no bench has a source for it."""


class SequenceStep(Table):
    """Sets pins, then waits, then reads pins."""

    set: dict[str, Quantity] = {}
    """A number for a digital pin or bus, volts for an analog pin."""
    cycles: int | None = Field(default=None, ge=0, le=MAX_CYCLES)
    """How many periods of the clock to wait."""
    wait: NotNegative | None = None
    """Or how many seconds."""
    until: dict[str, int] = {}
    """End the wait as soon as these digital pins have these values. A chip fails if they never do."""
    read: dict[Identifier, str] = {}
    """For each name of a reading, the pin or bus to read."""

    @model_validator(mode="after")
    def _one_wait(self) -> Self:
        if self.cycles is not None and self.wait is not None:
            raise invalid("give either cycles or wait", key=["wait"])
        if self.until and not (self.cycles or self.wait):
            raise invalid("this needs the longest wait", "Add `cycles` or `wait`.", ["until"])
        return self


class SequenceMeasure(Table):
    """Limits on a reading of a sequence, or on arithmetic on its readings."""

    name: Identifier
    """That of a reading, unless `expr` is given."""
    expr: Annotated[str, AfterValidator(checked(lambda text: parse_reading(text, True)))] | None = None
    min: Quantity | None = None
    max: Quantity | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise invalid("min is above max", key=["min"])
        return self


class SequenceTable(Table):
    """A test on the chip's pins, with the core in the loop. Digital inputs start at 0."""

    name: str = Field(min_length=1)
    clock: Names = []
    """The pins that get a clock all through the sequence. It rises in the middle of each period."""
    period: Positive | None = None
    """Of the clock, in seconds."""
    steps: list[SequenceStep] = []
    cocotb: InputFile | None = None
    """In place of `steps`: a Python file with one cocotb test that uses `dftbench.ChipPins`."""
    test: str | None = None
    """The name of that test, if the file has several."""
    measures: list[SequenceMeasure] = Field(default=[], alias="measure")
    """What is checked; every reading if empty."""
    monte_carlo: MonteCarlo | None = None
    """Sets the missing limits, and measures the yield loss."""
    corners: Corners = []
    """Those at which a good chip must pass it as well."""
    options: Options = {}
    """For ngspice."""
    max_step: Positive | None = None
    """The longest analog time step, in seconds."""
    timeout: Positive | None = None
    """CPU seconds for one run."""
    confirm: bool = True
    """Repeat a run that detects a defect with tighter tolerances and the other logic threshold."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.steps) == bool(self.cocotb):
            raise invalid("give either steps or cocotb")
        if self.monte_carlo and self.monte_carlo.params:
            cause = "a sequence's samples cannot switch on a deck's random functions"
            raise invalid(
                cause,
                "Remove it: a known PDK's process statistics are used anyway.",
                ["monte_carlo", "params"],
            )
        if self.test and not self.cocotb:
            raise invalid("this names a test of the file `cocotb`", "Remove it.", ["test"])
        if (self.clock or any(step.cycles for step in self.steps)) and not self.period:
            raise invalid("a clock and `cycles` need a period", 'Add one, as in period = "50 ns".')
        return self


class ConverterTable(Table):
    """A DAC whose code the core sets, or an ADC that a sequence reads."""

    name: Identifier
    code: Names = []
    """Of a DAC: the outputs of the core that are its code, most significant first."""
    output: str | None = None
    """Of a DAC: its output, as BLOCK.PORT."""
    input: str | None = None
    """Of an ADC: its analog pin."""
    sequence: str | None = None
    """Of an ADC: the sequence that makes one conversion. It is repeated for each input level."""
    reading: str | None = None
    """Of an ADC: the reading or measure of that sequence that is the code."""
    bits: int | None = Field(default=None, ge=1, le=MAX_BITS)
    """Of an ADC."""
    range: tuple[Quantity, Quantity] | None = None
    """The ideal volts of code 0, and of one code above the last. An ADC needs it."""
    method: Literal["all codes", "major carries", "sine"] = "major carries"
    hits: int = Field(default=4, ge=1, le=1024)
    """For an ADC's ramp: input levels for each code."""
    points: int = Field(default=128, ge=8, le=1 << 16)
    """For a sine: how many samples."""
    periods: int = Field(default=7, ge=1)
    """For a sine: how many whole periods, with no factor in common with `points`."""
    offset: NotNegative | None = None
    """The largest offset, in LSB."""
    gain_error: NotNegative | None = None
    """The largest gain error, in LSB at full scale."""
    inl: NotNegative | None = None
    """The largest INL either way, in LSB."""
    dnl: NotNegative | None = None
    """The largest DNL either way, in LSB."""
    enob: Positive | None = None
    """For a sine: the least effective number of bits."""

    @property
    def is_dac(self) -> bool:
        return bool(self.code or self.output)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        dac, adc = ("code", "output"), ("input", "sequence", "reading", "bits")
        needed, foreign = (dac, adc) if self.is_dac else ((*adc, "range"), ())
        hint = "A DAC has code and output; an ADC has input, sequence, reading, bits and range."
        for key in needed:
            if not getattr(self, key):
                raise invalid("this key is missing", hint, [key])
        for key in foreign:
            if getattr(self, key):
                raise invalid("a DAC does not take this key", hint, [key])
        if self.range and self.range[0] == self.range[1]:
            raise invalid("the two ends are the same", key=["range"])
        if self.method == "sine" and (
            math.gcd(self.points, self.periods) != 1 or 2 * self.periods >= self.points
        ):
            hint = "Take an odd number below half the points, and a power of two for the points."
            raise invalid("the samples would not be coherent", hint, ["periods"])
        limits = ("offset", "gain_error", "inl", "dnl") if self.method == "sine" else ("enob",)
        for key in limits:
            if getattr(self, key) is not None:
                raise invalid(f'the method "{self.method}" does not give this figure', "Remove it.", [key])
        for key in ("offset", "gain_error"):
            if getattr(self, key) is not None and not self.range:
                raise invalid("this limit needs the ideal `range`", key=[key])
        return self
