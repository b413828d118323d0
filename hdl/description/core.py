"""The user's digital core, as far as the top level needs to know it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from dftcore.errors import InputError, suggest

Direction = Literal["input", "output", "inout"]


@dataclass(frozen=True)
class Port:
    """A port declared `[msb:lsb]`."""

    name: str
    direction: Direction
    msb: int = 0
    lsb: int = 0

    @property
    def width(self) -> int:
        return abs(self.msb - self.lsb) + 1

    @property
    def indices(self) -> range:
        """From the least significant bit up."""
        step = 1 if self.msb >= self.lsb else -1
        return range(self.lsb, self.msb + step, step)


CoreBit = tuple[Port, int]
"""A port, and a position in it counted from the least significant bit."""


@dataclass(frozen=True)
class Core:
    """A Verilog module, defined in the files `sources` and the text `verilog` together.

    `ties` holds inputs constant. A port that nothing else uses becomes the top-level port `core_<name>`.
    """

    module: str
    ports: Sequence[Port]
    sources: Sequence[Path] = ()
    verilog: str = ""
    ties: Mapping[str, int] = field(default_factory=dict)
    include_dirs: Sequence[Path] = ()
    defines: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, int] = field(default_factory=dict)
    internal: Sequence[str] = ()
    """Outputs that go to other parts of the chip. They get that port even if the test logic reads them."""

    @cached_property
    def by_name(self) -> dict[str, Port]:
        return {port.name: port for port in self.ports}

    def bits(self, reference: str) -> list[CoreBit]:
        """The bits of `data`, `data[3]` or `data[7:4]`, the least significant first."""
        if port := self.by_name.get(reference):
            return [(port, position) for position in range(port.width)]
        name, indices = split_bus(reference)
        port = self.by_name.get(name)
        if port is None:
            cause = f"the core {self.module} has no port '{name}'"
            raise InputError(cause, hint=suggest(name, self.by_name))
        if any(index not in port.indices for index in indices):
            hint = f"It is declared [{port.msb}:{port.lsb}]."
            raise InputError(f"'{reference}' is outside the core's port '{name}'", hint=hint)
        return [(port, port.indices.index(index)) for index in indices]


def split_bus(text: str) -> tuple[str, range]:
    """`d[7:4]` as `d` and 4, 5, 6, 7. A name without an index has an empty range."""
    match = re.fullmatch(r"(.+?)\s*\[\s*(-?\d{1,9})\s*(?:(?::|\.\.)\s*(-?\d{1,9})\s*)?\]", text)
    if match is None:
        return text, range(0)
    return match[1], Port(match[1], "input", int(match[2]), int(match[3] or match[2])).indices
