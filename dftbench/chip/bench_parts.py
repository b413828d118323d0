"""The bench of a deck: its connected parts, and the elements that a test sets or takes a signal from."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.analog.plan import AnalogTest
from dftcore.analog.simulation.jobs import Compiler

WAVEFORM = re.compile(r"\b(pulse|sine?|pwl|exp|sffm|am|trnoise|trrandom|time)\b")
SOURCES = ("vsource", "isource", "behavioural")
_AC = re.compile(r"\bac\b")

BenchPart = tuple[Device, ...]
OnChip = Callable[[Device], bool]


def nets_of(part: BenchPart) -> set[str]:
    return {net for device in part for net in device.nets.values()}


def bench_parts(deck: Deck, on_chip: OnChip, chip_nets: frozenset[str]) -> dict[str, BenchPart]:
    """For each element of the bench, all those that it is joined to outside the chip's nets and ground."""
    bench = [device for device in deck.devices if not on_chip(device)]
    index = {device.path: number for number, device in enumerate(bench)}
    first_on: dict[str, int] = {}
    links = [(number, number) for number in index.values()]
    for number, device in enumerate(bench):
        nets = {*device.nets.values(), *device.senses} - chip_nets - {"0"}
        links += [(number, first_on.setdefault(net, number)) for net in nets]
        if device.control in index:
            links.append((number, index[device.control]))
    if not links:
        return {}
    labels = connected_components(coo_array((np.ones(len(links)), tuple(zip(*links, strict=True)))), False)[1]
    parts = {
        label: tuple(bench[number] for number in np.flatnonzero(labels == label)) for label in set(labels)
    }
    return {device.path: parts[label] for device, label in zip(bench, labels, strict=True)}


def varied(deck: Deck, test: AnalogTest, on_chip: OnChip) -> Iterator[Device]:
    """The elements that the test changes, sweeps or takes a signal from."""
    changed = deck.with_params(test.params).with_values(test.sources)
    signals = {device.path for device in signal_sources(deck, test, on_chip)}
    for device in deck.devices:
        before, after = deck.site(device.path), changed.site(device.path)
        if (
            device.path in signals
            or _setting(before.device) != _setting(after.device)
            or before.element.text != after.element.text
        ):
            yield device


def signal_sources(deck: Deck, test: AnalogTest, on_chip: OnChip) -> Iterator[Device]:
    """The elements that the test sweeps, and the bench's sources whose waveform or AC signal it uses."""
    analysis = Compiler(deck).analysis(test)
    changed = deck.with_params(test.params).with_values(test.sources)
    signal = {"tran": WAVEFORM, "ac": _AC}.get(analysis.kind)
    for device in deck.devices:
        if analysis.kind == "dc" and device.path in analysis.sources:
            yield device
        elif signal and device.kind in SOURCES and not on_chip(device):
            element = changed.site(device.path).element
            if signal.search(
                " ".join([*element.words[3:], *element.parameters, *element.parameters.values()])
            ):
                yield device


def _setting(device: Device) -> tuple[float | None, ...]:
    return device.value, device.width, device.length, device.multiplier
