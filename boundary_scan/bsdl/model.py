"""What a BSDL file says. Ports keep the case of their declaration; other names are in upper case."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from hdl.description.instrument import Field, Mode

MAX_REGISTER_LENGTH = 1 << 20
SENSING_FUNCTIONS = ("input", "clock", "observe_only", "bidir")
DRIVING_FUNCTIONS = ("output2", "output3", "bidir")
CONTROL_FUNCTIONS = ("control", "controlr")
FUNCTIONS = ("input", "clock", "observe_only", *DRIVING_FUNCTIONS, *CONTROL_FUNCTIONS, "internal")

STANDARD_REGISTERS = {
    **dict.fromkeys(("BYPASS", "CLAMP", "HIGHZ"), "BYPASS"),
    **dict.fromkeys(("EXTEST", "SAMPLE", "PRELOAD", "INTEST", "EXTEST_PULSE", "EXTEST_TRAIN"), "BOUNDARY"),
    **dict.fromkeys(("IDCODE", "USERCODE"), "DEVICE_ID"),
}


@dataclass(frozen=True)
class BsdlPort:
    name: str
    direction: str
    """`in`, `out`, `inout`, `buffer` or `linkage`."""
    indices: range | None = None
    """Of a vector, from left to right."""

    @property
    def bits(self) -> list[str]:
        return [self.name] if self.indices is None else [f"{self.name}({index})" for index in self.indices]


@dataclass(frozen=True)
class BsdlCell:
    number: int
    type: str
    port: str | None
    function: str
    safe: int | None
    control: int | None = None
    disable_value: int | None = None
    disable_result: str | None = None
    line: int = field(default=0, compare=False)


@dataclass(frozen=True)
class RunBistSpec:
    cycles: int
    seconds: float
    expect: str
    """Bits, with the one nearest TDO last."""


@dataclass(frozen=True)
class Extension:
    """What dftbench records beyond the standard's attributes."""

    names: Mapping[str, str] = field(default_factory=dict)
    """The designer's name of each port or test point that had to be renamed."""
    tbic: tuple[int, ...] | None = None
    """Cell numbers of Ca, Co, D1, D2."""
    abms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Cell numbers of C, D, B1, B2, by port or test point."""
    pairs: Mapping[str, str] = field(default_factory=dict)
    fields: Mapping[str, Sequence[Field]] = field(default_factory=dict)
    """By register, from TDO up."""
    modes: Mapping[str, Mode] = field(default_factory=dict)
    """Of the user instructions."""
    power_on_reset: str | None = None


@dataclass(frozen=True)
class Bsdl:
    """Bit patterns are text of 0, 1 and X, with the bit nearest TDO last."""

    entity: str
    ports: Sequence[BsdlPort]
    tap: Mapping[str, str]
    """The ports that are `tck`, `tms`, `tdi`, `tdo` and, if there is one, `trst`."""
    ir_length: int
    opcodes: Mapping[str, Sequence[str]]
    ir_capture: str
    boundary_length: int
    cells: Sequence[BsdlCell]
    standard: str = ""
    tck_hz: float | None = None
    idcodes: Sequence[str] = ()
    usercodes: Sequence[str] = ()
    private: Sequence[str] = ()
    register_of: Mapping[str, str] = field(default_factory=dict)
    """The register of each instruction for which it is known."""
    register_lengths: Mapping[str, int] = field(default_factory=dict)
    package: str | None = None
    pin_maps: Mapping[str, Mapping[str, Sequence[str]]] = field(default_factory=dict)
    compliance: Mapping[str, int] = field(default_factory=dict)
    """Levels that these ports must have for boundary scan to work."""
    differential: Mapping[str, str] = field(default_factory=dict)
    """The positive and negative legs in PORT_GROUPING."""
    runbist: RunBistSpec | None = None
    design_warning: str | None = None
    other_attributes: Mapping[str, str] = field(default_factory=dict)
    extension: Extension = field(default_factory=Extension)
    path: Path | None = field(default=None, compare=False)
    lines: Mapping[str, int] = field(default_factory=dict, compare=False)
    """Where each attribute and pin map starts."""

    @property
    def idcode(self) -> str | None:
        return self.idcodes[0] if self.idcodes else None

    @cached_property
    def directions(self) -> dict[str, str]:
        """By scalar port, or bit of a vector such as `D(3)`."""
        return {bit: port.direction for port in self.ports for bit in port.bits}


def pattern_value(pattern: str) -> tuple[int, int]:
    """The bits of a pattern with X as 0, and the mask of those that are not X."""
    return int(pattern.replace("X", "0"), 2), int(pattern.replace("0", "1").replace("X", "0"), 2)
