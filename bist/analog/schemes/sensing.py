"""Converters that several schemes share."""

from __future__ import annotations

from bist.analog.circuitry import Circuitry
from bist.analog.signatures import Sense

PEDESTAL = 0.1
"""Where a converter's output stands for zero, as a share of the supply."""
NOMINAL_LEVEL = 0.35
"""How far above that a good chip's signature is put."""
PROBE_OHMS = 0.01
"""A sense resistor that drops next to nothing, for finding out what current flows."""


def sense_supply(circuitry: Circuitry, ohms: float) -> str:
    """Put a resistor in the block's supply. Returns the formula of its drop."""
    outer, inner = circuitry.cut(circuitry.block.port("supply"))
    circuitry.resistor("sense", outer, inner, ohms)
    return f"v({outer},{inner})"


def convert(circuitry: Circuitry, name: str, formula: str, gain: float, delay: float = 0.0) -> Sense:
    """An amplifier that puts a quantity, times `gain`, on the pedestal."""
    zero = PEDESTAL * circuitry.span
    return Sense(circuitry.amplifier(name, f"{zero:.6g}+{gain:.6g}*({formula})", delay), gain, zero)


def half_swing(circuitry: Circuitry, name: str, node: str, period: float) -> str:
    """The formula of a node's amplitude over the gate, from a detector for each peak."""
    top = circuitry.peak(f"{name}_top", node, period / 100)
    bottom = circuitry.peak(f"{name}_bottom", node, period / 100, lowest=True)
    return f"0.5*v({top},{bottom})"
