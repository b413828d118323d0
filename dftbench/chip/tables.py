"""The tables of chip.toml."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bist.logic.options import LogicBistOptions
from boundary_scan.analog.switches import Switches
from boundary_scan.tables import JtagTable, PinTable
from dftbench.chip.connection_tables import ConnectTable, ConverterTable, SequenceTable, SupplyTable
from dftcore.analog.plan import AnalogPlan, AnalogTest, Sampling
from dftcore.config import (
    Files,
    FormatVersion,
    Fraction,
    InputFile,
    Names,
    NotNegative,
    Positive,
    Table,
    invalid,
)

MAX_CHAINS = 10_000
MAX_VARIANTS = 64
GATE_AREA = 3.75


class CoreTable(Table):
    """The digital core."""

    sources: Files = Field(min_length=1)
    """Verilog files, as RTL or as cells, or one .bench file."""
    top: str | None = None
    """The top module, if the files have several."""
    liberty: Files = []
    """The cell library. Without one the core is mapped to generic gates."""
    models: Files = []
    """Verilog models of the cells. Those that are missing are made from the Liberty file."""
    defines: dict[str, str | int] = {}
    """Verilog macros."""
    parameters: dict[str, int] = {}
    """Of the top module."""
    black_boxes: Names = []
    """Modules to leave as they are, such as memories. Their outputs are unknown in test."""
    bypass_black_boxes: bool = False
    """Let scan go round the black boxes."""
    no_scan: Names = []
    """Flip-flops to leave out of the scan chains, with * and ? as wildcards."""
    gate_area: Positive = GATE_AREA
    """Without a Liberty file: the area of a two-input NAND gate in µm². The default is sky130's."""
    voltage: Positive | None = None
    """The high level of its outputs to analog blocks. By default that of its [[supply]], else the Liberty
    file's, else the supply of the block."""
    output_resistance: Positive | None = None
    """Of its outputs to analog blocks. By default from the Liberty file's tables, or else 500 Ω."""


class BlockTest(AnalogTest):
    """One analysis under one stimulus, which may come from the core."""

    core: dict[str, int] = {}
    """Values of the core's outputs that drive blocks, by port, bit or slice."""


class BlockTable(AnalogPlan):
    """An analog block in its bench: an analog plan, with what ties it to the chip."""

    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*$")
    """Letters, digits and single underscores. Pins and variants refer to the block by it."""
    deck: InputFile
    """The SPICE deck: the block and its bench."""
    scope: Names = []
    """The instances that are on the chip and get defects. If empty, everything but the sources."""
    ports: dict[str, str | list[str]] = {}
    """Which port plays which role: supply, ground, reference, input, output, noninverting, inverting."""
    direct: Names = []
    """Further ports that the tester always reaches, such as a second supply or a digital control."""
    bist: dict[str, dict[str, Any]] = {}
    """Self-tests by name, each with the keys of a BIST plan. The name is the scheme unless one is given."""
    core_instances: Names = []
    """Instances in the deck that are the digital core. They are left out, and [core] takes their place."""
    tests: list[BlockTest] = Field(default=[], alias="test")  # type: ignore[assignment]
    """The deck's own analyses and `.meas` lines if empty."""


def _switched(value: Any) -> Any:
    return {} if value is True else None if value is False else value


class VariantTable(Table):
    """One choice of DFT. With a name alone it has none."""

    name: str = Field(min_length=1, max_length=80)
    """Any text."""
    chains: int = Field(default=0, ge=0, le=MAX_CHAINS)
    """How many scan chains; 0 for no scan."""
    scan_access: Literal["pins", "tap"] | None = None
    """How the tester reaches the chains. By default through pins of their own."""
    logic_bist: Annotated[
        LogicBistOptions | None, BeforeValidator(_switched, json_schema_input_type=bool | LogicBistOptions)
    ] = None
    """true, or a table of options."""
    jtag: bool | None = None
    """A TAP and a boundary register. By default only if something else in the variant needs them."""
    abms: bool | list[str] = False
    """The analog pins that get an ABM; true for all."""
    test_points: Names = []
    """Inner nodes that get an ABM, as block.node."""
    bist: dict[str, str] = {}
    """For each block that tests itself, the name of a scheme or of one of the block's self-tests."""

    @property
    def scan_through(self) -> str | None:
        if self.logic_bist:
            return "tap" if self.logic_bist.top_up else None
        return self.scan_access or ("pins" if self.chains else None)

    @property
    def has_jtag(self) -> bool:
        users = (self.logic_bist, self.scan_access == "tap", self.abms, self.test_points, self.bist)
        return bool(self.jtag or any(users))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.jtag is False and self.has_jtag:
            raise invalid("ABMs, BIST and scan through the TAP need one", "Remove this key.", ["jtag"])
        if not self.chains and (self.logic_bist or self.scan_access):
            key = "logic_bist" if self.logic_bist else "scan_access"
            raise invalid("this needs scan chains", "Give `chains`.", [key])
        if self.logic_bist and self.scan_access:
            hint = "Remove it; logic_bist.top_up turns them on and off."
            raise invalid("top-up patterns always go through the TAP", hint, ["scan_access"])
        return self


