"""The `[defects]` table of a plan, and the fault library's tables."""

# pydantic copies mutable defaults.

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dftcore.config import FormatVersion, InputFile, NotNegative, Positive, Quantity, Table, invalid
from dftcore.errors import InputError
from dftcore.quantity import parse_quantity


def _change(value: Any) -> float | str:
    """A quantity becomes a number; other text is for SPICE."""
    try:
        return parse_quantity(value)
    except InputError as error:
        if isinstance(value, str) and "could be" not in error.cause:
            return value
        raise invalid(error.cause, error.hint) from None


Share = Annotated[Quantity, Field(gt=0, lt=1)]
Change = Annotated[float | str, BeforeValidator(_change)]
Kind = Literal["short", "open", "stuck_on", "stuck_open", "bridge", "pinhole", "parametric"]

Weights = Literal["area", "likelihood", "uniform"]


class Exclusion(Table):
    match: str
    """A pattern of defect ids, or of instance paths."""
    reason: str = Field(min_length=1)


class Mutant(Table):
    """Several values changed at once."""

    name: str = Field(min_length=1)
    match: str | None = None
    """A pattern of paths: one defect for each, with the changes relative to it."""
    kind: str | None = None
    """Match only devices of this kind."""
    weight: NotNegative = 1
    change: dict[str, Change] = {}

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not any(getattr(self, key, None) for key in ("change", "cut", "split", "insert")):
            raise invalid("this defect changes nothing")
        return self


class Saboteur(Mutant):
    """Elements inserted, after cutting terminals or splitting the matched element in two."""

    cut: list[str] = []
    split: Share | None = None
    """The share of the first part."""
    length: str | None = None
    """The parameter to share between the parts of a subcircuit."""
    insert: list[str] = []

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if (self.cut or self.split) and self.match is None:
            raise invalid(
                "cut and split need match, to say which element", key=["cut" if self.cut else "split"]
            )
        return self


class FaultLibrary(Table):
    format: FormatVersion = 1
    mutant: list[Mutant] = []
    saboteur: list[Saboteur] = []


class DefectSettings(Table):
    kinds: list[Kind] = ["short", "open"]
    only: list[str] = []
    """Patterns of the devices that get these kinds; all in scope if empty."""
    short: Positive = 100
    """Ohms, like `open`, `stuck_on`, `bridge` and `pinhole`."""
    open: Positive = 1e9
    open_capacitance: NotNegative = 0
    """Farads across each open."""
    gate_open: Literal["floating", "series", "both"] = "floating"
    bulk: bool = False
    """Whether bulk and substrate terminals get shorts and opens."""
    stuck_on: Positive = 1e3
    bridge: Positive = 100
    bridges: Literal["all", "coupled"] | list[tuple[str, str]] = "all"
    """Every pair of nets, those with a parasitic capacitor between them, or these pairs."""
    pinhole: Positive = 2e3
    pinhole_positions: list[Share] = [0.5]
    """Along the channel, from the drain."""
    shifts: list[Annotated[Quantity, Field(gt=-1)]] = [-0.5, 0.5]
    """Parametric defects, as fractions of a value or of a transistor's current."""
    weights: Weights = "likelihood"
    merge_parallel: bool = True
    """Identical elements in parallel count as one device."""
    collapse: bool = True
    """Simulate one of each set of equivalent defects."""
    parasitic_capacitance: NotNegative = 0
    """Capacitors below this are wiring, and get no defects."""
    parasitic_resistance: NotNegative = 0
    exclude: list[Exclusion] = []
    library: list[InputFile] = []
    mutant: list[Mutant] = []
    saboteur: list[Saboteur] = []
    lists: list[InputFile] = []
    """Defect lists that take the place of `kinds`."""
    extracted: bool | None = None
    """Whether the subcircuits come from a layout, with wiring in them. By default their names tell."""
    keep: list[str] = []
    """Patterns of elements that are devices, though they look like an extracted netlist's wiring."""


class DefectsTable(DefectSettings):
    """The defects of a plan or of a block."""

    weights: Weights = "area"
    """By the devices' size and contacts; `likelihood` goes by their values; `uniform` weighs all alike."""

    @model_validator(mode="before")
    @classmethod
    def _takes_settings(cls, given: Any) -> Any:
        if isinstance(given, DefectSettings):
            return {key: getattr(given, key) for key in given.model_fields_set}
        return given
