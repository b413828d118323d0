"""A temperature-dependent current, turned into a frequency by a transistor-level converter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bist.analog.circuitry import GROUND, SUPPLY, Circuitry
from bist.analog.lab import Case, Lab
from bist.analog.scheme import Scheme
from bist.analog.schemes.counting import CounterOptions, gate_setup, resolve, try_out
from bist.analog.selftest import SelfTest
from bist.analog.signatures import Sense, Setup, Signature
from bist.analog.simulation import run_cases
from dftcore.config import Positive, Quantity
from dftcore.quantity import format_quantity

_THRESHOLDS = (0.4, 0.7)
"""Between which the capacitor ramps, as shares of the supply."""
_OVERDRIVE = 0.2
_SHORT, _LONG = 1e-6, 3e-6
_GENERIC = {"level": 1, "gamma": 0.4, "phi": 0.7, "lambda": 0.01}
_CAPACITANCES = {"cgso": 3e-9, "cgdo": 3e-10, "cbd": 2e-14, "cbs": 2e-14}
"""Fixed ones: with an oxide thickness, the model's own jump between regions and slow the solver."""
_MODELS = {"nmos": {"vto": 0.5, "kp": 150e-6}, "pmos": {"vto": -0.55, "kp": 50e-6}}
_LEAST_SUPPLY = 1.5


class FrequencyOutputOptions(CounterOptions):
    capacitance: Positive = 10e-12
    temperatures: list[Annotated[Quantity, Field(gt=-273, le=500)]] = Field(
        default=[-40.0, -10.0, 27.0, 55.0, 85.0, 125.0], min_length=3, max_length=200
    )
    """Of the calibration curve, in °C."""


