"""How the switches of the ABMs and the TBIC are built."""

from __future__ import annotations

import random
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, WithJsonSchema, model_validator

from dftcore.config import NotNegative, Positive, Table, invalid
from hdl.description.pins import ABM_SWITCHES, TBIC_SWITCHES


def _as_range(value: Any) -> Any:
    ends = value if isinstance(value, list | tuple) else (value, value)
    if len(ends) != 2:
        raise invalid("a range has two values", 'Write "1k", or ["1k", "3k"].')
    return ends


_ONE_OR_TWO = {"type": ["number", "string", "array"], "items": {"type": ["number", "string"]}}
Range = Annotated[tuple[Positive, Positive], BeforeValidator(_as_range), WithJsonSchema(_ONE_OR_TWO)]

PMOS_WIDER = 2.5
# The area estimate: a gate with an NMOS of one square has about this resistance at mid-supply, a transistor
# is five channel lengths long with its contacts, and spacing and wiring double the sum.
_OHMS_PER_SQUARE = 15e3
_LENGTHS_PER_DEVICE = 5
_LAYOUT_FACTOR = 2
INVERTER_SQUARES = 2
_DIGITISER_SQUARES = 60


class Switches(Table):
    """The analog switches of one chip."""

    level: Literal["switch", "cmos"] = "switch"
    """`switch`: resistance, leakage and capacitance. `cmos`: transmission gates of `nmos` and `pmos`."""
    resistance: Range = (1e3, 1e3)
    """Of a closed switch. With two values, every switch gets its own from that range."""
    core_ratio: Positive = 10.0
    """How many times wider than the others the core-disconnect switch is; it carries the pin's signal."""
    leakage: Positive = 20e-12
    """From each end of a switch to the lower supply."""
    capacitance: NotNegative = 50e-15
    """At each end of a switch."""
    nmos: str | None = None
    """A model or a device subcircuit (drain, gate, source, bulk) of the deck."""
    pmos: str | None = None
    length: Positive = 0.5e-6
    """Of every channel, in metres."""
    width: Positive = 5e-6
    """Of a gate's NMOS, in metres; its PMOS is 2.5 times as wide."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.resistance[0] > self.resistance[1]:
            raise invalid("the range is upside down", "Give the lower value first.", ["resistance"])
        for key in ("nmos", "pmos"):
            if self.level == "cmos" and not getattr(self, key):
                raise invalid("transmission gates need a transistor", "Name its model.", [key])
            if self.level == "switch" and getattr(self, key):
                raise invalid("only transmission gates have transistors", 'Add level = "cmos".', [key])
        for key in ("length", "width"):
            if getattr(self, key) > 1e-2:
                raise invalid("sizes are in metres", f'Write "{getattr(self, key):g}u".', [key])
        return self

    def size(self, switch: str) -> float:
        return self.core_ratio if switch == "sd" else 1.0

    def draw_resistance(self, owner: str, switch: str) -> float:
        """The same for the same names, in every run."""
        return random.Random(f"{owner} {switch}").uniform(*self.resistance) / self.size(switch)

    def area(self, abms: int, attached: int = 0) -> float:
        """An estimate in µm² for one TBIC, `abms` whole ABMs and `attached` ones with no core disconnect."""
        if not abms + attached:
            return 0.0
        squares = self.width / self.length
        if self.level == "switch":
            squares = _OHMS_PER_SQUARE / (sum(self.resistance) / 2)
        switches = (*TBIC_SWITCHES, *ABM_SWITCHES * abms, *ABM_SWITCHES[1:] * attached)
        total = sum(squares * self.size(switch) + INVERTER_SQUARES for switch in switches) * (1 + PMOS_WIDER)
        total += _DIGITISER_SQUARES * (2 + abms + attached)
        return total * _LENGTHS_PER_DEVICE * _LAYOUT_FACTOR * (self.length * 1e6) ** 2
