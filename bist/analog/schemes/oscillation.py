"""Oscillation test: the block is made to oscillate, and a counter checks the frequency."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Literal

import numpy as np
from pydantic import Field

from bist.analog.circuitry import Circuitry
from bist.analog.lab import Case, Lab
from bist.analog.scheme import Scheme
from bist.analog.schemes import sensing
from bist.analog.schemes.counting import CounterOptions, SteadyOscillation, gate_setup, resolve, try_out
from bist.analog.schemes.loops import LOOPS, Values
from bist.analog.signatures import Sense, Setup, Signature
from dftcore.config import Positive

_MOST_CANDIDATES = 24
_START_SAMPLES = 6
_START_SPREAD = 2.0
_FIRST_START_SAMPLE = 1_000_000
"""Far from the samples that set the windows and measure the yield."""


class OscillationOptions(CounterOptions):
    configuration: Literal["filter", "opamp", "chain"] | None = None
    """By default `opamp` if the ports name two inputs, else `filter`."""
    amplitude: bool = False
    supply_current: bool = False
    frequency: Positive | None = None
    """Where a filter should oscillate; by default at its corner."""
    swing: Positive = Field(0.1, le=0.4)
    """A filter's output amplitude, as a share of the supply."""
    fraction: Positive | None = Field(None, lt=1)
    """Of an opamp's output, fed to its non-inverting input."""
    time_constant: Positive | None = None
    """Of the RC in the feedback of an opamp or a chain."""
    resistance: Positive | None = None
    """Of an opamp's feedback resistors."""
    drop: Positive = Field(0.01, le=0.2)
    """Across the sensor of `supply_current`, as a share of the supply."""


class Oscillation(Scheme):
    name = "oscillation"
    Options = OscillationOptions
    options: OscillationOptions

    def check(self) -> None:
        self.need_signal_path()
        is_opamp = bool(self.block.ports("inverting"))
        self.configuration = self.options.configuration or ("opamp" if is_opamp else "filter")
        self.need("inverting" if self.configuration == "opamp" else "input")
        if self.options.supply_current:
            self.need("supply")
        self.counter_bits = self.options.counter_bits

    def signatures(self) -> Sequence[Signature]:
        signatures = [Signature("frequency", "count", "Hz")]
        if self.options.amplitude:
            signatures.append(Signature("amplitude", "level", "V", "amplitude"))
        if self.options.supply_current:
            signatures.append(Signature("supply current", "level", "A", "current"))
        return signatures

    def search(self, lab: Lab) -> Setup:
        propose = LOOPS[self.configuration][0]
        tried = 0
        for tried, values in enumerate(islice(propose(lab, self.options), _MOST_CANDIDATES), 1):
            if setup := self._try(lab, values | {"candidates_tried": tried}):
                return setup
        cause = f"none of {tried} feedback networks makes the block oscillate reliably"
        raise self.unfit(cause, "Check which port is which, or set the options `frequency` and `swing`.")

    def _try(self, lab: Lab, values: Values) -> Setup | None:
        """A candidate must oscillate steadily, also in samples with twice the spread of good chips."""
        trial = self._first_oscillation(lab, values)
        if trial is None:
            return None
        values |= {"frequency": trial.frequency}
        circuitry = lab.circuitry()
        self._loop(circuitry, values)
        nodes = [circuitry.tap(self.block.port("output"))]
        if self.options.supply_current:
            drop = sensing.sense_supply(circuitry, sensing.PROBE_OHMS)
            circuitry.spice.B("amperes", "amperes", "vss", voltage_expression=f"{drop}/{sensing.PROBE_OHMS}")
            nodes.append("amperes")
        netlist = circuitry.finish()
        samples = [Case(sample=_FIRST_START_SAMPLE + n, spread=_START_SPREAD) for n in range(_START_SAMPLES)]
        starts = try_out(lab, netlist, trial.frequency, samples, periods=24)
        # Half or twice the frequency would be another mode, not a spread of this one.
        if not all(start and 0.5 < start.frequency / trial.frequency < 2 for start in starts):
            return None
        trial, max_step = resolve(lab, netlist, trial, nodes)
        values |= {"frequency": trial.frequency}
        values["amplitude"] = float(np.ptp(trial.waves.since(nodes[0], trial.steady_from))) / 2
        if self.options.supply_current:
            times = np.linspace(trial.steady_from, trial.waves.x[-1], 600, endpoint=False)
            values["supply_current"] = max(float(trial.waves.at("amperes", times).mean()), 1e-9)
            values["sense_resistance"] = self.options.drop * lab.span / values["supply_current"]
        start_up = max(start.start_up for start in (trial, *starts) if start)
        return replace(gate_setup(self, trial.frequency, start_up, max_step), values=values)

    def _first_oscillation(self, lab: Lab, values: Values) -> SteadyOscillation | None:
        """The estimate of the frequency may be far off, so look on longer and shorter scales too."""
        for factor in (1, 0.25, 6):
            frequency, circuitry = factor * values["frequency"], lab.circuitry()
            self._loop(circuitry, values | {"frequency": frequency})
            if trial := try_out(lab, circuitry.finish(), frequency, steps=50)[0]:
                return trial
        return None

    def _loop(self, circuitry: Circuitry, values: Mapping[str, object]) -> None:
        LOOPS[self.configuration][1](circuitry, values)

    def build(self, circuitry: Circuitry, setup: Setup) -> Mapping[str, Sense]:
        values, senses = setup.values, {}
        self._loop(circuitry, values)
        level = sensing.NOMINAL_LEVEL * circuitry.span
        if self.options.amplitude:
            output = circuitry.tap(self.block.port("output"))
            swing = sensing.half_swing(circuitry, "swing", output, 1 / values["frequency"])
            senses["amplitude"] = sensing.convert(circuitry, "amplitude", swing, level / values["amplitude"])
        if self.options.supply_current:
            ohms, gate = values["sense_resistance"], setup.timing.gate / setup.clock
            current = f"{sensing.sense_supply(circuitry, ohms)}/{ohms:.7g}"
            gain = level / values["supply_current"]
            mean = circuitry.average("mean_current", f"{gain:.6g}*{current}", gate)
            sense = sensing.convert(circuitry, "current", circuitry.volts(mean), 1)
            senses["supply current"] = replace(sense, gain=gain)
        return senses
