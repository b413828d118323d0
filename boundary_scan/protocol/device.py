"""One device, by instruction and pin name, as its BSDL describes it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from boundary_scan.bsdl.model import DRIVING_FUNCTIONS, SENSING_FUNCTIONS, Bsdl, BsdlCell, pattern_value
from boundary_scan.bsdl.reader import load
from boundary_scan.bsdl.rules import require_consistent
from dftcore.errors import InputError, suggest
from hdl.description.access_layout import STANDARD_INSTRUCTIONS
from hdl.description.instrument import Field, Mode
from hdl.description.pins import ABM_CELLS, TBIC_CELLS

BsdlSource = Bsdl | str | os.PathLike[str]
_SELF_MONITORING = ("BC_7", "BC_8", "BC_9", "BC_10", "AC_7", "AC_8", "AC_9", "AC_10")


@dataclass(frozen=True)
class PinCells:
    """The cells of one pin."""

    name: str
    """The designer's name, if the BSDL records one, and else the port."""
    port: str
    sense: int | None = None
    """The cell that captures the pin while the pin does not drive."""
    driver: BsdlCell | None = None
    sense_driven: int | None = None
    """The cell that captures the pad under EXTEST while the pin itself drives."""
    analog: bool = False

    @property
    def open_drain(self) -> bool:
        """Its data cell is its own control, so it can drive one level only."""
        return self.driver is not None and self.driver.control == self.driver.number

    @property
    def always_on(self) -> bool:
        return self.driver is not None and self.driver.control is None


def with_bit(vector: int, position: int, value: int) -> int:
    return vector & ~(1 << position) | value << position


def with_code(vector: int, cells: Sequence[int], code: int) -> int:
    """The first cell takes the most significant bit of the code."""
    if not 0 <= code < 1 << len(cells):
        raise InputError(f"{code} is not a code of {len(cells)} bits")
    for position, cell in enumerate(reversed(cells)):
        vector = with_bit(vector, cell, code >> position & 1)
    return vector


