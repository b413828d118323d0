"""The sources of a bench: which net each one drives, and with what waveform."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from dftcore.analog.deck.cards import split_words
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import PASSIVES, Device

INDEPENDENT = ("vsource", "isource")
_SHAPE = re.compile(r"\b(pulse|pwl|sine?)\b ?\(?(.*)")
_MOST_PERIODS = 10_000


@dataclass(frozen=True)
class SourceWaveform:
    points: tuple[tuple[float, float], ...]
    """Seconds and volts. Of one that repeats, the first period."""
    period: float | None = None

    @property
    def first_period_end(self) -> float | None:
        return self.period and self.points[0][0] + self.period

    def at(self, time: float) -> float:
        start = self.points[0][0]
        if self.period and time > start:
            time = start + (time - start) % self.period
        times, levels = np.transpose(self.points)
        return float(np.interp(time, times, levels))

    def crossings(self, level: float, stop: float) -> Iterator[tuple[float, bool]]:
        """Each time before `stop` at which it passes `level`, and whether it rises there."""
        for turn in range(min(math.ceil(stop / self.period), _MOST_PERIODS) if self.period else 1):
            for (start, first), (end, last) in pairwise(self.points):
                if (first > level) != (last > level):
                    time = (
                        turn * (self.period or 0) + start + (end - start) * (level - first) / (last - first)
                    )
                    if time < stop:
                        yield time, last > level


def waveform(deck: Deck, source: Device) -> SourceWaveform | None:
    """Of a constant, a pulse, a piecewise linear source or, roughly, a sine."""
    site = deck.site(source.path)
    shape = _SHAPE.search(" ".join(site.element.words[3:]))
    if shape is None:
        return None if source.value is None else SourceWaveform(((0.0, source.value),))
    words = split_words(shape[2].replace(",", " "))
    values = (site.place.scope.value(word.rstrip(")")) for word in words if word != ")")
    numbers = [each for each in takewhile(lambda value: value is not None, values) if each is not None]
    if len(numbers) < 2:
        return None
    if shape[1] == "pwl":
        return SourceWaveform(tuple(zip(numbers[::2], numbers[1::2], strict=False)))
    if shape[1] == "pulse":
        low, high, delay, rise, fall, width, period = (*numbers, 0, 0, 0, 0, 0)[:7]
        points = [(delay, low), (delay + rise, high)]
        if width or period:
            points += [(delay + rise + width, high), (delay + rise + width + fall, low)]
        return SourceWaveform(tuple(points), period if period > 0 else None)
    middle, amplitude, frequency, delay = (*numbers, 0, 0)[:4]
    if frequency <= 0:
        return None
    corners = enumerate((0, 1, 0, -1, 0))
    sine = tuple((delay + quarter / 4 / frequency, middle + amplitude * sign) for quarter, sign in corners)
    return SourceWaveform(sine, 1 / frequency)


class BenchStimuli:
    """The bench is every device of the deck that is not `on_chip`."""

    def __init__(self, deck: Deck, on_chip: Callable[[Device], bool]) -> None:
        self.deck = deck
        self.sources = [each for each in deck.devices if each.kind in INDEPENDENT and not on_chip(each)]
        self._chip_nets: set[str] = set()
        self._on: dict[str, list[Device]] = {}
        for device in deck.devices:
            if on_chip(device):
                self._chip_nets.update(device.nets.values())
            else:
                for net in device.nets.values():
                    self._on.setdefault(net, []).append(device)
        self.volts = self._held_levels()
        """Of the nets that voltage sources hold at a constant level, or ramp up to one."""

    def _held_levels(self) -> dict[str, float]:
        steady = []
        for source in self.sources:
            wave = waveform(self.deck, source) if source.kind == "vsource" else None
            if wave and not wave.period:
                steady.append((source.nets["p"], source.nets["n"], wave.points[-1][1]))
        volts, count = {"0": 0.0}, 0
        while len(volts) > count:
            count = len(volts)
            for plus, minus, level in steady:
                if minus in volts:
                    volts.setdefault(plus, volts[minus] + level)
                elif plus in volts:
                    volts[minus] = volts[plus] - level
        return volts

    def level_on(self, net: str) -> float | None:
        """Its own level, or that of the source which feeds it through a resistor."""
        source = self.source_on(net)
        fed = self.volts.get(source.nets["p"]) if source and source.kind == "vsource" else None
        return self.volts.get(net, fed)

    def touches(self, net: str) -> bool:
        return net in self._on

    def source_on(self, net: str) -> Device | None:
        """The nearest source that drives a net, at once or through the bench's passives and ammeters."""
        queue, zero = [net], None
        for here in queue:
            for device in self._on.get(here, ()):
                ends = [device.nets.get(name, here) for name in "pn"]
                other = ends[ends[0] == here]
                is_rail = other in self._chip_nets or other == "0"
                if device.kind == "vsource" and self._is_ammeter(device):
                    if self.volts.get(other) == 0 and is_rail:
                        zero = zero or (device if ends[0] == here == net else None)
                elif device.kind not in PASSIVES:
                    is_its_ground = ends[0] != here and device.kind != "isource" and other != "0"
                    if here in ends and not is_its_ground:
                        return device
                    continue
                if not is_rail and other not in queue:
                    queue.append(other)
        return zero

    def _is_ammeter(self, source: Device) -> bool:
        return not source.value and set(self.deck.site(source.path).element.words[3:]) <= {"dc", "0", "0v"}
