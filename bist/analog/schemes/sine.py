"""T-BIST and f-BIST: an on-chip sine, and converters that turn the response into levels for a window."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bist.analog.circuitry import Circuitry
from bist.analog.lab import NOMINAL, Array, Case, Lab, Waves
from bist.analog.scheme import Scheme
from bist.analog.schemes import sensing
from bist.analog.schemes.bands import corner_of, find_band, stimulus_swing
from bist.analog.signatures import Sense, Setup, Signature
from bist.analog.timing import choose_clock, cycles
from dftcore.analog import list_defects
from dftcore.analog.variation import prediction_interval
from dftcore.config import Positive, Table
from hdl.readout.layout import Timing

_UNITS = {"gain": "V/V", "phase": "deg", "offset": "V"}
_CANDIDATES = (0.25, 4.0)
"""The range that frequencies are chosen from, in multiples of the corner."""
_PER_DECADE = 10
_SELECTION_SAMPLES = 30
_FIRST_SELECTION_SAMPLE = 2_000_000
_CONVERTER_ERROR = 0.03
"""What the converters cannot tell apart, as a share of the largest gain or of a right angle."""
_AMPLE_MARGIN = 0.1
_STEPS_PER_PERIOD = 30
_FULL_LEVEL = 0.6


class SineOptions(Table):
    nodes: list[str] = Field(default_factory=list, max_length=16)
    """The test points, ports or inner nets, which a multiplexer takes in turn. By default the output."""
    swing: Positive = Field(0.15, le=0.4)
    """The amplitude at the input or at a test point, whichever is larger, as a share of the supply."""


class TranslationOptions(SineOptions):
    parameters: list[Literal["gain", "phase", "offset"]] = Field(default=["gain", "phase"], min_length=1)
    frequency: Positive | None = None
    """By default, the one at which most defects show."""


class FrequencyOptions(SineOptions):
    tones: int = Field(3, ge=1, le=8)
    """How many frequencies to choose, so that together they show most defects."""
    frequencies: list[Positive] = Field(default_factory=list, max_length=8)
    """Your own, in place of that choice."""


class _SineScheme(Scheme):
    """A step for each tone at each test point."""

    parameters: Sequence[str]
    tones: int
    given: Sequence[float]

    def check(self) -> None:
        self.need_signal_path()
        named = [self.need_net(node, "nodes", index) for index, node in enumerate(self.options.nodes)]
        self.nodes = list(dict.fromkeys(named)) or [self.block.port("output")]
        self.steps = list(product(range(self.tones), self.nodes))

    def signatures(self) -> Sequence[Signature]:
        def name(parameter: str, tone: int, node: str) -> str:
            return (
                parameter
                + (f" at f{tone + 1}" if self.tones > 1 else "")
                + (f" of {node}" if len(self.nodes) > 1 else "")
            )

        return [
            Signature(name(parameter, tone, node), "level", _UNITS[parameter], parameter, step)
            for step, (tone, node) in enumerate(self.steps)
            for parameter in self.parameters
        ]

    def search(self, lab: Lab) -> Setup:
        bands = [find_band(lab, node) for node in self.nodes]
        values: dict[str, Any] = {}
        if self.given:
            frequencies = sorted(self.given)
        else:
            option = "frequency" if self.name == "translation" else "frequencies"
            frequencies, values = self._choose(lab, corner_of(lab, bands[-1], option))
        gain = max(band.magnitude(frequency) for band in bands for frequency in frequencies)
        swing = stimulus_swing(lab, self.options.swing, gain)
        settling = lab.step_settling(
            self.nodes, stimulus_swing(lab, self.options.swing, max(b.peak for b in bands))
        )
        clock = choose_clock(self, 1 / frequencies[0] / 8)
        periods = 1.25 if list(self.parameters) == ["gain"] else 2
        timing = Timing(cycles(settling, clock), cycles(periods / frequencies[0], clock))
        if periods == 2:
            # A mean is right over whole periods alone.
            whole = round(frequencies[0] * timing.gate / clock)
            frequencies = [whole * clock / timing.gate]
        values |= {"frequencies": frequencies, "centre": lab.centre, "swing": swing, "largest_gain": gain}
        values["levels"] = dict(zip(self.nodes, lab.quiescent(self.nodes), strict=True))
        return Setup(clock, timing, 1 / (frequencies[-1] * _STEPS_PER_PERIOD), values)

    def _choose(self, lab: Lab, corner: float) -> tuple[list[float], dict[str, Any]]:
        """The tones at which the small-signal response shows most defects, and then most clearly."""
        sweep = f"ac dec {_PER_DECADE} {corner * _CANDIDATES[0]:.6g} {corner * _CANDIDATES[1]:.6g}"
        defects = list_defects(self.block.deck, self.plan.defects, self.block.scope).defects
        samples = [Case(sample=_FIRST_SELECTION_SAMPLE + index) for index in range(_SELECTION_SAMPLES)]
        nominal, *others = lab.response(self.nodes, sweep, [NOMINAL, *samples, *map(Case, defects)])
        good = np.array(
            [self._deviations(each, nominal) for each in others[: len(samples)] if not each.error]
        )
        if len(good) < len(samples) / 2:
            raise self.unfit("most Monte Carlo samples give no answer", "Check the table [monte_carlo].")
        low, high = np.apply_along_axis(
            lambda each: prediction_interval(list(each), self.plan.monte_carlo.sigma), 0, good
        )
        margins = np.zeros((len(defects), nominal.x.size))
        for index, waves in enumerate(others[len(samples) :]):
            if not waves.error:
                deviations = self._deviations(waves, nominal)
                excess = np.maximum(low - deviations, deviations - high).max(axis=0) - _CONVERTER_ERROR
                margins[index] = np.clip(excess, 0, _AMPLE_MARGIN)
        shown = margins > 0

        def merit(chosen: tuple[int, ...]) -> tuple[int, float]:
            widest = margins[:, chosen].max(axis=1)
            return int(np.count_nonzero(widest)), float(widest.sum())

        best = max(combinations(range(nominal.x.size), self.tones), key=merit)
        figures = {"shown_by_chosen": merit(best)[0], "shown_by_all_candidates": int(shown.any(axis=1).sum())}
        return [float(nominal.x[index]) for index in best], figures

    def _deviations(self, waves: Waves, nominal: Waves) -> Array:
        """A row for each node's gain and phase, in units of its largest gain and of a right angle."""
        rows = []
        for node in self.nodes:
            if "gain" in self.parameters or "phase" not in self.parameters:
                rows.append((np.abs(waves[node]) - np.abs(nominal[node])) / np.abs(nominal[node]).max())
            if "phase" in self.parameters:
                rows.append((np.abs(np.angle(waves[node])) - np.abs(np.angle(nominal[node]))) / (math.pi / 2))
        return np.array(rows)

    def build(self, circuitry: Circuitry, setup: Setup) -> Mapping[str, Sense]:
        values, span = setup.values, circuitry.span
        sine = self._source(circuitry, values)
        point = circuitry.select(
            "point", {step: circuitry.tap(node) for step, (_, node) in enumerate(self.steps)}
        )
        gate, amplitude = setup.timing.gate / setup.clock, values["swing"] * values["largest_gain"]
        senses = {}
        if "gain" in self.parameters:
            swing = sensing.half_swing(circuitry, "swing", point, 1 / values["frequencies"][-1])
            gain = _FULL_LEVEL * span / values["largest_gain"]
            senses["gain"] = sensing.convert(circuitry, "gain", f"{swing}/{values['swing']:.6g}", gain)
        if "phase" in self.parameters or "offset" in self.parameters:
            levels = {
                node: circuitry.level(f"rest{n}", values["levels"][node]) for n, node in enumerate(self.nodes)
            }
            rest = circuitry.select("rest", {step: levels[node] for step, (_, node) in enumerate(self.steps)})
        if "phase" in self.parameters:
            # Two limiters and an exclusive-or: the share of the time in which the signs differ.
            signs = f"tanh(6*{sine})*tanh(v({point},{rest})/{amplitude / 6:.6g})"
            pulses = circuitry.amplifier("phase_pulses", f"{span:.6g}*(0.5-0.4*{signs})")
            mean = circuitry.average("phase", circuitry.volts(pulses), gate)
            senses["phase"] = Sense(mean, gain=0.8 * span / 180, zero=0.1 * span)
        if "offset" in self.parameters:
            mean = circuitry.average("offset", f"{span / 2:.6g}+v({point},{rest})", gate)
            senses["offset"] = Sense(mean, zero=span / 2)
        return {signature.name: senses[signature.channel] for signature in self.signatures()}

    def _source(self, circuitry: Circuitry, values: Mapping[str, Any]) -> str:
        """Feeds the block through a resistive attenuator. Returns the formula of the sine, from -1 to 1."""
        terms = []
        for tone, frequency in enumerate(values["frequencies"]):
            lines = [f"step{step}" for step, (each, _) in enumerate(self.steps) if each == tone]
            during = "+".join(
                circuitry.logic(circuitry.line(line)) for line in (lines if self.tones > 1 else ["enable"])
            )
            terms.append(f"({during})*sin({2 * math.pi * frequency:.10g}*time)")
        half = f"0.5*{circuitry.volts('vdd')}"
        area = 3 * circuitry.technology.amplifier_area
        generator = circuitry.amplifier("sine", f"{half}*(1+{'+'.join(terms)})", area=area)
        level = circuitry.network(
            "tone", values["centre"] - values["swing"], {generator: 2 * values["swing"]}
        )
        circuitry.stimulate(circuitry.buffer("driver", level))
        return f"({circuitry.volts(generator)}/({half}+1e-9)-1)"


class TranslationBist(_SineScheme):
    name = "translation"
    Options = TranslationOptions

    def check(self) -> None:
        self.parameters, self.tones = list(dict.fromkeys(self.options.parameters)), 1
        self.given = [self.options.frequency] if self.options.frequency else []
        super().check()


class FrequencyBist(_SineScheme):
    name = "frequency"
    Options = FrequencyOptions

    def check(self) -> None:
        self.parameters, self.given = ["gain"], sorted(set(self.options.frequencies))
        self.tones = len(self.given) or self.options.tones
        super().check()
