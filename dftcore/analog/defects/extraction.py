"""The wiring in a netlist that was extracted from a layout."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import TRANSISTORS, Device
from dftcore.analog.deck.elaborated import matches
from dftcore.analog.deck.elements import Element
from dftcore.analog.defects.settings import DefectSettings
from dftcore.errors import InputError, suggest
from dftcore.quantity import format_quantity

WIRE = "a resistor within one net of an extracted netlist is wiring"
COUPLING = "a capacitor that an extractor wrote is taken as wiring"
_LARGEST_COUPLING = 1e-12
"""It takes millimetres of wire to reach this, so a larger capacitor stays a device."""
_FEWEST_IN_AN_ARRAY = 8

# A piece of a net is `out.n3` or `out.t0` in Magic's netlists, and `out:3` or `out#3` in DSPF.
_PIECE = re.compile(r"(?:\.[nt]|[:#])\d+$")
_DEVICE_PIN = re.compile(r".+[:#][a-z]+$")
_UNLABELLED_NET = re.compile(r"_n?\d+_n?\d+#")
_NUMBERED = re.compile(r"c[a-z]?_?\d+(?:_\d+)*")


@dataclass(frozen=True)
class ExtractedWiring:
    reasons: Mapping[str, str] = field(default_factory=dict)
    """By the path of each element that is wiring."""
    cells: frozenset[str] = frozenset()
    """The instances that are extracted; the top level has the empty name."""
    whole_nets: Mapping[str, str] = field(default_factory=dict)
    """For each piece of a net, the piece that stands for all of it."""
    notes: tuple[str, ...] = ()

    def nets(self, device: Device) -> dict[str, str]:
        """The net at each terminal, as the schematic has it."""
        return {terminal: self.whole_nets.get(net, net) for terminal, net in device.nets.items()}


def find_wiring(deck: Deck, settings: DefectSettings, scope: Sequence[str] = ()) -> ExtractedWiring:
    """Each cell is judged by itself, since a schematic often holds one extracted cell."""
    if settings.extracted is False:
        return ExtractedWiring()
    for pattern in settings.keep:
        if not any(matches(path, pattern) for path in deck.sites):
            raise InputError(f"keep: the deck has no element '{pattern}'", hint=suggest(pattern, deck.sites))
    cells: dict[str, list[Device]] = defaultdict(list)
    for site in deck.sites.values():
        cells[site.place.prefix[:-1]].append(site.device)
    reasons: dict[str, str] = {}
    extracted, arrays = set(), []
    for cell, devices in cells.items():
        if found := dict(_wiring_of(deck, cell, devices, settings)):
            reasons |= found
            extracted.add(cell)
        elif _is_capacitor_array(deck, devices):
            arrays.append(devices)
    reasons = {path: why for path, why in reasons.items() if not any(matches(path, k) for k in settings.keep)}
    wires = [deck.device(path) for path, why in reasons.items() if why == WIRE]
    in_scope = {device.path for device in deck.in_scope(scope)}
    notes = [*_wiring_note([deck.device(path) for path in reasons if path in in_scope])]
    notes += [
        f"{devices[0].parent or 'the top level'} looks extracted but has only capacitors, so all "
        f"{len(devices)} count as devices; name those that are wiring in `exclude`"
        for devices in arrays
        if devices[0].path in in_scope
    ]
    return ExtractedWiring(reasons, frozenset(extracted), _whole_nets(wires), tuple(notes))


def _is_plain(deck: Deck, device: Device, kind: str) -> bool:
    return device.kind == kind and not device.model and not deck.site(device.path).inside


def _wiring_of(
    deck: Deck, cell: str, devices: Sequence[Device], settings: DefectSettings
) -> Iterator[tuple[str, str]]:
    elements = {device.path: deck.site(device.path).element for device in devices}
    names = {element.name: deck.device(path) for path, element in elements.items()}
    # Magic numbers each kind of element from 0. A schematic's devices have a letter more, as in `xm0`.
    is_numbered = "x0" in names and names["x0"].kind != "subcircuit"
    resistors = {d.path: elements[d.path] for d in devices if _is_plain(deck, d, "resistor")}
    # Calibre gives each net a subcircuit of its own.
    is_net = bool(cell and re.fullmatch(r"pm_.+%.+", deck.device(cell).model or ""))
    wires = list(resistors) if is_net else _wires(resistors, is_numbered)
    yield from ((path, WIRE) for path in wires)
    capacitors = [device for device in devices if _is_plain(deck, device, "capacitor")]
    has_unlabelled = any(_UNLABELLED_NET.search(word) for e in elements.values() for word in e.positional)
    has_devices = any(device.model or device.kind in TRANSISTORS for device in devices)
    is_forced = settings.extracted and bool(cell)
    if is_net or wires or (has_devices and ((is_numbered and "c0" in names) or has_unlabelled or is_forced)):
        largest = settings.parasitic_capacitance or _LARGEST_COUPLING
        for device in capacitors:
            is_small = device.value is not None and abs(device.value) < largest
            if is_small and _NUMBERED.fullmatch(elements[device.path].name):
                yield device.path, COUPLING


def _wires(resistors: Mapping[str, Element], is_numbered: bool) -> list[str]:
    nets = {path: {_PIECE.sub("", node) for node in each.positional[:2]} for path, each in resistors.items()}
    split = {
        net
        for path, each in resistors.items()
        if len(nets[path]) == 1 < len(set(each.positional[:2]))
        for net in nets[path]
    }

    def is_wire(path: str, element: Element) -> bool:
        if nets[path] <= split:
            return len(nets[path]) == 1
        # Where a net has several labels, Magic names one piece after each and numbers only the rest.
        is_to_label = is_numbered and element.name[1:].isdecimal()
        return is_to_label or any(map(_DEVICE_PIN.match, element.positional[:2]))

    return [path for path, element in resistors.items() if split and is_wire(path, element)]


def _is_capacitor_array(deck: Deck, devices: Sequence[Device]) -> bool:
    """Capacitors that are drawn in metal come out of an extractor just as the wiring does."""
    names = [deck.site(device.path).element.name for device in devices]
    return len(names) >= _FEWEST_IN_AN_ARRAY and names == [f"c{number}" for number in range(len(names))]


def _whole_nets(wires: Sequence[Device]) -> dict[str, str]:
    pieces: dict[str, set[str]] = {}
    for wire in wires:
        smaller, larger = sorted((pieces.setdefault(net, {net}) for net in wire.nets.values()), key=len)
        if smaller is not larger:
            larger |= smaller
            pieces |= dict.fromkeys(smaller, larger)
    whole: dict[str, str] = {}
    for net, joined in pieces.items():
        if net not in whole:
            whole |= dict.fromkeys(joined, min(joined, key=lambda name: (len(name), name)))
    return whole


def _wiring_note(wiring: Sequence[Device]) -> Iterator[str]:
    if not wiring:
        return
    capacitors = [device for device in wiring if device.kind == "capacitor"]
    counts = {"resistor": len(wiring) - len(capacitors), "capacitor": len(capacitors)}
    parts = " and ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count)
    note = f"the netlist is extracted, and its wiring gets no defects: {parts}"
    if capacitors:
        largest = max(capacitors, key=lambda device: abs(device.value or 0))
        note += (
            f". The largest capacitor is {largest.path}, of {format_quantity(largest.value or 0, 'F')}; "
            "name any that is drawn on purpose in `keep`"
        )
    yield note
