"""A chip as its top level shows it, whichever language that is in."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dftbench.project.circuit.roles import PortGuess, PortRoles
from dftcore.analog.block import PlacedBlock
from dftcore.analog.deck.deck import Deck
from dftcore.digital.netlist.model import Netlist, NetlistPort, fresh_name
from dftcore.digital.reading import read_netlist
from dftcore.errors import InputError
from dftcore.files import write_text
from hdl.description.names import VERILOG_WORDS, is_identifier, legal_name

RESERVED_NETS = ("gnd", "time", "temper", "hertz", "frequency", "all")
"""These mean something else to ngspice."""
_INDEXED = re.compile(r"(.+)\[(\d+)\]")


def split_index(name: str) -> tuple[str, int | None]:
    found = _INDEXED.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, None)


def bracketed(name: str) -> str:
    """`d<3>` as `d[3]`."""
    return re.sub(r"<(\d+)>$", r"[\1]", name)


def plain_name(name: str) -> str:
    """Fit for a block, a file, a Verilog module and a SPICE net."""
    return name if is_identifier(name) and name not in VERILOG_WORDS else legal_name(name)


def distinct_names(names: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """A plain name in lower case for each."""
    used = set(taken)
    return {name: fresh_name(plain_name(name).lower(), used) for name in dict.fromkeys(names)}


class SourceLine(NamedTuple):
    path: Path | None
    line: int | None

    def error(self, cause: str, hint: str | None = None) -> InputError:
        return InputError(cause, self.path, self.line, hint)


@dataclass
class TopPin:
    """One bit of a port of the top level."""

    name: str
    direction: str
    net: str
    place: SourceLine
    strapped: int | None = None
    """Its level, if the bench wires it straight to a rail. Its net is then a made-up one."""


@dataclass(frozen=True)
class DigitalLink:
    """One bit of a port of a digital module or cell, with the net that it is on."""

    bit: str
    direction: str
    net: str
    owner: str
    place: SourceLine
    is_three_state: bool = False

    def __str__(self) -> str:
        return f"{self.owner}.{self.bit}"


@dataclass
class DraftCore:
    module: str
    ports: Sequence[NetlistPort]
    links: list[DigitalLink]
    sources: Sequence[Path]
    """The user's files."""
    liberty: Sequence[Path]
    verilog: str = ""
    """The module itself, if it has to be written."""

    @cached_property
    def netlist(self) -> Netlist:
        with tempfile.TemporaryDirectory(prefix="dftbench-init-") as scratch:
            written = [write_text(Path(scratch) / f"{self.module}.v", self.verilog)] if self.verilog else []
            return read_netlist([*written, *self.sources], liberty=self.liberty, top=self.module)


@dataclass
class DraftBlock:
    """Its nodes are its ports, and those of its inner nets that matter to the rest of the chip."""

    name: str
    scope: list[str]
    roles: PortRoles
    nets: dict[str, str]
    """The chip's net at each node."""
    guesses: dict[str, PortGuess]
    places: Mapping[str, SourceLine]


class BlockPort(NamedTuple):
    block: DraftBlock
    node: str

    @property
    def guess(self) -> PortGuess:
        return self.block.guesses[self.node]

    @property
    def net(self) -> str:
        return self.block.nets[self.node]

    @property
    def own_net(self) -> str:
        """Its net in the deck that its role was guessed from."""
        return self.block.roles.block.nodes.get(self.node, self.net)

    def __str__(self) -> str:
        return f"{self.block.name}.{self.node}"


@dataclass
class DraftNet:
    pins: list[TopPin] = field(default_factory=list)
    links: list[DigitalLink] = field(default_factory=list)
    ports: list[BlockPort] = field(default_factory=list)
    """Of blocks that have devices on it. One that drives it comes first."""

    def core_bits(self, direction: str) -> list[str]:
        return [link.bit for link in self.links if link.direction == direction]

    @property
    def block_drives(self) -> bool:
        return bool(self.ports) and self.ports[0].guess.kind == "output"

    @property
    def core_driver(self) -> str | None:
        """The output of the core that drives it, or the input whose pin does."""
        shared = [] if self.block_drives or not self.pins else self.core_bits("input")
        return next(iter(self.core_bits("output") or shared), None)

    @property
    def captures(self) -> list[str]:
        """The inputs of the core that read it from a block."""
        return [bit for bit in self.core_bits("input") if self.ports and bit != self.core_driver]

    @property
    def is_analog(self) -> bool:
        return bool(self.ports) and not self.core_driver


@dataclass
class ChipWiring:
    """Nets have the names that they have in the bench."""

    name: str
    pins: list[TopPin]
    core: DraftCore | None
    blocks: list[DraftBlock]
    rails: dict[str, int]
    """The grounds, at 0, and the supplies, at 1."""
    core_supply: str | None
    notes: list[str]

    @property
    def nets(self) -> dict[str, DraftNet]:
        nets: dict[str, DraftNet] = {}
        for pin in self.pins:
            nets.setdefault(pin.net, DraftNet()).pins.append(pin)
        for link in self.core.links if self.core else ():
            nets.setdefault(link.net, DraftNet()).links.append(link)
        ports = [BlockPort(block, node) for block in self.blocks for node in block.nets]
        for port in sorted(ports, key=lambda port: port.guess.kind != "output"):
            if port.guess.kind != "unused":
                nets.setdefault(port.net, DraftNet()).ports.append(port)
        return nets

    @property
    def signals(self) -> dict[str, DraftNet]:
        return {name: net for name, net in self.nets.items() if name not in self.rails}


@dataclass
class DraftBench:
    deck: Deck
    """Without the core."""
    path: Path
    text: str
    """Empty if it is the user's own file."""
    volts: Mapping[str, float]
    """Of each supply, where it is known."""
    core_instances: Sequence[str] = ()
    is_users: bool = False
    """Its sources are the user's, and no guesses."""

    def placed(self, block: DraftBlock) -> PlacedBlock:
        return PlacedBlock.find(self.deck, block.scope, {})
