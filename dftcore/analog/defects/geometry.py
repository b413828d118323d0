"""The drawn size of a device: from the netlist where it is given, and else estimated from its value."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import PASSIVES, TRANSISTORS, Device
from dftcore.analog.deck.hierarchy import option_scale

MICRON = 1e-6
# A resistor is a line of high-resistance poly, and a capacitor a square MIM plate.
_OHMS_PER_SQUARE, _RESISTOR_WIDTH = 2e3, 0.5
_FARADS_PER_SQUARE_MICRON = 2e-15
_SURROUND = 3.0
"""What contacts, wells and spacing add to the width and to the length, in µm."""
_LONGEST_IN_METRES = 0.02
"""No drawn device is longer, so a larger number is in micrometres."""
_SIZE_NAMES = (("w", "r_width", "c_width"), ("l", "r_length", "c_length"))
_SIZE_IN_NAME = re.compile(r"_w?(\d+(?:p\d+)?)[lx](\d+(?:p\d+)?)$")


@dataclass(frozen=True)
class Outline:
    """Of one multiple of a device, in µm."""

    width: float = 1.0
    length: float = 1.0

    @property
    def area(self) -> float:
        return self.width * self.length

    @property
    def footprint(self) -> float:
        return (self.width + _SURROUND) * (self.length + _SURROUND)


def outline(deck: Deck, device: Device) -> Outline:
    width, length = _given_sizes(deck, device)
    value = abs(device.value or 0)
    if device.kind == "resistor" and value:
        width = width or _RESISTOR_WIDTH
        length = length or value / _OHMS_PER_SQUARE * width
    elif device.kind == "capacitor" and value and not (width and length):
        width = length = math.sqrt(value / _FARADS_PER_SQUARE_MICRON)
    return Outline(width or 1.0, length or 1.0)


def _given_sizes(deck: Deck, device: Device) -> tuple[float | None, float | None]:
    inside, sizes = deck.site(device.path).inside, [device.width, device.length]
    if inside and device.kind in ("resistor", "capacitor"):
        # The elements inside a PDK's passive are its contacts and segments; its own parameters are its size.
        for index, names in enumerate(_SIZE_NAMES):
            if size := next(filter(None, (inside.scope.value(n) for n in names if n in inside.scope.own)), 0):
                sizes[index] = size * option_scale(deck.options)
    width, length = (size and (size if size > _LONGEST_IN_METRES else size / MICRON) for size in sizes)
    if inside and device.kind == "bjt" and (emitter := _SIZE_IN_NAME.search(device.model or "")):
        width, length = (float(size.replace("p", ".")) for size in emitter.groups())
    return width, length


def estimated_area(deck: Deck, devices: Iterable[Device]) -> float:
    """In µm², without wiring. Sources and behavioural elements have none."""
    drawn = (device for device in devices if device.kind in (*PASSIVES, *TRANSISTORS, "diode"))
    return math.fsum(outline(deck, device).footprint * device.multiplier for device in drawn)
