"""What the schemes that count a frequency share: trying an oscillator out, and timing its gate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from bist.analog.circuitry import CircuitryNetlist
from bist.analog.lab import NOMINAL, Case, Lab, Waves, transient
from bist.analog.scheme import Scheme
from bist.analog.signatures import Setup
from bist.analog.timing import choose_clock, cycles
from dftcore.config import Table, invalid
from dftcore.quantity import format_quantity
from hdl.readout.layout import Timing

_TRIAL_PERIODS = 16
_STEADY = 0.03
_STEPS_PER_PERIOD = (25, 50, 100, 200, 400)
_STEP_ERROR = 0.01
_HEADROOM = 1.5
"""The counter holds so many times the nominal count."""


class CounterOptions(Table):
    periods: int = Field(40, ge=8, le=1_000_000)
    """Counted in the gate. The resolution is one part in so many."""
    counter_bits: int = Field(8, ge=4, le=24)

    @model_validator(mode="after")
    def _count_fits(self) -> Self:
        needed = int(_HEADROOM * self.periods).bit_length()
        if needed > self.counter_bits:
            raise invalid(f"too few to count {self.periods} periods", f"Use {needed}.", ["counter_bits"])
        return self


@dataclass(frozen=True)
class SteadyOscillation:
    """A steady oscillation."""

    frequency: float
    start_up: float
    """Seconds from closing the loop until the period is steady."""
    waves: Waves

    @property
    def steady_from(self) -> float:
        return float(self.waves.x[-1] - 3 / self.frequency)


def try_out(
    lab: Lab,
    netlist: CircuitryNetlist,
    frequency: float,
    cases: Sequence[Case] = (NOMINAL,),
    nodes: Sequence[str] = (),
    steps: int = _STEPS_PER_PERIOD[0],
    periods: int = _TRIAL_PERIODS,
) -> list[SteadyOscillation | None]:
    """Close the loop and watch `pulses` for some periods of the expected frequency."""
    period = 1 / frequency
    lines = {"enable": f"pwl(0 0 {period / 50:.6g} 0 {period / 25:.6g} {lab.span!r})"}

    def judge(waves: Waves) -> SteadyOscillation | None:
        rises = np.empty(0) if waves.error else waves.rises("pulses", lab.span / 2)
        if rises.size < 7:
            return None
        spans = np.diff(rises)
        mean = float(spans[spans.size // 2 :].mean())
        # Each edge is only as sharp as a time step.
        unsteady = np.flatnonzero(np.abs(spans / mean - 1) > _STEADY + period / mean / steps)
        first_steady = int(unsteady.max(initial=-1)) + 1
        if first_steady > spans.size // 2 or waves.x[-1] - rises[-1] > 1.5 * mean:
            return None
        return SteadyOscillation(1 / mean, float(rises[first_steady]), waves)

    analysis = transient(periods * period, period / steps)
    return lab.run(netlist, analysis, ["pulses", *nodes], cases, lines, keep=judge)


def resolve(
    lab: Lab, netlist: CircuitryNetlist, trial: SteadyOscillation, nodes: Sequence[str] = ()
) -> tuple[SteadyOscillation, float]:
    """The oscillation at the longest time step that halving no longer changes, and that step."""
    frequency, coarse = trial.frequency, None
    for steps in _STEPS_PER_PERIOD:
        fine = try_out(lab, netlist, frequency, nodes=nodes, steps=steps, periods=2 * _TRIAL_PERIODS)[0]
        if coarse and fine and abs(coarse.frequency / fine.frequency - 1) < _STEP_ERROR:
            return coarse, 2 / (frequency * steps)
        coarse = fine
    cause = "the oscillation's frequency keeps changing with the time step"
    raise lab.scheme.unfit(cause, "Set a smaller `reltol` in the table [solver].")


def gate_setup(scheme: Scheme, frequency: float, start_up: float, max_step: float) -> Setup:
    """A gate of the wanted number of periods, after the slowest start-up and a margin."""
    clock = choose_clock(scheme, 1 / frequency)
    timing = Timing(
        cycles(1.5 * start_up + 1 / frequency, clock), cycles(scheme.options.periods / frequency, clock)
    )
    count = round(frequency * timing.gate / clock)
    needed = int(_HEADROOM * count).bit_length()
    if needed > scheme.counter_bits:
        cause = f"{count} periods of {format_quantity(frequency, 'Hz')} fall in the shortest gate"
        hint = f"Set counter_bits = {needed}, or a faster `clock`."
        raise scheme.origin.error(["options", "counter_bits"], cause, hint)
    return Setup(clock, timing, max_step)
