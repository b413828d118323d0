"""board.toml, and the board that it describes."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import Field

from boundary_scan.board.analog_tables import AnalogBoardTable
from boundary_scan.board.model import Board, DevicePin, Net, OtherPin, Part
from boundary_scan.board.netlists import Node, RawNet, parse_node, read_csv, read_kicad
from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.device import Device
from dftcore.config import FormatVersion, InputFile, Quantity, Table, key_error, load_toml
from dftcore.errors import InputError, suggest

_GROUND = re.compile(r"[ADPS]?GND\w*|VSS[AD]?|0V", re.IGNORECASE)
_POSITIVE = re.compile(
    r"\+\d[\w.]*V[\w.]*|\d+(\.\d+)?V\d*|[AD]?V(CC|DD)(A|D|IO)?(_?\d\w*)?|VBAT|VBUS", re.IGNORECASE
)
# Connectors with nothing plugged in, test pads and holes.
_HARMLESS_REFERENCE = re.compile(r"(J|P|CN|CON|TP|H|MH)\d+", re.IGNORECASE)
_HARMLESS_TYPES = ("input", "no_connect", "notconnected", "free")
_LEVELS = {"up": 1, "down": 0, None: None}
Fail = Callable[[str, str | None], InputError]


class DeviceTable(Table):
    name: str
    """Its reference on the board, such as U1."""
    bsdl: InputFile
    package: str | None = None
    """Which pin map of the BSDL gives its package pins; by default, the file's own choice."""
    bypass: bool = False
    """Keep it in BYPASS. Its pins then count as those of a part without boundary scan."""


class NetTable(Table):
    """A net, or settings for one that the netlist has."""

    name: str
    pins: list[str] = Field(default_factory=list)
    """`U1.PA3` by name or package pin; `U1:A3` by name only; `U1#A3` by package pin only."""
    pull: Literal["up", "down"] | None = None
    fixed: Literal[0, 1] | None = None
    """The level of a supply. Names such as GND and +3V3 need none."""
    skip: bool = False
    """Never drive or compare it."""


class BoardTable(Table):
    format: FormatVersion = 1
    devices: list[DeviceTable] = Field(alias="device", min_length=1)
    """In the order of the chain, from TDI to TDO."""
    netlist: InputFile | None = None
    """A KiCad netlist."""
    net_table: InputFile | None = Field(None, alias="nets")
    """A CSV file of nets."""
    net_settings: list[NetTable] = Field(default_factory=list, alias="net")
    passive: list[str] = Field(default_factory=list)
    """Other parts or pins, such as U7, U7.3 or SW*, that neither drive their nets nor join them to others."""
    settle: Quantity = Field(10e-6, ge=0, le=10)
    """Seconds between driving a vector and capturing it."""
    analog: AnalogBoardTable | None = None


def load_board(path: str | os.PathLike[str]) -> Board:
    return build_board(load_toml(path, BoardTable), Path(path))


def build_board(table: BoardTable, path: Path) -> Board:
    builder = _Builder(table, path)
    parts: list[Part] = []
    if table.netlist:
        nets, parts = read_kicad(table.netlist)
        builder.add_file(nets, table.netlist)
    if table.net_table:
        builder.add_file(read_csv(table.net_table), table.net_table)
    for index, entry in enumerate(table.net_settings):
        builder.add_table(entry, index)
    builder.check_names({part.reference for part in parts})
    return Board(
        path,
        Chain(builder.devices),
        builder.nets,
        [part for part in parts if part.reference.upper() not in builder.names],
        {entry.name: entry.bsdl for entry in table.devices},
        {entry.name for entry in table.devices if entry.bypass},
        builder.analog_nets(),
        table.settle,
        table.analog,
    )