class TesterTable(Table):
    """What the tester can do."""

    __test__ = False

    scan_clock: Positive = 10e6
    """The frequency at which scan patterns go through the pins."""
    measurement_time: Positive = 1e-3
    """Seconds to settle and take one analog reading."""
    contacts_analog_pins: bool = True
    """False if it reaches analog pins only through their ABMs, as on a board or with few probes."""
    meter_resistance: Positive = 1e9
    """Of the instruments on AT1 and AT2."""
    capacitance: Positive = 50e-12
    """Of AT1 and of AT2, each with its cable."""
    voltage_resolution: NotNegative = 100e-6
    """The smallest difference in volts that it can tell. No limit lies nearer than this to a good value."""
    current_resolution: NotNegative = 1e-9
    """The same in amperes."""
    leakage: NotNegative = 2e-9
    """The most amperes that leak in a channel and its fixture. It adds to `current_resolution`."""


class GoalsTable(Table):
    """What a variant must meet to be recommended. A figure that is unknown meets no goal."""

    digital_coverage: Fraction | None = None
    """The least stuck-at test coverage of the core."""
    analog_coverage: Fraction | None = None
    """The least share of analog defects detected."""
    board_coverage: Fraction | None = None
    """The least share of signal pins with a boundary cell or an ABM."""
    area: NotNegative | None = None
    """The most added area, in µm²."""
    extra_pins: int | None = Field(default=None, ge=0)
    """The most added pins."""
    test_time: Positive | None = None
    """The most seconds."""
    data_bits: NotNegative | None = None
    """The most tester data."""
    yield_loss: Fraction | None = None
    """The largest share of good chips rejected. It is met if the upper 95 % bound is no larger."""
    normal_effect: NotNegative | None = None
    """The largest share of an analog limit's margin that the idle test circuitry may use up."""
    cheapest: Literal["area", "extra_pins", "test_time"] = "area"
    """The cost that decides among the variants that meet the goals."""


class ChipTable(Table):
    """A mixed-signal chip, and the DFT variants to compare."""

    format: FormatVersion = 1
    """The version of this file's format."""
    name: str | None = Field(default=None, min_length=1)
    """By default the name of the core, or of the file."""
    seed: int = Field(default=0, ge=0)
    """Of digital test generation. Each block's Monte Carlo has its own."""
    core: CoreTable | None = None
    jtag: JtagTable = Field(default_factory=JtagTable)
    pins: list[PinTable] = Field(default=[], alias="pin")
    blocks: list[BlockTable] = Field(default=[], alias="analog")
    connections: list[ConnectTable] = Field(default=[], alias="connect")
    supplies: list[SupplyTable] = Field(default=[], alias="supply")
    sequences: list[SequenceTable] = Field(default=[], alias="sequence")
    converters: list[ConverterTable] = Field(default=[], alias="converter")
    sampling: Sampling | None = None
    """Simulate only a sample of the chip's analog defects, the same in every variant."""
    max_yield_samples: int | None = Field(default=None, ge=1, le=1_000_000)
    """The most good samples that each test gets in order to settle the goal `yield_loss`. By default 5,000;
    1,000 in a variant with an analog self-test, and 400 in a chip with a sequence."""
    switches: Switches = Field(default_factory=Switches)
    tester: TesterTable = Field(default_factory=TesterTable)
    variants: list[VariantTable] = Field(default=[], alias="variant", max_length=MAX_VARIANTS)
    goals: GoalsTable = Field(default_factory=GoalsTable)

    @model_validator(mode="after")
    def _unique_names(self) -> Self:
        named: dict[
            str, Sequence[BlockTable | VariantTable | SupplyTable | SequenceTable | ConverterTable]
        ] = {
            "analog": self.blocks,
            "variant": self.variants,
            "supply": self.supplies,
            "sequence": self.sequences,
            "converter": self.converters,
        }
        for key, tables in named.items():
            names = [table.name.lower() for table in tables]
            for index, name in enumerate(names):
                if name in names[:index]:
                    raise invalid(f"the name '{name}' is taken", "Rename one.", [key, index, "name"])
        return self
