"""Makes one core of a chip's digital instances, with a port wherever they meet the rest of the chip."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from dftbench.project.netlist.model import DigitalLink, SourceLine, TopPin, split_index
from dftcore.digital.cells.library import Library
from dftcore.digital.netlist.model import Instance, Netlist, NetlistPort, fresh_name
from hdl.description.names import legal_name


@dataclass(frozen=True)
class DigitalPart:
    instance: Instance
    links: Sequence[DigitalLink]

    @classmethod
    def of_cell(cls, instance: Instance, place: SourceLine) -> DigitalPart:
        cell, links = instance.cell, []
        for pin, net in instance.pins.items():
            direction = "output" if pin in cell.outputs else "input"
            links.append(DigitalLink(pin, direction, net, instance.name, place, pin in cell.three_state))
        return cls(instance, links)


def passes_through(pins: Sequence[TopPin], rails: Collection[str]) -> list[TopPin]:
    """The outputs that are wired straight to an input."""
    inputs = {pin.net for pin in pins if pin.direction == "input" and pin.net not in rails}
    return [pin for pin in pins if pin.direction == "output" and pin.net in inputs]


def is_plainly_wired(
    links: Sequence[DigitalLink], pins: Sequence[TopPin], analog: Collection[str], rails: Collection[str]
) -> bool:
    """Whether chip.toml can say all that is done to these ports of one module."""
    readers = Counter(link.net for link in links if link.direction != "output" and link.net not in rails)
    looped = {link.net for link in links if link.direction == "output" and link.net in readers}
    is_shared = max(readers.values(), default=0) > 1
    return not (is_shared or looped.difference(analog) or passes_through(pins, rails))


def cut_out(
    module: str,
    library: Library,
    parts: Sequence[DigitalPart],
    outer: Mapping[str, str],
    pins: Sequence[TopPin] = (),
    through: Sequence[TopPin] = (),
) -> tuple[Netlist, list[DigitalLink]]:
    """The core, and the link of each bit of its ports.

    `outer` has the name for the port of each net that leaves the core. A three-state output on an inout of
    `pins` is an inout. The outputs `through` get a net of their own, which the core drives from their input.
    """
    ends = _port_links(parts, outer)
    for pad in (pin.net for pin in pins if pin.direction == "inout" and pin.net in ends):
        if ends[pad].is_three_state:
            ends[pad] = replace(ends[pad], direction="inout")
    for pin in through:
        feeding = DigitalLink(outer[pin.net], "input", pin.net, module, pin.place)
        ends.setdefault(pin.net, feeding)
    copies = {pin.net + f" to {pin.name}": pin.net for pin in through}
    for pin, net in zip(through, copies, strict=True):
        pin.net, ends[net] = net, DigitalLink(pin.name, "output", net, module, pin.place)
    wanted = {net: outer.get(net, link.bit) for net, link in ends.items()}
    inner = {net for part in parts for net in part.instance.pins.values()} - ends.keys()
    taken = set(inner)
    ports, bits = _ports(wanted, {net: link.direction for net, link in ends.items()}, taken)
    netlist = Netlist(module, library, ports)
    netlist.aliases = {bits[net]: bits[source] for net, source in copies.items()}
    for part in parts:
        name = fresh_name(part.instance.name, taken)
        wired = {pin: bits.get(net, net) for pin, net in part.instance.pins.items()}
        netlist.instances[name] = replace(part.instance, name=name, pins=wired)
    return netlist, [replace(link, bit=bits[net], owner="core") for net, link in ends.items()]


def _port_links(parts: Sequence[DigitalPart], outer: Collection[str]) -> dict[str, DigitalLink]:
    """For each outer net, what drives it or else the first thing that reads it."""
    strength = ("input", "output", "inout").index
    ends: dict[str, DigitalLink] = {}
    for link in (link for part in parts for link in part.links if link.net in outer):
        if link.net not in ends or strength(link.direction) > strength(ends[link.net].direction):
            ends[link.net] = link
    return {net: ends[net] for net in outer if net in ends}


def _ports(
    wanted: Mapping[str, str], directions: Mapping[str, str], taken: set[str]
) -> tuple[list[NetlistPort], dict[str, str]]:
    """Bits of one name and direction, without a gap, become a bus. Also gives the bit on each net."""
    buses: dict[str, list[tuple[int, str]]] = {}
    for net, name in wanted.items():
        stem, index = split_index(name)
        if index is not None:
            buses.setdefault(stem, []).append((index, net))
    ports: list[NetlistPort] = []
    bits: dict[str, str] = {}
    for net, name in wanted.items():
        if net in bits:
            continue
        stem, index = split_index(name)
        members = sorted(buses[stem], reverse=True) if index is not None else []
        indices = [each for each, _ in members]
        is_whole = len(members) > 1 and indices == list(range(indices[0], indices[-1] - 1, -1))
        if is_whole and len({directions[each] for _, each in members}) == 1:
            port = NetlistPort(fresh_name(_plain(stem), taken), directions[net], (indices[0], indices[-1]))
        else:
            port, members = NetlistPort(fresh_name(_plain(name), taken), directions[net]), [(0, net)]
        ports.append(port)
        bits |= dict(zip((each for _, each in members), port.bits, strict=True))
    return ports, bits


def _plain(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else legal_name(name)
