"""Works out a board's analog nets and parts from board.toml and its netlist."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from boundary_scan.analog.network import UNITS, AnalogNet, AnalogPart, Kind, clusters
from boundary_scan.board import model
from boundary_scan.board.analog.design import AnalogDesign, AsBuilt
from boundary_scan.board.analog.planning import Bus
from boundary_scan.board.analog.virtual_board import GEAR_ERROR, VirtualBoard
from boundary_scan.board.analog_tables import KINDS, AnalogBoardTable, PartTable
from dftcore.analog.deck.deck import Deck
from dftcore.config import Key, key_error
from dftcore.errors import InputError, suggest
from dftcore.quantity import parse_quantity

GROUND = "GND"
_NOT_FITTED = re.compile(r"\b(DN[PFI]|N\.?[CF])\b", re.IGNORECASE)
# A link of zero ohms passes as long as it is below a few.
_LINK_OHMS, _LINK_TOLERANCE = 0.1, 50.0


def netlist_value(text: str, kind: Kind) -> tuple[float | None, float | None]:
    """The value and the tolerance in a schematic's text such as `4k7 1%`, `1M` or `100nF/50V`."""
    text = re.sub(r"(?<=\d),(?=\d{1,2}(?!\d))", ".", text.strip())
    percent = re.search(r"(\d+\.?\d*|\.\d+)\s*%", text)
    word = re.split(r"[\s/_,;(±]+", re.sub(r"^([\d.]+)\s+(?=[^\d\s.±+])", r"\1", text))[0]
    value = None
    # A capacitor or an inductor with a bare number could be in any unit.
    if kind == "resistor" or not re.fullmatch(r"[\d.]*", word):
        with suppress(InputError):
            value = parse_quantity(word + UNITS[kind] * (kind == "resistor" and word.endswith("M")))
    return value, (float(percent[1]) / 100 or None) if percent else None


def virtual_board(table: AnalogBoardTable, board: model.Board) -> VirtualBoard:
    reader = _BoardReader(table, board)
    design = reader.design()
    models = Deck.load(table.models) if table.models else None
    if table.switches.level == "cmos" and models is None:
        raise reader.error(("models",), "transmission gates need transistor models", "Name their file.")
    chips = {name: board.chain.devices[name].bsdl for name in reader.chips}
    return VirtualBoard(design, reader.as_built(design), chips, table.switches, models)


