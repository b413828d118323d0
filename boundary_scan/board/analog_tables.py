"""The table `[analog]` of board.toml."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from boundary_scan.analog.network import Kind
from boundary_scan.analog.switches import Switches
from boundary_scan.analog.tester import TesterSettings
from dftcore.config import InputFile, NotNegative, Positive, Quantity, Table, invalid
from dftcore.errors import InputError
from dftcore.quantity import parse_quantity

KINDS: dict[str, Kind] = {"R": "resistor", "C": "capacitor", "L": "inductor"}
_UNITS = {"resistor": r"(?i)(ohms?|[ΩΩ])$", "capacitor": r"(F|[a-zµμ]f)$", "inductor": r"[Hh]$"}


def _fraction(value: Any) -> Any:
    value = value.lstrip("±+/- ") if isinstance(value, str) else value
    with suppress(InputError):
        if 0 < parse_quantity(value) < 1:
            return value
    raise invalid(f"{value!r} is not a fraction between 0 and 1", 'Write it like "5 %" or 0.05.')


def _actual(value: Any) -> Any:
    if isinstance(value, str) and value.lower() in ("missing", "shorted"):
        return value.lower()
    with suppress(InputError):
        if (number := parse_quantity(value)) > 0:
            return number
    raise invalid(f"{value!r} is not what a part can be", 'Write "missing", "shorted" or a value above zero.')


Tolerance = Annotated[Quantity, BeforeValidator(_fraction)]
Actual = Annotated[
    float | Literal["missing", "shorted"],
    BeforeValidator(_actual),
    WithJsonSchema({"type": ["number", "string"]}),
]


class PartTable(Table):
    """A part, or settings for one that the netlist has."""

    name: str
    between: tuple[str, str] | None = None
    """Two nets, or pins such as `U1.out`."""
    value: Positive | None = None
    tolerance: Tolerance | None = None
    kind: Literal["resistor", "capacitor", "inductor"] | None = None
    """Needed only if the name does not start with R, C or L."""

    @model_validator(mode="before")
    @classmethod
    def _unit_fits(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(text := data.get("value"), str):
            kind = str(data.get("kind") or KINDS.get(str(data.get("name"))[:1].upper(), ""))
            meant = next((name for name, unit in _UNITS.items() if re.search(unit, text.strip())), kind)
            if kind in _UNITS and meant != kind:
                raise invalid(
                    f"'{text}' is not the value of a {kind}", "Correct it, or add `kind`.", ["value"]
                )
        return data


class Tolerances(Table):
    """For parts that state none."""

    resistor: Tolerance = 0.05
    capacitor: Tolerance = 0.2
    inductor: Tolerance = 0.2


class SimulatedTable(Table):
    """How the simulated board differs from its design."""

    parts: dict[str, Actual] = Field(default_factory=dict)
    shorts: list[tuple[str, str]] = Field(default_factory=list)
    """Pairs of nets."""
    opens: list[str] = Field(default_factory=list)
    """Pins that are cut off from their nets."""


class AnalogBoardTable(Table):
    supply: Positive = 3.3
    """Of the chips' analog pins."""
    rails: dict[str, Quantity] = Field(default_factory=dict)
    """The volts of supply nets, where they are neither 0 nor `supply`."""
    nets: list[str] = Field(default_factory=list)
    """Further nets, which join only parts."""
    parts: list[PartTable] = Field(default_factory=list, alias="part")
    tolerances: Tolerances = Field(default_factory=Tolerances)
    stray: NotNegative = 3e-12
    """The capacitance that a net may have to ground besides its parts."""
    switches: Switches = Field(default_factory=Switches)
    models: InputFile | None = None
    """A SPICE file with the transistors of transmission gates."""
    tester: TesterSettings = Field(default_factory=TesterSettings)
    simulated: SimulatedTable = Field(default_factory=SimulatedTable)
