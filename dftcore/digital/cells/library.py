"""What a cell does, and finding the cell that does a given job."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import permutations

from dftcore.digital.cells.expression import FALSE, Expr, literal, negate, pin, support, truth_table

STATE = "<state>"
"""The name of a flop's or latch's stored bit in its functions."""


@dataclass(frozen=True)
class Storage:
    """A flop takes `data` as `clock` becomes true; a latch follows `data` while `clock` is true."""

    is_latch: bool
    clock: Expr
    data: Expr
    clear: Expr = FALSE
    preset: Expr = FALSE

    @property
    def functions(self) -> dict[str, Expr]:
        return {"clock": self.clock, "data": self.data, "clear": self.clear, "preset": self.preset}


@dataclass(frozen=True)
class ScanPins:
    data: str
    enable: str
    active: int


@dataclass(frozen=True, eq=False)
class Cell:
    """Pins are single bits; `buses` groups those that Verilog connects together, first bit leftmost."""

    name: str
    area: float
    inputs: tuple[str, ...]
    outputs: Mapping[str, Expr | None]
    """Each output's function, or None where it is unknown."""
    three_state: Mapping[str, Expr] = field(default_factory=dict)
    """When an output floats."""
    storage: Storage | None = None
    scan: ScanPins | None = None
    supplies: Mapping[str, int] = field(default_factory=dict)
    """Power and ground pins, with their logic values."""
    buses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    order: tuple[str, ...] = ()
    """The ports in the order of a Verilog declaration, where one is known."""
    usable: bool = True
    """False for cells that synthesis and scan insertion must not choose."""
    primitive: str = ""
    """The Verilog gate that this cell is written as."""
    test_pin: str = ""
    """The pin that opens a clock gate for test."""
    opaque_because: str = ""
    """Why the cell is a black box, if it is one."""

    @property
    def is_flop(self) -> bool:
        return self.storage is not None and not self.storage.is_latch

    @property
    def is_latch(self) -> bool:
        return self.storage is not None and self.storage.is_latch

    @cached_property
    def repeater(self) -> tuple[str, int] | None:
        """For a buffer or an inverter: its input, and 1 if it does not invert."""
        if len(self.outputs) != 1 or self.storage or self.three_state:
            return None
        return literal(next(iter(self.outputs.values())))

    @cached_property
    def is_clock_gate(self) -> bool:
        if self.storage is None or not self.is_latch:
            return False
        clock = set(support(self.storage.clock))
        return any(function and clock & set(support(function)) for function in self.outputs.values())

    def state_output(self, inverted: bool = False) -> str | None:
        wanted = negate(pin(STATE)) if inverted else pin(STATE)
        matches = (name for name, function in self.outputs.items() if function == wanted)
        return next((name for name in matches if name not in self.three_state), None)


_SUPPLY = re.compile(
    r"(?i)(?P<ground>v?gnd|vss|vnb|vpw(?!r)|vbn|vsub)\w*|(vdd|vcc|vpwr|vpb|vnw|vbp|kapwr)\w*"
)


def supply_level(name: str) -> int | None:
    """0 or 1 if a pin has one of the usual names of ground or power."""
    match = _SUPPLY.fullmatch(name)
    return int(not match["ground"]) if match else None


@lru_cache(maxsize=4096)
def with_supply(cell: Cell, name: str, level: int) -> Cell:
    """The cell with a supply pin that netlists connect but its Liberty entry leaves out, such as a well."""
    return cell if name in cell.supplies else replace(cell, supplies={**cell.supplies, name: level})


@dataclass(frozen=True, eq=False)
class Library:
    """Cells by name. Areas are in the Liberty file's own unit, or gate equivalents if `generic`."""

    name: str
    cells: Mapping[str, Cell]
    generic: bool = False

    @cached_property
    def choices(self) -> list[Cell]:
        """The cells that we may add, smallest first: usable, and on the library's ordinary supplies."""
        known = [cell for cell in self.cells.values() if cell.usable and not cell.opaque_because]
        supplies = Counter(frozenset(cell.supplies) for cell in known).most_common(1)
        ordinary = [cell for cell in known if frozenset(cell.supplies) <= supplies[0][0] and not cell.buses]
        return sorted(ordinary, key=lambda cell: (cell.area, cell.name))

    def gates(self) -> Iterator[tuple[Cell, str, Expr]]:
        """The plain combinational choices with one output: cell, output, function."""
        for cell in self.choices:
            if len(cell.outputs) == 1 and not cell.storage and not cell.three_state:
                ((output, function),) = cell.outputs.items()
                if function is not None and set(support(function)) == set(cell.inputs):
                    yield cell, output, function

    @cached_property
    def _by_table(self) -> dict[tuple[int, int], tuple[Cell, tuple[str, ...], str]]:
        found: dict[tuple[int, int], tuple[Cell, tuple[str, ...], str]] = {}
        for cell, output, function in self.gates():
            if len(cell.inputs) <= 3:
                for order in permutations(cell.inputs):
                    found.setdefault((len(order), truth_table(function, order)), (cell, order, output))
        return found

    def gate(self, inputs: int, table: int) -> tuple[Cell, tuple[str, ...], str] | None:
        """The smallest cell with this truth table of up to three inputs: cell, input pins, output pin."""
        return self._by_table.get((inputs, table))

    @property
    def gate_area(self) -> float | None:
        """The area of one gate equivalent: the smallest two-input NAND."""
        nand = self.gate(2, 0b0111)
        return nand[0].area if nand and nand[0].area > 0 else None
