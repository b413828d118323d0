"""How likely each defect is, relative to the others."""

from __future__ import annotations

from collections.abc import Sequence

from dftcore.analog.deck.devices import Device

MICRON = 1e-6
_UNIT_RESISTANCE = 800.0
_UNIT_CAPACITANCE = 100e-15
_LONGEST_SHORTED_CHANNEL = 2 * MICRON


def likelihood(kind: str, device: Device, terminals: Sequence[str]) -> float:
    """Of one multiple of the device. A size that the deck does not give counts as the unit size."""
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
