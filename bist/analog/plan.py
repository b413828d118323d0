"""The tables of a BIST plan, as a file of its own or inside `chip.toml`."""

from __future__ import annotations

from typing import Self

from pydantic import AliasChoices, Field, model_validator

from dftcore.analog import MonteCarlo
from dftcore.analog.defects.settings import DefectsTable
from dftcore.analog.plan import Options
from dftcore.config import (
    FormatVersion,
    Fraction,
    InputFile,
    NotNegative,
    Positive,
    Quantity,
    Table,
    invalid,
)

MAX_SAMPLES = 100_000


class Variation(MonteCarlo):
    """The spread of good chips: of the block, and of the test circuitry's own parts."""

    samples: int = Field(default=50, ge=8, le=MAX_SAMPLES)
    """How many set the windows."""
    yield_samples: int = Field(default=200, ge=1, le=MAX_SAMPLES)
    """How many others measure the yield loss."""
    sigma: Positive = Field(default=3.5, le=8)
    """A window's half-width in standard deviations, before the allowance for a small sample."""


class Technology(Table):
    """What the macro-models of the test circuitry assume. Areas are in µm²."""

    switch_resistance: Positive = 100.0
    switch_capacitance: Positive = 20e-15
    """At each end of a switch."""
    comparator_offset: NotNegative = 2e-3
    """One standard deviation, in volts."""
    divider_resistance: Positive = 1e6
    """From rail to rail, of each divider that makes a level."""
    area_per_kilohm: NotNegative = 1.0
    area_per_picofarad: NotNegative = 500.0
    switch_area: NotNegative = 30.0
    comparator_area: NotNegative = 400.0
    amplifier_area: NotNegative = 1500.0


class Goals(Table):
    coverage: Fraction = 0.0
    yield_loss: Fraction = 1.0


class BistPlan(Table):
    """One self-test of one analog block."""

    format: FormatVersion = 1
    scheme: str
    """A built-in scheme, or your own as `file.py:Class` or `package.module:Class`."""
    deck: InputFile
    subcircuit: str | None = None
    """The block is this subcircuit, in a bench made from `bias` and `bench`."""
    instance: str | None = None
    """The block is this instance in the deck's own bench; with `subcircuit`, the name to give it."""
    scope: list[str] = Field(default_factory=list)
    """With neither of those: the top-level elements that make up the block; by default all but sources."""
    ports: dict[str, str | list[str]]
    """Which port plays which role. With neither `subcircuit` nor `instance`, these are top-level nets."""
    bias: dict[str, Quantity] = Field(default_factory=dict)
    """Volts at the subcircuit's ports."""
    bench: str = ""
    """Further SPICE lines, such as loads and bias currents."""
    supply: Positive | None = None
    """Volts for the test circuitry of a block that has no supply port."""
    options: dict[str, object] = Field(default_factory=dict)
    """The scheme's own."""
    simulator: Options = Field(default_factory=dict, validation_alias=AliasChoices("solver", "simulator"))
    """Options of ngspice."""
    params: dict[str, Quantity] = Field(default_factory=dict)
    compatibility: str | None = None
    timeout: Positive | None = None
    """CPU seconds for one attempt at one simulation."""
    confirm: bool = True
    """Repeat a test that detects a defect with tighter tolerances, and believe that run."""
    clock: Positive | None = None
    """The frequency of TCK during the test. By default, one that suits the block."""
    timer_bits: int = Field(12, ge=4, le=32)
    loopback: bool = False
    """Give the read-out a digital loopback, so that its own logic can be tested. `evaluate` has it on."""
    defects: DefectsTable = Field(default_factory=DefectsTable)
    bist_defects: bool = True
    """Also simulate defects in the test circuitry."""
    monte_carlo: Variation = Field(default_factory=Variation)
    technology: Technology = Field(default_factory=Technology)
    goals: Goals = Field(default_factory=Goals)

    @model_validator(mode="after")
    def _bias_needs_a_subcircuit(self) -> Self:
        if self.bias and self.subcircuit is None:
            hint = "Add `subcircuit`, or leave the levels to the deck's own sources."
            raise invalid("only a subcircuit's ports can be biased", hint, ["bias"])
        if self.scope and (self.subcircuit or self.instance):
            raise invalid(
                "the block is named twice", "Drop `scope`, or `subcircuit` and `instance`.", ["scope"]
            )
        return self