class FrequencyOutput(Scheme):
    name = "frequency-output"
    Options = FrequencyOutputOptions
    options: FrequencyOutputOptions

    def check(self) -> None:
        self.need("output")
        self.counter_bits = self.options.counter_bits
        if len(set(self.options.temperatures)) < 3:
            raise self.origin.error(["options", "temperatures"], "a curve needs three different temperatures")

    def signatures(self) -> Sequence[Signature]:
        return [Signature("frequency", "count", "Hz")]

    def search(self, lab: Lab) -> Setup:
        if lab.span < _LEAST_SUPPLY:
            raise self.unfit(f"the converter needs a supply of {_LEAST_SUPPLY} V", "Use another scheme.")
        current = self._current(lab)
        ramp = (_THRESHOLDS[1] - _THRESHOLDS[0]) * lab.span
        ideal = abs(current) / (2 * self.options.capacitance * ramp)
        values = {"current": current, "capacitance": self.options.capacitance, "ramp": ramp}
        circuitry = lab.circuitry()
        self._converter(circuitry, values)
        trial = try_out(lab, circuitry.finish(), ideal)[0]
        if trial is None:
            cause = f"the converter does not oscillate on the block's {format_quantity(current, 'A')}"
            raise self.unfit(cause, "Is the output a current? If so, try a larger `capacitance`.")
        trial, max_step = resolve(lab, circuitry.finish(), trial)
        values |= {"ideal_frequency": ideal, "frequency": trial.frequency}
        return replace(gate_setup(self, trial.frequency, trial.start_up, max_step), values=values)

    def _current(self, lab: Lab) -> float:
        """Out of the block's output, when that is held at mid-supply."""
        circuitry, ohms = lab.circuitry(), 1.0
        circuitry.spice.V("held", "held", GROUND, lab.span / 2)
        circuitry.spice.R("meter", "held", "met", ohms)
        circuitry.spice.VCVS("meter", "reading", GROUND, "met", "held", 1 / ohms)
        circuitry.drive(self.block.port("output"), "met")
        current = float(lab.nominal(circuitry.finish(), "op", ["reading"])["reading"][0])
        if abs(current) < 1e-9:
            raise self.unfit(
                "no current flows at the block's output", "Check its bias, and that it starts up."
            )
        return current

    def build(self, circuitry: Circuitry, setup: Setup) -> Mapping[str, Sense]:
        self._converter(circuitry, setup.values)
        return {}

    def _converter(self, circuitry: Circuitry, values: Mapping[str, Any]) -> None:
        """Mirrors charge and empty a capacitor; a comparator with a moving threshold turns them round."""
        for kind, parameters in _MODELS.items():
            circuitry.spice.model(f"bist_{kind}", kind, **_GENERIC, **_CAPACITANCES, **parameters)
        unit = 2 * abs(values["current"]) / (_MODELS["nmos"]["kp"] * _OVERDRIVE**2)

        def fet(kind: str, name: str, nodes: str, size: float = 1, length: float = _LONG) -> None:
            ratio = max(unit * size * (3 if kind == "pmos" else 1), _SHORT / length)
            bulk = SUPPLY if kind == "pmos" else GROUND
            circuitry.transistor(name, (*nodes.split(), bulk), f"bist_{kind}", ratio * length, length)

        if values["current"] < 0:
            fet("pmos", "take", f"taken taken {SUPPLY}")
            fet("pmos", "turn", f"nbias taken {SUPPLY}")
        circuitry.drive(self.block.port("output"), "taken" if values["current"] < 0 else "nbias")
        fet("nmos", "ndiode", f"nbias nbias {GROUND}")
        fet("nmos", "copy", f"pbias nbias {GROUND}")
        fet("pmos", "pdiode", f"pbias pbias {SUPPLY}")
        fet("pmos", "source", f"above pbias {SUPPLY}")
        fet("nmos", "sink", f"below nbias {GROUND}")
        pulses = circuitry.line("pulses")
        fet("pmos", "charge", f"ramp {pulses} above", 1, _SHORT)
        fet("nmos", "empty", f"ramp {pulses} below", 1, _SHORT)
        circuitry.capacitor("ramp", "ramp", GROUND, values["capacitance"])

        low, high = (share * circuitry.span for share in _THRESHOLDS)
        circuitry.network("threshold", low, {"charging": high - low})
        fet("nmos", "tail", f"tail nbias {GROUND}", 4)
        fet("nmos", "left", "mirror threshold tail", 8, _SHORT)
        fet("nmos", "right", "first ramp tail", 8, _SHORT)
        fet("pmos", "load_left", f"mirror mirror {SUPPLY}", 1, _SHORT)
        fet("pmos", "load_right", f"first mirror {SUPPLY}", 1, _SHORT)
        fet("pmos", "gain", f"second first {SUPPLY}", 2, _SHORT)
        fet("nmos", "gain_load", f"second nbias {GROUND}", 4)
        for name, source, target in (("one", "second", "charging"), ("two", "charging", pulses)):
            circuitry.transistor(f"n{name}", (target, source, GROUND, GROUND), "bist_nmos", 1e-6, 2 * _SHORT)
            circuitry.transistor(f"p{name}", (target, source, SUPPLY, SUPPLY), "bist_pmos", 3e-6, 2 * _SHORT)
        # Without its current nothing else would hold these nodes.
        for node, rail in (("nbias", GROUND), ("ramp", GROUND), ("first", SUPPLY), ("second", GROUND)):
            circuitry.switch(f"park_{node}", node, rail, circuitry.line("enable"), when=False)

    def characterise(self, lab: Lab, test: SelfTest) -> Mapping[str, object]:
        """The calibration curve. Its line is fitted to the exact frequencies, so counts do not blur it."""
        temperatures = sorted(set(self.options.temperatures))
        cases = [Case(temperature=temperature) for temperature in temperatures]
        trials = try_out(lab, test.netlist, test.setup.values["frequency"], cases, steps=100, periods=32)
        curve = []
        for case, trial, reading in zip(
            cases, trials, run_cases(lab, test, cases, "calibration"), strict=True
        ):
            fields = reading.verdict.fields if reading.verdict else {"overflow": 1}
            count = None if fields["overflow"] else fields["count"]
            curve.append(
                {"temperature": case.temperature, "frequency": trial and trial.frequency, "count": count}
            )
        points = np.array([(each["temperature"], each["frequency"]) for each in curve if each["frequency"]])
        if len(points) < 3:
            return {"calibration": curve}
        slope, intercept = np.polyfit(points[:, 0], points[:, 1], 1)
        deviation = np.abs(points[:, 1] - slope * points[:, 0] - intercept).max()
        return {
            "calibration": curve,
            "sensitivity_hz_per_k": float(slope),
            "relative_sensitivity_per_k": float(slope / test.setup.values["frequency"]),
            "nonlinearity_k": float(deviation / abs(slope)),
            "resolution_k": float(test.setup.clock / test.setup.timing.gate / abs(slope)),
        }