class _Builder:
    def __init__(self, table: BoardTable, path: Path) -> None:
        self._table, self._path = table, path
        self.devices: dict[str, Device] = {}
        self.names: dict[str, str] = {}
        self.nets: dict[str, Net] = {}
        self._numbers: dict[str, dict[str, str] | None] = {}
        self._net_of: dict[DevicePin, str] = {}
        self._other_pins: set[str] = set()
        self._unlisted: dict[str, list[InputError]] = {}
        read: dict[Path, Device] = {}
        for index, entry in enumerate(table.devices):
            if entry.name.upper() in self.names or not re.fullmatch(r"[^.#:\s]+", entry.name):
                hint = "Give each device its own reference, without spaces or . # :"
                raise key_error(path, ("device", index, "name"), f"'{entry.name}' cannot be used", hint)
            self.names[entry.name.upper()] = entry.name
            self.devices[entry.name] = read[entry.bsdl] = read.get(entry.bsdl) or Device(entry.bsdl)
            self._numbers[entry.name] = self._package_pins(entry, index)

    def _package_pins(self, entry: DeviceTable, index: int) -> dict[str, str] | None:
        """The port on each package pin; None if the package is not known."""
        bsdl = self.devices[entry.name].bsdl
        if entry.package and entry.package.upper() not in bsdl.pin_maps:
            cause = f"{bsdl.entity} has no package '{entry.package}'"
            raise key_error(
                self._path, ("device", index, "package"), cause, suggest(entry.package, bsdl.pin_maps)
            )
        only = next(iter(bsdl.pin_maps)) if len(bsdl.pin_maps) == 1 else None
        pins = bsdl.pin_maps.get(only or (entry.package or bsdl.package or "").upper())
        if pins is None:
            return None
        pairs = [
            pair for port in bsdl.ports for pair in zip(pins.get(port.name, ()), port.bits, strict=False)
        ]
        # Some makers write pin 12 as P12. In a grid of balls, P is a row among others.
        prefixed = all(re.fullmatch(r"P\d+", number) for number, _ in pairs)
        return {key: bit for number, bit in pairs for key in (number, number[prefixed:].lstrip("0"))}

    def add_file(self, nets: list[RawNet], path: Path) -> None:
        for net in nets:
            self._add(net.name, [(node, partial(_in_file, path, node.line)) for node in net.nodes], net.pull)

    def add_table(self, entry: NetTable, index: int) -> None:
        fail = partial(key_error, self._path, ("net", index, "pins"))
        if not entry.pins and entry.name not in self.nets and entry.fixed is None:
            cause = f"'{entry.name}' has no pins, and is not in a netlist"
            raise key_error(self._path, ("net", index, "name"), cause, suggest(entry.name, self.nets))
        try:
            nodes = [parse_node(text) for text in entry.pins]
        except InputError as error:
            raise fail(error.cause, error.hint) from None
        self._add(entry.name, [(node, fail) for node in nodes], _LEVELS[entry.pull])
        net = self.nets[entry.name]
        fixed = net.fixed if entry.fixed is None else entry.fixed
        self.nets[entry.name] = replace(
            net, fixed=fixed, skip="board.toml says to skip it" if entry.skip else net.skip
        )

    def _add(self, name: str, nodes: list[tuple[Node, Fail]], pull: int | None) -> None:
        leaf = name.rpartition("/")[2]
        supply = 0 if _GROUND.fullmatch(leaf) else 1 if _POSITIVE.fullmatch(leaf) else None
        net = self.nets.get(name) or Net(name, fixed=supply)
        pins, others, skip = list(net.pins), list(net.others), net.skip
        for node, fail in nodes:
            device = self.names.get(node.reference.upper())
            pin = self._pin(device, node, fail) if device else None
            if device and pin:
                if self._net_of.setdefault((device, pin), name) != name:
                    raise fail(f"{device}.{pin} is on both '{self._net_of[device, pin]}' and '{name}'", None)
                pins.append((device, pin))
            else:
                others.append(OtherPin(node.reference, node.pin, self._is_harmless(node)))
            if node.electrical_type.startswith("power_") and net.fixed is None:
                skip = f"it powers {node.reference}.{node.pin}"
        pull = net.pull if pull is None else pull
        self.nets[name] = replace(
            net, pins=tuple(dict.fromkeys(pins)), others=tuple(others), pull=pull, skip=skip
        )

    def _is_harmless(self, node: Node) -> bool:
        labels = (node.reference.upper(), f"{node.reference}.{node.pin}".upper())
        self._other_pins.update(labels)
        declared = any(
            fnmatchcase(label, pattern.upper()) for label in labels for pattern in self._table.passive
        )
        return (
            declared
            or node.electrical_type in _HARMLESS_TYPES
            or bool(_HARMLESS_REFERENCE.fullmatch(node.reference))
        )

    def _pin(self, name: str, node: Node, fail: Fail) -> str | None:
        """The pin's name; None for a pad in a KiCad netlist that the BSDL does not list."""
        device, numbers = self.devices[name], self._numbers[name]
        port = None if node.by == ":" else (numbers or {}).get(node.pin.upper().lstrip("0"))
        by_number = port and device.pin_name(port)
        try:
            by_name = None if node.by == "#" else device.pin_name(node.pin)
        except InputError as error:
            if not by_number:
                raise fail(f"{name}: {error.cause}", error.hint) from None
            by_name = None
        if by_name and by_number and by_name != by_number:
            cause = f"{name}.{node.pin} is both a pin's name and the package pin of {by_number}"
            raise fail(cause, f"Write {name}:{node.pin} for the first, or {name}#{node.pin} for the second.")
        if by_number and node.electrical_type == "power_in" and by_number in device.pins:
            cause = f"{name}.{node.pin} is a supply pin in the netlist, but {by_number} in the BSDL"
            raise fail(cause, self._package_hint(name))
        if not (by_name or by_number):
            cause = f"{name} ({device.bsdl.entity}) has no package pin {node.pin}"
            self._unlisted.setdefault(name, []).append(fail(cause, self._package_hint(name)))
            if numbers is None or not node.electrical_type:
                raise self._unlisted[name][-1]
        return by_name or by_number

    def _package_hint(self, name: str) -> str:
        return f"Is it the BSDL of this package? It describes: {', '.join(self.devices[name].bsdl.pin_maps)}."

    def analog_nets(self) -> set[str]:
        """Those that the parts in `[analog]` end on. Whether such a name exists is for that test to say."""
        found = set()
        for end in (
            end
            for part in (self._table.analog.parts if self._table.analog else ())
            for end in part.between or ()
        ):
            reference, _, pin = end.partition(".")
            if end not in self.nets and (device := self.names.get(reference.upper())):
                with suppress(InputError):
                    end = self._net_of.get((device, self.devices[device].pin_name(pin)), end)
            found.add(end)
        return {name for name in found if name in self.nets and self.nets[name].fixed is None}

    def check_names(self, references: set[str]) -> None:
        # BSDL files leave out a few pins, such as a crystal's. Many mean that it is another package.
        for name, errors in self._unlisted.items():
            if len(errors) > sum(device == name for device, _ in self._net_of) / 2:
                raise errors[0]
        known = {reference.upper() for reference in references}
        for index, entry in enumerate(self._table.devices):
            # A chip's second TAP, for debugging, has no pins of its own.
            has_pins = self.devices[entry.name].pins and not entry.bypass
            if references and has_pins and entry.name.upper() not in known:
                cause = f"the netlist has no part '{entry.name}'"
                raise key_error(self._path, ("device", index, "name"), cause, suggest(entry.name, references))
        for pattern in self._table.passive:
            if not any(fnmatchcase(label, pattern.upper()) for label in self._other_pins):
                cause = f"no part outside the chain matches '{pattern}'"
                raise key_error(self._path, ("passive",), cause, suggest(pattern, self._other_pins))


def _in_file(path: Path, line: int | None, cause: str, hint: str | None) -> InputError:
    return InputError(cause, path, line, hint)
