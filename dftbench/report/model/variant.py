"""The coverages and costs of one DFT variant."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from dftbench.report.model.analog import BlockFigures
from dftbench.report.model.architecture import Architecture
from dftbench.report.model.base import MaybeNumber, ReportPart
from dftbench.report.model.dft import DftFigures
from dftbench.report.model.digital import CoreFigures
from dftbench.report.model.proof import ProofFigures
from dftcore.config import invalid


class EffortEntry(ReportPart):
    """One part of the production test."""

    name: str
    """What it tests, and how."""
    seconds: float
    """How long it takes, in seconds."""
    bits: int
    """The tester data that it needs, in bits."""


class VariantFigures(ReportPart):
    """One DFT variant. A figure that is unknown, or does not apply, is null and meets no goal."""

    name: str
    """The variant's name in chip.toml."""
    digital_coverage: float | None
    """The stuck-at test coverage of the core, from 0 to 1."""
    chip_digital_coverage: float | None = None
    """The same of the core and the test logic together."""
    chip_analog_coverage: float | None = None
    """The share of detected defects in the blocks, the analog switches and the BIST circuitry together."""
    analog_coverage: float | None
    """The share of all blocks' defects that are detected, from 0 to 1."""
    weighted_analog_coverage: float | None
    """The same, with each defect counted by its weight."""
    analog_coverage_interval: tuple[float, float] | None = None
    """The confidence interval of `analog_coverage`, from 0 to 1, if that is estimated from a sample."""
    analog_sampled: int | None = None
    """How many defects were simulated for that estimate."""
    corner_coverage: float | None = None
    """The part of `analog_coverage` that is known to hold at every corner; null if no corner is given."""
    board_coverage: float | None
    """The share of signal pins with a boundary cell or an ABM, from 0 to 1."""
    area: float
    """The area that the DFT adds, in µm²."""
    area_overhead: float | None = None
    """`area` as a fraction of the chip without DFT: the core's cells plus the blocks' estimated area."""
    extra_pins: int
    """How many pins the DFT adds."""
    test_time: float
    """The length of all tests, one after another, in seconds."""
    data_bits: int
    """The tester data, in bits."""
    yield_loss: float | None
    """The share of good chips that the analog tests reject, from 0 to 1."""
    yield_loss_bound: float | None = None
    """The upper end of its 95 % interval, by which a goal is judged."""
    yield_samples: int | None = None
    """How many good samples are behind it: those of the test that has the fewest."""
    breaks_spec: list[str] = Field(default_factory=list)
    """The measures that the DFT moves outside a given limit. With any, the variant is never recommended."""
    generic_spreads: list[str] = Field(default_factory=list)
    """For each test whose samples use placeholder spreads, those spreads in words, at one sigma."""
    rests_on_generic: list[str] = Field(default_factory=list)
    """The keys of the figures that rest on `generic_spreads`."""
    normal_effect: MaybeNumber
    """The largest share of the distance to an analog limit that the idle test circuitry takes up."""
    areas: dict[str, float]
    """The items of `area`, in µm²."""
    pins: list[str]
    """The names of the added pins."""
    efforts: list[EffortEntry]
    """The items of `test_time` and `data_bits`."""
    architecture: Architecture
    """The test hardware."""
    digital: CoreFigures | None
    """Null in a chip without a core."""
    analog: list[BlockFigures]
    """One entry for each analog block."""
    dft: DftFigures | None = None
    """What is detected in the DFT itself. Null in a variant without a TAP."""
    proof: ProofFigures
    """The co-simulation of its files."""
    files: list[str] = Field(min_length=1)
    """The files written for it, relative to the folder of the report."""
    warnings: list[str]
    """What to check before the files are used."""
    pareto: bool
    """True if no other variant is as good in the coverages, area, pins and time, and better in one."""
    missed_goals: list[str]
    """The keys of the goals that it does not meet."""
    rank: int | None = None
    """Its place by the goals, from 1. The recommended variant, or else the nearest, is the first."""

    @model_validator(mode="after")
    def _has_a_part(self) -> Self:
        if self.digital is None and not self.analog:
            raise invalid("it has neither `digital` nor `analog` figures")
        return self

    def figure(self, key: str) -> float | None:
        """The figure that a goal or a column of the comparison names."""
        value: float | None = getattr(self, key)
        return value