class Device:
    def __init__(self, source: BsdlSource) -> None:
        self.bsdl = bsdl = source if isinstance(source, Bsdl) else load(source)
        require_consistent(bsdl)
        names = bsdl.extension.names
        self.tbic = bsdl.extension.tbic
        """Cell numbers of Ca, Co, D1, D2."""
        self.abms = {names.get(port, port): cells for port, cells in bsdl.extension.abms.items()}
        """Cell numbers of C, D, B1, B2, by pin or test point."""
        self.pairs = {names.get(one, one): names.get(two, two) for one, two in bsdl.extension.pairs.items()}
        self.pins = self._group_cells()
        """The pins that have cells, in the order of their cells."""

    def _group_cells(self) -> dict[str, PinCells]:
        extension = self.bsdl.extension
        pins: dict[str, PinCells] = {}
        analog = {cells[1] for cells in extension.abms.values()}.union((self.tbic or ())[2:])
        for cell in self.bsdl.cells:
            if cell.port is None or cell.function not in (*SENSING_FUNCTIONS, *DRIVING_FUNCTIONS):
                continue
            name = extension.names.get(cell.port, cell.port)
            pin = pins.get(name) or PinCells(name, cell.port, analog=cell.number in analog)
            if cell.function in DRIVING_FUNCTIONS and pin.driver is None:
                pin = replace(pin, driver=cell)
            if cell.function in SENSING_FUNCTIONS and pin.sense is None:
                pin = replace(pin, sense=cell.number)
            sees_pad = cell.function not in DRIVING_FUNCTIONS or cell.type in _SELF_MONITORING
            pins[name] = (
                replace(pin, sense_driven=cell.number) if sees_pad and pin.sense_driven is None else pin
            )
        return pins

    @cached_property
    def _aliases(self) -> dict[str, str]:
        ports = [*self.bsdl.directions, *self.bsdl.extension.abms]
        names = {port: self.bsdl.extension.names.get(port, port) for port in ports}
        aliases = {port.upper().replace("(", "[").replace(")", "]"): name for port, name in names.items()}
        aliases |= {name.upper(): name for name in names.values()}
        return (
            aliases
            | {port.upper(): name for port, name in names.items()}
            | {name: name for name in names.values()}
        )

    def pin_name(self, text: str) -> str:
        """The name of a pin, with or without cells, given as that name or as its port, in any case."""
        name = self._aliases.get(text) or self._aliases.get(text.upper())
        if name is None:
            raise InputError(
                f"{self.bsdl.entity} has no pin '{text}'", hint=suggest(text, self._aliases.values())
            )
        return name

    @cached_property
    def _renamed_ports(self) -> dict[str, str]:
        return {name: port for port, name in self.bsdl.extension.names.items()}

    def port_of(self, text: str) -> str:
        name = self.pin_name(text)
        return self._renamed_ports.get(name, name)

    def pin(self, text: str) -> PinCells:
        name = self.pin_name(text)
        if name not in self.pins:
            raise InputError(f"the pin '{name}' of {self.bsdl.entity} has no boundary cell of its own")
        return self.pins[name]

    def abm(self, text: str) -> tuple[int, ...]:
        name = self.pin_name(text)
        if name not in self.abms:
            raise InputError(
                f"the pin '{name}' of {self.bsdl.entity} has no ABM", hint=suggest(name, self.abms)
            )
        return self.abms[name]

    def has(self, instruction: str) -> bool:
        return self._canonical(instruction) in (*self.bsdl.opcodes, "BYPASS")

    def _canonical(self, instruction: str) -> str:
        name = instruction.upper()
        # Before 2001, SAMPLE was also PRELOAD.
        return "SAMPLE" if name == "PRELOAD" and name not in self.bsdl.opcodes else name

    def instruction(self, text: str) -> str:
        if not self.has(text):
            raise InputError(
                f"{self.bsdl.entity} has no instruction '{text}'", hint=suggest(text, self.bsdl.opcodes)
            )
        return self._canonical(text)

    def opcode(self, instruction: str) -> int:
        name = self.instruction(instruction)
        return pattern_value("1" * self.bsdl.ir_length if name == "BYPASS" else self.bsdl.opcodes[name][0])[0]

    def decode(self, opcode: int) -> str | None:
        """The instruction with this opcode; None if the BSDL lists none."""
        for name, patterns in self.bsdl.opcodes.items():
            if any(opcode & mask == value for value, mask in map(pattern_value, patterns)):
                return name
        return None

    @property
    def instruction_at_reset(self) -> str:
        return "IDCODE" if "IDCODE" in self.bsdl.opcodes else "BYPASS"

    def register(self, instruction: str | None) -> str | None:
        return "BYPASS" if instruction in ("BYPASS", None) else self.bsdl.register_of.get(instruction or "")

    def register_length(self, instruction: str | None) -> int | None:
        return self.bsdl.register_lengths.get(self.register(instruction) or "")

    def fields(self, instruction: str | None) -> list[tuple[Field, int]]:
        """Each field of a user register, with its lowest bit."""
        placed, position = [], 0
        for field in self.bsdl.extension.fields.get(self.register(instruction) or "", ()):
            placed.append((field, position))
            position += field.width
        return placed

    def mode(self, instruction: str | None) -> Mode:
        if instruction in STANDARD_INSTRUCTIONS:
            return STANDARD_INSTRUCTIONS[instruction][1]
        return self.bsdl.extension.modes.get(instruction or "", "normal")

    @cached_property
    def safe(self) -> int:
        """The boundary register's safe values, with every driver that can be turned off turned off."""
        bits = {cell.number: cell.safe for cell in self.bsdl.cells if cell.safe is not None}
        bits |= {
            cell.control: cell.disable_value or 0 for cell in self.bsdl.cells if cell.control is not None
        }
        return sum(value << number for number, value in bits.items())

    def with_pin(self, vector: int, pin: PinCells, level: int | None) -> int:
        """`vector`, changed so that under EXTEST the pin drives `level`, or for None does not drive."""
        cell = pin.driver
        if cell is None and level is None:
            return vector
        if cell is None or (level is None and pin.always_on):
            problem = "cannot drive" if cell is None else "has two states, and cannot be turned off"
            raise InputError(f"the pin '{pin.name}' of {self.bsdl.entity} {problem}")
        if level not in (0, 1, None):
            raise InputError(f"{level!r} is not a level", hint="Use 0, 1, or None for no drive.")
        off = cell.disable_value or 0
        if pin.open_drain:
            return with_bit(vector, cell.number, off if level is None else level)
        if cell.control is not None:
            vector = with_bit(vector, cell.control, off if level is None else 1 - off)
        # An analog pin that is off, with 1 in its data cell, is tied to VG.
        return with_bit(vector, cell.number, (cell.safe or 0) if level is None else level)

    @cached_property
    def _cell_names(self) -> dict[int, str]:
        names: dict[int, str] = {}
        for pin in self.pins.values():
            if pin.driver and pin.driver.control is not None:
                names.setdefault(pin.driver.control, f"control of pin {pin.name}")
        for cell in self.bsdl.cells:
            if cell.port:
                names[cell.number] = (
                    f"pin {self.bsdl.extension.names.get(cell.port, cell.port)}, {cell.function}"
                )
        for name, cells in self.abms.items():
            names |= {
                cell: f"pin {name}, ABM cell {role.upper()}"
                for role, cell in zip(ABM_CELLS, cells, strict=True)
            }
        return names | {
            cell: f"TBIC cell {role.title()}" for role, cell in zip(TBIC_CELLS, self.tbic or (), strict=False)
        }

    def describe_bit(self, instruction: str | None, bit: int) -> str:
        """A bit of the register that the instruction selects, in a designer's words."""
        register = self.register(instruction)
        if register == "BOUNDARY":
            return f"cell {bit}: {self._cell_names.get(bit, 'internal')}"
        for field, low in self.fields(instruction):
            if low <= bit < low + field.width:
                return f"{instruction} field {field.name}, bit {bit - low}"
        return "the bypass register" if register == "BYPASS" else f"{instruction} bit {bit}"
