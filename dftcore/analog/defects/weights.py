"""How likely each defect is, relative to the others."""

from __future__ import annotations

from collections.abc import Sequence

from dftcore.analog.deck.devices import Device
from dftcore.analog.defects.geometry import MICRON, Outline

# What is taken to fail as often as one contact: this much narrow line or gap, and this much dielectric.
_CRITICAL_LENGTH, _CRITICAL_AREA = 100.0, 10_000.0
_COUPLING_PER_MICRON = 0.1e-15

_UNIT_RESISTANCE = 800.0
_UNIT_CAPACITANCE = 100e-15
_LONGEST_SHORTED_CHANNEL = 2 * MICRON


def by_area(kind: str, device: Device, size: Outline, terminals: Sequence[str]) -> float:
    """Of one multiple of the device, in contacts: the sum of the places at which the defect can arise."""
    if kind == "open":
        if "b" in terminals or device.kind not in ("resistor", "capacitor", "inductor", "diode"):
            return 1.0
        # One open stands for both ends, and for a break anywhere along a resistor.
        return 2.0 + (size.length / _CRITICAL_LENGTH if device.kind == "resistor" else 0.0)
    if kind == "pinhole":
        return 1.0 + size.area / _CRITICAL_AREA
    edge, dielectric = size.width, 0.0
    if device.kind in ("capacitor", "diode", "bjt"):
        edge, dielectric = 2 * (size.width + size.length), size.area
    elif "g" in terminals:
        dielectric = size.area / 2
    elif "b" not in terminals:
        # From end to end: the wider the gap, the fewer particles span it.
        edge /= max(size.length, 1.0)
    return 1.0 + edge / _CRITICAL_LENGTH + dielectric / _CRITICAL_AREA


def coupled_bridge(farads: float) -> float:
    """In contacts, from the length over which two wires must run side by side to couple so much."""
    return farads / _COUPLING_PER_MICRON / _CRITICAL_LENGTH


def likelihood(kind: str, device: Device, terminals: Sequence[str]) -> float:
    """Of one multiple of the device, by its value. A size that the deck lacks counts as the unit size."""
    value = abs(device.value) if device.value else None
    is_between_ends = set(terminals) <= {"p", "n"}
    if device.kind == "resistor" and value and is_between_ends and kind in ("short", "open"):
        return _UNIT_RESISTANCE / value if kind == "short" else value / _UNIT_RESISTANCE
    if device.kind == "capacitor" and value and is_between_ends and kind == "short":
        return value / _UNIT_CAPACITANCE
    if device.kind != "mosfet":
        return 1.0
    width, length = device.width or MICRON, device.length or MICRON
    if "b" in terminals:
        return 0.2 if kind == "open" else 1.0
    if kind == "short" and "g" in terminals:
        return round(width / MICRON, 9)
    if kind in ("short", "stuck_on"):
        return 0.35 * width / length if length <= _LONGEST_SHORTED_CHANNEL * (1 + 1e-9) else 0.0
    return 1.0