class _BoardReader:
    def __init__(self, table: AnalogBoardTable, board: model.Board) -> None:
        self._table, self._board = table, board
        devices = board.chain.devices
        self.chips = [name for name in devices if devices[name].tbic and name not in board.bypassed]
        if not self.chips:
            raise self.error((), "no device of the chain has an analog test bus", "Remove this table.")
        self._nets = {name: model.Net(name) for name in table.nets} | dict(board.nets)
        for line in ("at1", "at2"):
            on = [
                net.name
                for net in board.nets.values()
                if any((chip, line) in net.pins for chip in self.chips)
            ]
            if len(on) > 1:
                cause = f"{line.upper()} is on the nets {' and '.join(on)}"
                raise self.error((), cause, "The tester needs one line that reaches every chip.")
        for name in table.rails:
            self._nets[name] = replace(self._nets.get(name, model.Net(name)), fixed=1)

    def error(self, key: Key, cause: str, hint: str | None = None) -> InputError:
        return key_error(self._board.path, ("analog", *key), cause, hint)

    def design(self) -> AnalogDesign:
        table, parts = self._table, self._parts()
        if not any(net.fixed == 0 for net in self._nets.values()):
            self._nets.setdefault(GROUND, model.Net(GROUND, fixed=0))
        nets = {name: self._analog(net, parts) for name, net in self._nets.items()}
        listed = {entry.name for entry in table.parts}
        # Of a netlist's parts, only those that an ABM can reach belong to this test.
        kept = {
            part.name
            for cluster in clusters(nets, parts.values())
            for part in cluster.parts
            if cluster.pins or part.name in listed
        }
        chosen = tuple(part for part in parts.values() if part.name in kept)
        used = {name for part in chosen for name in part.nets}
        nets = {name: net for name, net in nets.items() if net.pins or name in used or net.level is not None}
        bus = Bus(table.tester, table.supply, table.switches.resistance, table.stray)
        if table.switches.level == "cmos":
            bus = replace(bus, integration_error=GEAR_ERROR)
        return AnalogDesign(nets, chosen, bus)

    def _parts(self) -> dict[str, AnalogPart]:
        drawn = {part.reference: part for part in self._board.parts}
        parts = {}
        for name, part in drawn.items():
            kind = KINDS.get(name[0].upper()) if re.fullmatch(r"[A-Za-z]\d+", name) else None
            if kind and len(part.nets) == 2 and not _NOT_FITTED.search(part.value):
                value, tolerance = netlist_value(part.value, kind)
                if value == 0 and kind == "resistor":
                    value, tolerance = _LINK_OHMS, _LINK_TOLERANCE
                if value and value > 0:
                    tolerance = tolerance or getattr(self._table.tolerances, kind)
                    parts[name] = AnalogPart(name, kind, (part.nets[0], part.nets[1]), value, tolerance)
        names = [entry.name for entry in self._table.parts]
        for index, entry in enumerate(self._table.parts):
            if entry.name in names[:index]:
                raise self.error(("part", index, "name"), f"'{entry.name}' is listed twice", "Rename one.")
            parts[entry.name] = self._listed(
                entry, ("part", index), drawn.get(entry.name), parts.get(entry.name)
            )
        return parts

    def _listed(
        self, entry: PartTable, key: Key, drawn: model.Part | None, read: AnalogPart | None
    ) -> AnalogPart:
        kind = entry.kind or KINDS.get(entry.name[:1].upper())
        if kind is None:
            hint = 'Add kind = "resistor", "capacitor" or "inductor".'
            raise self.error((*key, "name"), f"the name '{entry.name}' does not say what the part is", hint)
        ends = [self._net(end, (*key, "between")) for end in entry.between] if entry.between else None
        ends = ends or (list(drawn.nets) if drawn and len(drawn.nets) == 2 else None)
        value = entry.value or (read.value if read else None)
        if ends is None or value is None:
            lacking = "between" if ends is None else "value"
            raise self.error((*key, "name"), f"the key '{lacking}' is missing for {entry.name}", "Add it.")
        if ends[0] == ends[1]:
            raise self.error((*key, "between"), f"both ends are on the net '{ends[0]}'", "Name two nets.")
        tolerance = entry.tolerance or (read.tolerance if read else getattr(self._table.tolerances, kind))
        return AnalogPart(entry.name, kind, (ends[0], ends[1]), value, tolerance)

    def _net(self, name: str, key: Key) -> str:
        """The net of this name, or the one that this pin is on."""
        if name in self._nets:
            return name
        if name.upper() in (GROUND, "0"):
            ground = next((net for net in self._nets.values() if net.fixed == 0), model.Net(GROUND, fixed=0))
            return self._nets.setdefault(ground.name, ground).name
        if name.partition(".")[0] not in self._board.chain.devices:
            hint = suggest(name, self._nets) + " A net that joins only parts goes in the list `nets`."
            raise self.error(key, f"there is no net '{name}'", hint)
        pin = self._pin(name, key)
        net = next((net for net in self._nets.values() if pin in net.pins), model.Net(".".join(pin), [pin]))
        return self._nets.setdefault(net.name, net).name

    def _pin(self, name: str, key: Key) -> model.DevicePin:
        try:
            device, pin = self._board.chain.locate(name)
        except InputError as error:
            raise self.error(key, error.cause, error.hint) from None
        owner = self._board.chain.devices[device]
        if pin in owner.abms and pin not in owner.pins:
            raise self.error(key, f"{name} is a test point inside the chip", "Name a pin.")
        return device, pin

    def _analog(self, net: model.Net, parts: dict[str, AnalogPart]) -> AnalogNet:
        if net.fixed is not None:
            volts = self._table.rails.get(net.name, net.fixed * self._table.supply)
            return AnalogNet(net.name, level=volts / self._table.supply)
        devices = self._board.chain.devices
        pins = tuple(
            f"{chip}.{pin}" for chip, pin in net.pins if chip in self.chips and pin in devices[chip].abms
        )
        return AnalogNet(net.name, pins, blocked_by=next(self._intruders(net, parts), None))

    def _intruders(self, net: model.Net, parts: dict[str, AnalogPart]) -> Iterator[str]:
        if net.skip:
            yield f"the net {net.name} is left alone, because {net.skip}"
        absent = {part.reference for part in self._board.parts if _NOT_FITTED.search(part.value)}
        for other in net.others:
            if not other.harmless and other.reference not in parts and other.reference not in absent:
                yield f"{other} is on the net {net.name}, and is no R, C or L of known value"
        for chip, pin in net.pins:
            device = self._board.chain.devices[chip]
            cells, in_extest = device.pins.get(pin), chip in self.chips
            released = in_extest and (
                pin in device.abms or (cells and not cells.always_on and not cells.analog)
            )
            if not released and (cells is None or cells.driver):
                yield f"{chip}.{pin} is on the net {net.name}, and cannot be turned off"
        if net.pull is not None and not any(net.name in part.nets for part in parts.values()):
            yield f"the net {net.name} has a pull resistor that is not listed"

    def as_built(self, design: AnalogDesign) -> AsBuilt:
        simulated = self._table.simulated

        def known(name: str, valid: list[str], what: str, *key: str) -> str:
            if name not in valid:
                raise self.error(
                    ("simulated", *key), f"there is no analog {what} '{name}'", suggest(name, valid)
                )
            return name

        for name in simulated.parts:
            known(name, [part.name for part in design.parts], "part", "parts", name)
        shorts = []
        for pair in simulated.shorts:
            one, other = (
                known(self._net(end, ("simulated", "shorts")), [*design.nets], "net", "shorts")
                for end in pair
            )
            shorts.append((one, other))
        pins = [pin for net in design.nets.values() for pin in net.pins]
        opens = [
            known(".".join(self._pin(pin, ("simulated", "opens"))), pins, "pin", "opens")
            for pin in simulated.opens
        ]
        return AsBuilt(simulated.parts, tuple(shorts), tuple(opens))
