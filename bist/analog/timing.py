"""Choosing the clock of a self-test, and fitting its times to the timers."""

from __future__ import annotations

import math

from bist.analog.scheme import Scheme
from dftcore.quantity import format_quantity
from hdl.readout.layout import Timing

FASTEST_CLOCK = 10e6
"""The fastest TCK that is chosen when the plan gives none."""


def choose_clock(scheme: Scheme, resolution: float) -> float:
    """The plan's clock, or the slowest round one whose period is at most `resolution` seconds."""
    if scheme.plan.clock:
        return scheme.plan.clock
    decade = 10.0 ** math.floor(math.log10(1 / resolution))
    return min(
        FASTEST_CLOCK, next(step * decade for step in (1, 2, 5, 10) if step * decade * resolution >= 1)
    )


def cycles(seconds: float, clock: float) -> int:
    return max(1, math.ceil(seconds * clock - 1e-6))


def check_fit(scheme: Scheme, clock: float, timing: Timing) -> None:
    longest, bits = max(timing.settle, timing.gate, timing.tick), scheme.plan.timer_bits
    if longest >= 1 << bits:
        cause = f"the test has to time {longest} cycles of {format_quantity(clock, 'Hz')}"
        hint = f"Set timer_bits = {longest.bit_length()}, or a slower `clock`."
        raise scheme.origin.error(["timer_bits"], f"{cause}, too many for {bits} bits", hint)
