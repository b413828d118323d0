"""The `[testgen]` table of an analog plan."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dftcore.analog.plan import SOLVER_KEYS, AnalogPlan
from dftcore.analog.study import Frequencies
from dftcore.config import FormatVersion, InputFile, NotNegative, Positive, Quantity, Table, invalid

Method = Literal["kaal", "lubaszewski", "multifrequency"]


class Range(Table):
    """The values that a test parameter may take."""

    min: Quantity
    max: Quantity
    scale: Literal["linear", "log"] = "linear"
    steps: int = Field(default=256, ge=2, le=65536)
    """The source can be set to `steps` + 1 evenly spaced values."""
    unit: str = ""
    """For the plots."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise invalid("min must be below max", "For a fixed value, use [testgen.variables].")
        if self.scale == "log" and self.min <= 0:
            raise invalid("a log scale needs a positive min", 'Raise it, or use scale = "linear".')
        return self

    def value(self, step: float) -> float:
        share = step / self.steps
        if self.scale == "log":
            return float(f"{self.min * (self.max / self.min) ** share:.7g}")
        return float(f"{self.min * (1 - share) + self.max * share:.7g}")


class SampledSignal(Table):
    """A sampled signal, judged by its largest distance from the defect-free one."""

    signal: str
    stop: str | float
    samples: int = Field(default=30, ge=1, le=1000)
    resolution: NotNegative = 0.0


class Description(Table):
    """A test whose texts hold `{expressions}` of parameters and variables."""

    name: str = Field(pattern=r"^[A-Za-z_]\w*$")
    analysis: str
    sources: dict[str, str | float] = Field(default={})
    params: dict[str, str | float] = Field(default={})
    options: dict[str, str | float] = Field(default={}, validation_alias=SOLVER_KEYS)
    temperature: str | float | None = None
    measures: list[dict[str, str | float | bool]] = Field(default=[], alias="measure")
    waveform: SampledSignal | None = None

    @model_validator(mode="after")
    def _has_return_values(self) -> Self:
        if bool(self.measures) == bool(self.waveform):
            raise invalid("a configuration needs either `measure` or `waveform`", "Give one of them.")
        for index, measure in enumerate(self.measures):
            if fixed := {"min", "max"} & set(measure):
                hint = "Limits follow the parameters: give a `tolerance`, or leave them to Monte Carlo."
                raise invalid("a configuration takes no fixed limit", hint, ["measure", index, min(fixed)])
        return self


class ConfigurationFile(Table):
    """A file of configurations for one type of circuit."""

    format: FormatVersion = 1
    configurations: list[Description] = Field(alias="configuration")


class GenerationSettings(Table):
    method: Method | None = None
    """By default kaal if there are configurations, else multifrequency."""
    library: InputFile | None = None
    configurations: list[Description] = Field(default=[], alias="configuration")
    parameters: dict[str, Range] = Field(default={})
    variables: dict[str, str | float] = Field(default={})
    delta: Annotated[Quantity, Field(ge=0, lt=1)] = 0.02
    """The share of a fault's sensitivity that collapsing may cost."""
    graphs: list[str] | None = None
    """The defects whose sensitivity graphs are drawn; by default one for each configuration."""
    depth: int = Field(default=5, ge=1, le=16)
    """How often Lubaszewski's search may halve the range."""
    frequencies: Frequencies | None = None
    nodes: list[str] = Field(default=[])
    fewest: Literal["nodes", "frequencies"] = "nodes"
    """Which of the two is minimised first."""
    gain_resolution: Positive = 0.05
    """In dB."""
    phase_resolution: Positive = 0.5
    """In degrees."""
    floor: Quantity = -60.0
    """Signals this many dB below the largest one are too small to measure."""


class GenerationPlan(AnalogPlan):
    testgen: GenerationSettings = Field(default_factory=GenerationSettings)
