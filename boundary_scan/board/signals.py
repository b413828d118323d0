"""What the digital test sees of a board: nets joined through small resistors, and which may be driven."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from boundary_scan.board.model import Board, DevicePin, Net, Part
from boundary_scan.protocol.device import PinCells
from dftcore.errors import InputError
from dftcore.quantity import parse_quantity

MAX_SERIES_OHMS = 1e3
MAX_TIE_OHMS = 10
MIN_PULL_OHMS, MAX_PULL_OHMS = 200, 100e3


def label(pin: DevicePin) -> str:
    return ".".join(pin)


@dataclass
class Signal:
    """One or more nets that carry the same level."""

    name: str
    nets: Sequence[Net]
    pins: dict[DevicePin, PinCells] = field(default_factory=dict)
    """Those with cells, on devices that take part."""
    cuts: dict[str, frozenset[DevicePin]] = field(default_factory=dict)
    """Each place where it can be open, a pin or a series part, with the pins on one side of it."""
    unseen: list[str] = field(default_factory=list)
    """Pins on it that have no cell."""
    pull: int | None = None
    fixed: int | None = None
    left_alone: str | None = None
    """Why it is neither driven nor compared."""
    required: int | None = None
    """The level that a compliance pin on it needs."""

    @property
    def may_drive(self) -> bool:
        return self.left_alone is None and self.fixed is None


def _kind(part: Part) -> str:
    return re.sub(r"\d.*", "", part.reference).upper()


def _ohms(part: Part) -> float | None:
    """At DC, of a resistor, inductor or ferrite with two pins; None for anything else."""
    if len(part.nets) != 2 or _kind(part) not in ("R", "L", "FB"):
        return None
    if _kind(part) != "R":
        return 0.0
    value = re.match(
        r"[^\s/,_]*(?:\s[kKM]\b)?", re.sub(r"(?<=\d),(?=\d{1,2}\D)", ".", part.value + " ").strip()
    )
    try:
        return parse_quantity(re.sub(r"M$", "meg", value[0] if value else ""))
    except InputError:
        return None


def _groups(names: Iterable[str], links: Iterable[Part]) -> dict[str, list[str]]:
    """For each net, all the nets that the parts join it to, itself included."""
    groups = {name: [name] for name in names}
    for part in links:
        for net in part.nets[1:]:
            kept, merged = groups[part.nets[0]], groups[net]
            if kept is not merged:
                kept += merged
                groups |= dict.fromkeys(merged, kept)
    return groups


def find_signals(board: Board) -> list[Signal]:
    """Every net that is not a supply, and each supply that a boundary cell can see."""
    nets = board.nets
    between = [part for part in board.parts if all(nets[name].fixed is None for name in part.nets)]
    analog = _analog_nets(board, between)
    series = [part for part in between if (ohms := _ohms(part)) is not None and ohms <= MAX_SERIES_OHMS]
    series = [part for part in series if analog.isdisjoint(part.nets)]
    groups, parts = _groups(nets, series), {part.reference: part for part in board.parts}
    in_series = {part.reference for part in series}
    signals = []
    for name, group in groups.items():
        if name != group[0]:
            continue
        signal = Signal("+".join(group), [nets[member] for member in group], fixed=nets[name].fixed)
        reasons = [net.skip for net in signal.nets if net.skip]
        if name in analog:
            reasons.append("it has analog parts on it")
        reasons += _add_pins(signal, board)
        if signal.fixed is None:
            reasons += _add_parts(signal, board, parts, in_series)
        signal.left_alone = next(iter(reasons), None)
        if signal.fixed is None or signal.pins or nets[name].fixed is None:
            signals.append(signal)
    return signals


def _analog_nets(board: Board, between: Sequence[Part]) -> set[str]:
    """Those that the board names, and all that parts join to a pin with an ABM."""
    passives = {part.reference for part in board.parts if _kind(part) in ("R", "L", "C")}
    groups = _groups(board.nets, [part for part in between if part.reference in passives])
    found = set(board.analog_nets)
    for name, net in board.nets.items():
        has_abm = any(pin in board.chain.devices[device].abms for device, pin in net.pins)
        if has_abm and net.fixed is None and any(other.reference in passives for other in net.others):
            found.update(groups[name])
    return found


def _add_pins(signal: Signal, board: Board) -> Iterator[str]:
    """Sorts the pins of chain devices, and yields each reason to leave the signal alone."""
    for pin in (pin for net in signal.nets for pin in net.pins):
        device = board.chain.devices[pin[0]]
        bsdl, cells = device.bsdl, device.pins.get(pin[1])
        port = cells.port if cells else device.port_of(pin[1])
        if port in bsdl.tap.values():
            yield f"it is part of the scan chain ({label(pin)})"
        elif port in bsdl.compliance:
            signal.required = bsdl.compliance[port]
            yield f"{label(pin)} must stay at {signal.required} for boundary scan to work"
        elif port in bsdl.differential or port in bsdl.differential.values():
            yield f"{label(pin)} is a leg of a digital differential pair"
        elif cells and cells.analog and pin[1] not in device.abms:
            yield f"it is part of the analog test bus ({label(pin)})"
        if cells and pin[0] not in board.bypassed:
            signal.pins[pin] = cells
            signal.cuts[label(pin)] = frozenset([pin])
        elif signal.fixed is None:
            signal.unseen.append(label(pin))
            if bsdl.directions.get(port) != "in":
                yield f"{label(pin)} may drive it, and " + (
                    "is in BYPASS" if cells else "has no boundary cell"
                )


def _add_parts(
    signal: Signal, board: Board, parts: Mapping[str, Part], in_series: Collection[str]
) -> Iterator[str]:
    """Works out the pull, and yields each reason to leave the signal alone."""
    own = {net.name for net in signal.nets}
    pulls: set[int | None] = set()
    series: dict[str, Part] = {}
    for other in (other for net in signal.nets for other in net.others):
        part = parts.get(other.reference, Part(other.reference, "", ()))
        if other.reference in in_series:
            series[other.reference] = part
            continue
        signal.unseen.append(str(other))
        far = {board.nets[name].fixed for name in part.nets if name not in own}
        ohms, level = _ohms(part), next(iter(far), None)
        if ohms is not None and ohms >= MIN_PULL_OHMS:
            pulls.add(level if ohms <= MAX_PULL_OHMS else None)
        elif ohms is not None and ohms <= MAX_TIE_OHMS and level is not None:
            signal.fixed = level
        elif other.harmless or _kind(part) == "C":
            continue
        elif _kind(part) in ("D", "LED") and far and None not in far:
            pulls.add(None)
        else:
            yield f"{other} may drive it or join it to another net; if it cannot, list it under passive"
    declared = {net.pull for net in signal.nets} - {None}
    pulls = declared or pulls
    if pulls:
        # A pull inside a chip that works against the board's leaves the level in doubt.
        inner = {cells.driver.disable_result for cells in signal.pins.values() if cells.driver}
        against = {"KEEPER", "PULL0" if 1 in pulls else "PULL1"}
        signal.pull = pulls.pop() if len(pulls) == 1 and (declared or inner.isdisjoint(against)) else None
    for reference, part in series.items():
        side = _groups(own, [entry for entry in series.values() if entry is not part])[part.nets[0]]
        pins = frozenset(pin for name in side for pin in board.nets[name].pins if pin in signal.pins)
        if part.nets[1] not in side and 0 < len(pins) < len(signal.pins):
            signal.cuts[reference] = pins
        else:
            signal.unseen.append(reference)
