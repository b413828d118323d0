"""The edges that each kind of device adds to the signal-flow graph."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from dftcore.analog.deck.devices import Device
from dftcore.analog.testability.graph import Edge

SMALL_SIGNAL = {
    "mosfet": ("gm", "gds", "cgs", "cgd"),
    "jfet": ("gm", "gds"),
    "bjt": ("gm", "go", "gpi", "cpi", "cmu"),
    "diode": ("gd", "cd"),
}
"""What is read from the operating point. The first of each must exist; the rest count as 0 if absent."""


def device_edges(
    device: Device, values: Mapping[str, float], by_path: Mapping[str, Device]
) -> list[Edge] | None:
    """None for a device that the method has no model of. `values` are its small-signal parameters."""
    nets, kind = device.nets, device.kind
    if kind == "isource":
        return []
    if kind == "vsource":
        return [*_both_ways(device, "p", "n", conductance=math.inf)]
    if kind in SMALL_SIGNAL:
        if SMALL_SIGNAL[kind][0] not in values:
            return None
        return [*_semiconductor(device, {name: abs(values.get(name, 0)) for name in SMALL_SIGNAL[kind]})]
    if device.value is None:
        return None
    size, copies = abs(device.value), device.multiplier
    if kind == "resistor":
        return [*_both_ways(device, "p", "n", conductance=copies / size if size else math.inf)]
    if kind == "capacitor":
        return [*_both_ways(device, "p", "n", capacitance=copies * size)]
    if kind == "inductor":
        return [*_both_ways(device, "p", "n", inductance=size / copies)]
    if kind in ("vcvs", "vccs"):
        sensed = [nets["cp"], nets["cn"]]
    elif kind in ("cccs", "ccvs") and device.control and device.control in by_path:
        sensed = list(by_path[device.control].nets.values())
    else:
        return None
    conductance = copies * size if kind == "vccs" or not size else math.inf
    return [Edge(device.path, source, nets[end], conductance) for source in sensed for end in "pn"]


def _semiconductor(device: Device, values: Mapping[str, float]) -> Iterator[Edge]:
    if device.kind == "diode":
        yield from _both_ways(device, "a", "k", conductance=values["gd"], capacitance=values["cd"])
        return
    if device.kind == "bjt":
        control, channel = "b", "ce"
        yield from _both_ways(device, "c", "e", conductance=values["go"])
        yield from _both_ways(device, "b", "e", conductance=values["gpi"], capacitance=values["cpi"])
        yield from _both_ways(device, "b", "c", capacitance=values["cmu"])
    else:
        control, channel = "g", "ds"
        yield from _both_ways(device, "d", "s", conductance=values["gds"])
        for end in channel:
            if capacitance := values.get(f"cg{end}"):
                yield from _both_ways(device, "g", end, capacitance=capacitance)
    # The transconductance works one way, from the voltage across control and source to the channel's ends.
    for source, target in ((control, channel[0]), (control, channel[1]), (channel[1], channel[0])):
        yield Edge(device.path, device.nets[source], device.nets[target], values["gm"])


def _both_ways(device: Device, first: str, second: str, **admittance: float) -> Iterator[Edge]:
    yield Edge(device.path, device.nets[first], device.nets[second], **admittance)
    yield Edge(device.path, device.nets[second], device.nets[first], **admittance)


def merge_parallel(edges: list[Edge]) -> list[Edge]:
    """One edge per device and direction, with the admittances added."""
    merged: dict[tuple[str, str, str], Edge] = {}
    for edge in edges:
        key = (edge.device, edge.source, edge.target)
        if other := merged.get(key):
            edge = Edge(*key, edge.conductance + other.conductance, edge.capacitance + other.capacitance)
        merged[key] = edge
    return list(merged.values())
