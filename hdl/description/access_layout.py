"""A chip's test access laid out: port names, boundary cells, registers and opcodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from dftcore.errors import InputError, suggest
from hdl.description.core import Core
from hdl.description.instrument import Instrument, Mode, Register, RunBist
from hdl.description.names import legal_name, legal_names
from hdl.description.pins import ABM_SWITCHES, TBIC_SWITCHES, BoundaryCell, Pin, lay_out_cells

PLACEHOLDER_IDCODE = 0x1DF7B001
"""Its manufacturer code, 0, is nobody's."""

TEST_PINS = ("tck", "tms", "tdi", "tdo", "trst_n", "por_n", "at1", "at2")

TBIC_PORTS = {switch: f"tbic_{switch}" for switch in TBIC_SWITCHES} | {"dig1": "at1_dig", "dig2": "at2_dig"}
"""The top-level ports of the TBIC: outputs `s1` to `s10` (1 closes), inputs from the digitisers."""

STANDARD_INSTRUCTIONS: dict[str, tuple[str, Mode]] = {
    "IDCODE": ("DEVICE_ID", "normal"),
    "SAMPLE": ("BOUNDARY", "normal"),
    "EXTEST": ("BOUNDARY", "extest"),
    "INTEST": ("BOUNDARY", "intest"),
    "CLAMP": ("BYPASS", "extest"),
    "HIGHZ": ("BYPASS", "highz"),
    "USERCODE": ("DEVICE_ID", "normal"),
    "PROBE": ("BOUNDARY", "probe"),
    "RUNBIST": ("", "isolate"),
    "BYPASS": ("BYPASS", "normal"),
}


@dataclass(frozen=True)
class Instruction:
    """PRELOAD is not listed: it is SAMPLE under another name."""

    name: str
    opcode: int
    register: str
    mode: Mode


@dataclass(frozen=True)
class AccessLayout:
    """The fields of `ChipAccess` and what follows from them, before any rule is checked."""

    name: str
    pins: Sequence[Pin]
    core: Core | None = None
    instruments: Sequence[Instrument] = ()
    idcode: int | None = PLACEHOLDER_IDCODE
    usercode: int | None = None
    optional: Sequence[str] = ("INTEST", "CLAMP", "HIGHZ")
    min_ir_length: int = 4
    opcodes: Mapping[str, int] = field(default_factory=dict)
    reset: Literal["trst", "por", "both"] = "trst"
    tck_hz: float = 10e6
    test_pin_numbers: Mapping[str, str] = field(default_factory=dict)
    """Package pins of `TEST_PINS`."""

    @cached_property
    def top(self) -> str:
        """The top-level module and BSDL entity. `<top>_jtag` is the test logic alone."""
        name = legal_name(self.name)
        return f"{name}_chip" if self.core and self.core.module.lower() == name.lower() else name

    @cached_property
    def port_names(self) -> dict[str, str]:
        return legal_names((pin.name for pin in self.pins), taken=(*TEST_PINS, self.top))

    def port_name(self, pin: str) -> str:
        """A pin's name in the Verilog and the BSDL: `data[3]` is `data_3`."""
        if pin not in self.port_names:
            raise InputError(f"the chip has no pin '{pin}'", hint=suggest(pin, self.port_names))
        return self.port_names[pin]

    def abm_ports(self, pin: str) -> dict[str, str]:
        """An ABM's top-level ports: outputs `sd`, `sh`, `sl`, `sg`, `sb1`, `sb2` (1 closes), input `dig`."""
        return {signal: f"{self.port_name(pin)}_{signal}" for signal in (*ABM_SWITCHES, "dig")}

    @cached_property
    def abms(self) -> tuple[Pin, ...]:
        return tuple(pin for pin in self.pins if pin.has_abm)

    @cached_property
    def cells(self) -> tuple[BoundaryCell, ...]:
        return lay_out_cells(self.pins)

    @property
    def reset_ports(self) -> tuple[str, ...]:
        return {"trst": ("trst_n",), "por": ("por_n",), "both": ("trst_n", "por_n")}[self.reset]

    @property
    def test_pins(self) -> tuple[str, ...]:
        """The package pins that test access adds. The power-on reset comes from inside the chip."""
        trst = () if self.reset == "por" else ("trst_n",)
        return ("tck", "tms", "tdi", "tdo", *trst, *(("at1", "at2") if self.abms else ()))

    @cached_property
    def registers(self) -> dict[str, Register]:
        """The user registers, by their name in upper case."""
        return {entry.name.upper(): entry for owner in self.instruments for entry in owner.registers}

    @property
    def runbist(self) -> RunBist | None:
        return next((owner.runbist for owner in self.instruments if owner.runbist), None)

    @cached_property
    def _behaviours(self) -> dict[str, tuple[str, Mode]]:
        present = {"BYPASS", "SAMPLE", "EXTEST", *(name.upper() for name in self.optional)}
        implied = {"IDCODE": self.idcode, "USERCODE": self.usercode, "PROBE": self.abms or None}
        present |= {name for name, cause in implied.items() if cause is not None}
        behaviours = {name: entry for name, entry in STANDARD_INSTRUCTIONS.items() if name in present}
        if self.runbist:
            behaviours["RUNBIST"] = (self.runbist.register.upper(), "isolate")
        return behaviours | {name: (name, entry.mode) for name, entry in self.registers.items()}

    @cached_property
    def fixed_opcodes(self) -> dict[str, int]:
        fixed = {name: entry.opcode for name, entry in self.registers.items() if entry.opcode is not None}
        return fixed | {
            name.upper().replace("PRELOAD", "SAMPLE"): code for name, code in self.opcodes.items()
        }

    @cached_property
    def ir_length(self) -> int:
        """Enough for every instruction, with all zeros left to select the bypass register."""
        largest = max(
            (code + (name != "BYPASS") for name, code in self.fixed_opcodes.items()),
            default=0,
        )
        needed = len(self._behaviours) - (0 in self.fixed_opcodes.values())
        return max(2, self.min_ir_length, needed.bit_length(), largest.bit_length())

    @cached_property
    def instructions(self) -> dict[str, Instruction]:
        codes = {"BYPASS": (1 << self.ir_length) - 1, **self.fixed_opcodes}
        taken = set(codes.values())
        free = (code for code in range(1, 1 << self.ir_length) if code not in taken)
        return {
            name: Instruction(name, codes[name] if name in codes else next(free), *behaviour)
            for name, behaviour in self._behaviours.items()
        }
