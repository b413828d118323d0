"""Pins, and the boundary cells that each kind gets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

PinKind = Literal[
    "input", "clock", "output", "tristate", "open_drain", "bidir", "analog", "test_point", "passthrough",
    "power",
]  # fmt: skip
CellType = Literal["BC_1", "BC_2", "BC_4", "BC_7"]

CELL_CHOICES: dict[str, tuple[CellType, ...]] = {
    "input": ("BC_1", "BC_2", "BC_4"),
    "clock": ("BC_4",),
    "output": ("BC_1", "BC_2"),
    "tristate": ("BC_1", "BC_2"),
    "open_drain": ("BC_1", "BC_2"),
    "bidir": ("BC_7", "BC_1", "BC_2"),
}
"""The first is the default."""

ABM_CELLS = ("c", "d", "b1", "b2")
ABM_SWITCHES = ("sd", "sh", "sl", "sg", "sb1", "sb2")
TBIC_CELLS = ("ca", "co", "d1", "d2")
TBIC_SWITCHES = tuple(f"s{number}" for number in range(1, 11))


@dataclass(frozen=True)
class Pin:
    """One pin of the chip, or with kind `test_point` an ABM on an internal node.

    A `passthrough` pin is wired straight to the core, with no cell; a `power` pin is only in the BSDL.
    A digital pin that names no port of the core gets the top-level ports `core_<pin>_in`, `_out`, `_oe`.
    """

    name: str
    kind: PinKind
    to_core: str | None = None
    """The input bit of the core that the pin feeds: `rx`, `data[3]`."""
    from_core: str | None = None
    """The output bit of the core that drives the pin."""
    enable: str | None = None
    """The output bit of the core that turns the driver on."""
    enable_low: bool = False
    cell: CellType | None = None
    control: str | None = None
    """Pins with the same text here share one control cell."""
    number: str | None = None
    """On the package."""
    pair: str | None = None
    """On the positive leg of a differential analog pair, the name of the negative leg."""
    node: str | None = None
    """The analog node behind an ABM. The digital hardware does not use it."""
    tie: int | None = None
    """The constant level of an output that no port of the core drives."""

    @property
    def has_abm(self) -> bool:
        return self.kind in ("analog", "test_point")

    @property
    def cell_type(self) -> CellType:
        return self.cell or CELL_CHOICES[self.kind][0]


@dataclass(frozen=True)
class BoundaryCell:
    """A stage of the boundary register; number 0 is nearest TDO.

    `role` is a BSDL function for a digital cell, and one of `ABM_CELLS` or `TBIC_CELLS` otherwise.
    """

    number: int
    type: CellType
    role: str
    pin: Pin | None
    """None in the TBIC. For a shared control cell, its first pin."""
    control: int | None = None


def lay_out_cells(pins: Sequence[Pin]) -> tuple[BoundaryCell, ...]:
    """The TBIC if there is any ABM, then the pins in their order."""
    cells: list[BoundaryCell] = []
    shared: dict[str, int] = {}

    def add(cell_type: CellType, role: str, pin: Pin | None, control: int | None = None) -> int:
        cells.append(BoundaryCell(len(cells), cell_type, role, pin, control))
        return len(cells) - 1

    def control_of(pin: Pin) -> int:
        if pin.control in shared:
            return shared[pin.control]
        number = add("BC_2" if pin.cell_type == "BC_2" else "BC_1", "control", pin)
        if pin.control is not None:
            shared[pin.control] = number
        return number

    if any(pin.has_abm for pin in pins):
        add("BC_1", "ca", None)
        control = add("BC_1", "co", None)
        add("BC_7", "d1", None, control)
        add("BC_7", "d2", None, control)
    for pin in pins:
        if pin.has_abm:
            add("BC_7", "d", pin, add("BC_1", "c", pin))
            add("BC_1", "b1", pin)
            add("BC_1", "b2", pin)
        elif pin.kind in ("input", "clock"):
            add(pin.cell_type, pin.kind, pin)
        elif pin.kind == "output":
            add(pin.cell_type, "output2", pin)
        elif pin.kind == "open_drain":
            add(pin.cell_type, "input", pin)
            add("BC_1", "output2", pin, control=len(cells))
        elif pin.kind == "bidir" and pin.cell_type == "BC_7":
            add("BC_7", "bidir", pin, control_of(pin))
        elif pin.kind in ("tristate", "bidir"):
            add(pin.cell_type, "output3", pin, control_of(pin))
            if pin.kind == "bidir":
                add(pin.cell_type, "input", pin)
    return tuple(cells)
