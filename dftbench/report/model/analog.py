"""What a variant detects in an analog block."""

from __future__ import annotations

from pydantic import Field, JsonValue

from dftbench.report.model.base import MaybeNumber, ReportPart
from dftbench.report.model.converter import ConverterFigures

HOLE, HARMLESS, UNKNOWN = "test hole", "within limits", "unknown"


class DefectFigures(ReportPart):
    """How many of a block's simulated defects have each verdict."""

    total: int
    """All of them."""
    detected: int
    """Defects that fail a measure or a self-test."""
    undetected: int
    """Defects that pass every test."""
    unknown: int
    """Defects whose simulation gave no answer. They count as not detected."""


class ExclusionEntry(ReportPart):
    """A defect that is left out of the coverage."""

    defect: str
    """The defect's id."""
    reason: str
    """Why it is left out."""


class MeasureEntry(ReportPart):
    """A measure that the tester can take, with the DFT in the circuit."""

    name: str
    """The measure's name."""
    test: str
    """The test that it belongs to."""
    route: str
    """The path by which the tester takes it."""
    value: MaybeNumber
    """What the good block gives, in the measure's own unit."""
    min: MaybeNumber
    """The lower limit, in the same unit; null if there is none."""
    max: MaybeNumber
    """The upper limit, in the same unit; null if there is none."""
    unit: str = ""
    """Such as `V`; empty for a plain number, and where it is not known."""


class SkippedEntry(ReportPart):
    """A measure that earns the variant no coverage."""

    name: str
    """The measure's name."""
    reason: str
    """Why it earns none."""


class ShiftEntry(ReportPart):
    """How far the idle test circuitry moves one of the user's measures."""

    measure: str
    """The measure's name."""
    before: MaybeNumber
    """Its value without DFT, in the measure's own unit."""
    after: MaybeNumber
    """Its value with the DFT idle; null if the simulation gave none."""
    margin_used: MaybeNumber
    """The move as a share of the distance to the limit that it goes towards; over 1, it is past the limit."""
    unit: str = ""
    """Such as `V`; empty for a plain number, and where it is not known."""


class MoveEntry(ReportPart):
    """What a defect does to one of the user's measures, in the block without DFT."""

    measure: str
    """The measure's name."""
    unit: str
    """That of its values and limits; empty for a plain number, and where it is not known."""
    good: MaybeNumber
    """Its value in the good block."""
    faulty: MaybeNumber
    """Its value with the defect; null if it has none, as when an edge is missing."""
    min: MaybeNumber
    """The lower limit, as given or from Monte Carlo; null if there is none."""
    max: MaybeNumber
    """The upper limit; null if there is none."""
    margin_used: MaybeNumber
    """The move as a share of the distance to the limit that it goes towards."""
    passes: bool
    """True if the value with the defect is within the limits."""
    reachable: bool
    """True if this variant's tester reads the measure."""


class DefectEscapeEntry(ReportPart):
    """A defect that is not detected."""

    instance: str
    """The device that it is in."""
    defect: str
    """The defect's id."""
    kind: str
    """Its kind, such as `short` or `open`."""
    weight: MaybeNumber
    """Its likelihood, relative to that of the block's other defects."""
    status: str
    """`undetected` or `unknown`."""
    note: str
    """What happened in its simulation, if anything unusual did."""
    effect: str | None = None
    """`test hole` if it takes one of the user's measures out of its limits, `within limits` or `unknown`."""
    effect_note: str = ""
    """Why the effect is unknown."""
    moves: list[MoveEntry] = Field(default_factory=list)
    """Up to eight of the measures that it moves: those out of limits first, then by `margin_used`."""


class GoodChipFigures(ReportPart):
    """A self-test's verdicts on good Monte Carlo samples that had no part in setting its windows."""

    samples: int
    """How many samples were simulated."""
    failed: int
    """How many of them fail."""
    unknown: int
    """How many gave no answer. They count as lost."""
    interval: tuple[float, float] | None
    """Wilson's 95 % interval of the yield loss, from 0 to 1; null without samples."""


class SignatureEntry(ReportPart):
    """A value that a self-test compares with a window. All its numbers are in `unit`."""

    name: str
    """The signature's name."""
    unit: str
    """Its unit, such as `Hz`; empty for a plain number."""
    nominal: MaybeNumber
    """What the nominal block gives."""
    low: MaybeNumber
    """The lower end of the pass window; null if it is open."""
    high: MaybeNumber
    """The upper end of the pass window; null if it is open."""
    detects: int
    """How many defects it detects."""
    weights: dict[str, MaybeNumber] = Field(default_factory=dict)
    """For an estimate made from other signatures, the weight of each."""
    bias: MaybeNumber = 0.0
    """For an estimate, the constant that is added to the weighted sum."""
    good: list[MaybeNumber]
    """Its value in each good Monte Carlo sample."""
    faulty: list[MaybeNumber]
    """Its value with each defect that the tester's measures leave to the self-test."""


class SelfTestFigures(ReportPart):
    """A block's self-test."""

    scheme: str
    """The scheme's name, such as `oscillation`."""
    yield_loss: float | None
    """The share of good samples that it rejects, from 0 to 1; null without samples."""
    good_chips: GoodChipFigures = Field(alias="yield")
    """The samples behind `yield_loss`."""
    clock: float
    """The frequency of its clock, in Hz."""
    cycles: int
    """The length of a run, in clock cycles."""
    controls: dict[str, int]
    """The value to write into each field of its control register."""
    design: dict[str, JsonValue]
    """The values that the scheme chose for its circuitry, in SI units. Each scheme has its own keys."""
    notes: list[str]
    """What the scheme warns of."""
    adds: int
    """How many defects it detects that the tester's measures do not."""
    signatures: list[SignatureEntry]
    """What it compares with windows."""


class BlockFigures(ReportPart):
    """One analog block, and what the tester and the self-test detect in it together."""

    name: str
    """The block's name in chip.toml."""
    defects: DefectFigures
    """Its defects by verdict."""
    coverage: float | None
    """The share of its defects that are detected, from 0 to 1; null if that is unknown."""
    weighted_coverage: float | None
    """The same, with each defect counted by its weight."""
    excluded: list[ExclusionEntry]
    """The defects that are not counted."""
    measures: list[MeasureEntry]
    """The measures that the tester takes."""
    skipped: list[SkippedEntry]
    """The measures that earn nothing."""
    curve: list[tuple[str, int]]
    """Pairs of a measure or signature and how many defects it is the first to detect, the most first."""
    tester_yield_loss: float | None
    """The share of good samples that the measures' limits reject, from 0 to 1; null if that is unknown."""
    yield_samples: int
    """How many Monte Carlo samples are behind `tester_yield_loss`."""
    generic_spreads: list[str] = Field(default_factory=list)
    """Those of the variant's `generic_spreads` that its own tests use."""
    bist: SelfTestFigures | None
    """Null if the variant gives the block no self-test."""
    shifts: list[ShiftEntry]
    """What the idle test circuitry does to each of the user's measures."""
    escapes: list[DefectEscapeEntry]
    """The defects that are not detected."""
    estimated_area: float | None = None
    """The area of its devices without DFT or wiring, in µm²."""
    interval: tuple[float, float] | None = None
    """For a sample, the confidence interval of `coverage`, or else of `weighted_coverage`, from 0 to 1."""
    universe: int | None = None
    """For a sample, how many defects the block has, drawn or not."""
    converters: list[ConverterFigures] = Field(default_factory=list)
    """The figures of the block as a DAC or an ADC."""
