"""Implicit functional test: the block's answer to noise stands in for its specifications."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bist.analog.circuitry import Circuitry
from bist.analog.lab import Case, Lab, transient
from bist.analog.plan import MAX_SAMPLES
from bist.analog.scheme import Scheme
from bist.analog.schemes.bands import corner_of, find_band, stimulus_swing
from bist.analog.selftest import SelfTest, Window
from bist.analog.signatures import Sense, Setup, Signature
from bist.analog.simulation import line_sources, run_cases
from bist.analog.timing import choose_clock, cycles
from dftcore.analog import AnalogTest, Limit
from dftcore.analog.variation import prediction_interval, stated_limit
from dftcore.config import NotNegative, Positive, Table
from hdl.readout.layout import Correlation, Readout, Timing

_OVERSAMPLING = 8
"""Samples per period of the corner frequency."""
_ADC_HEADROOM = 1.6
_FIRST_TRAINING, _FIRST_VALIDATION = 3_000_000, 4_000_000
_RIDGE = 1e-4


class ImplicitOptions(Table):
    spec: list[AnalogTest] = Field(min_length=1)
    """The real specifications: tests on the block in its bench, whose measures have limits."""
    lags: list[Annotated[int, Field(ge=0, le=32)]] = Field(
        default=[0, 1, 2, 4, 6], min_length=1, max_length=16
    )
    samples: int = Field(128, ge=16, le=65536)
    rate: Positive | None = None
    """Samples per second; by default 8 times the corner frequency."""
    dac_bits: int = Field(3, ge=1, le=8)
    adc_bits: int = Field(6, ge=2, le=10)
    swing: Positive = Field(0.25, le=0.4)
    spread: Positive = Field(2.5, le=5)
    """How much wider than the good chips' the training population is, so that some of it is bad."""
    training: int = Field(150, ge=20, le=MAX_SAMPLES)
    validation: int = Field(150, ge=1, le=MAX_SAMPLES)
    guard: NotNegative = 0.0
    """Standard errors of an estimate by which its limits are tightened: fewer escapes, more yield loss."""


class Implicit(Scheme):
    name = "implicit"
    Options = ImplicitOptions
    options: ImplicitOptions

    def check(self) -> None:
        self.need_signal_path()
        measures = [measure for test in self.options.spec for measure in test.measures]
        self.specs = [each for each in measures if each.has_limits]
        if not self.specs:
            raise self.origin.error(
                ["options", "spec"], "no measure has a limit", "Give `min`, `max` or both."
            )
        self.correlation = Correlation(
            self.options.dac_bits,
            self.options.adc_bits,
            tuple(sorted(set(self.options.lags))),
            self.options.samples,
        )
        names = [each.name for each in self.signatures()] + [each.name for each in measures]
        if twice := [name for name in names if names.count(name) > 1]:
            raise self.origin.error(
                ["options", "spec"], f"the name '{twice[0]}' is taken", "Rename the measure."
            )

    def signatures(self) -> Sequence[Signature]:
        names = ["mean", *(f"Rxy[{lag}]" for lag in self.correlation.lags)]
        return [
            Signature(name, "sum", "", field)
            for name, field in zip(names, self.correlation.fields, strict=True)
        ]

    def layout(self) -> Readout:
        return replace(super().layout(), correlation=self.correlation)

    def search(self, lab: Lab) -> Setup:
        self._check_nominal(lab)
        output = self.block.port("output")
        band = find_band(lab, output)
        rate = self.options.rate or _OVERSAMPLING * corner_of(lab, band, "rate")
        clock = choose_clock(self, 1 / rate / 2)
        tick = max(1, round(clock / rate))
        swing = stimulus_swing(lab, self.options.swing, band.peak)
        settle = math.ceil(cycles(lab.step_settling([output], swing), clock) / tick)
        timing = Timing(tick * max(settle, *self.correlation.lags), tick * self.options.samples, tick)
        values = {
            "rate": clock / tick,
            "centre": lab.centre,
            "swing": swing,
            "adc_centre": lab.quiescent([output])[0],
        }
        setup = Setup(clock, timing, tick / clock / 10, values)

        circuitry = lab.circuitry()
        self._dac(circuitry, values)
        node, duration = circuitry.tap(output), (timing.stride + 1) / clock
        lines = line_sources(self.readout, setup, lab.span)
        waves = lab.nominal(circuitry.finish(), transient(duration, setup.max_step), [node], lines)
        reach = np.abs(waves.since(node, timing.settle / clock) - values["adc_centre"]).max()
        values["adc_step"] = 2 * _ADC_HEADROOM * float(reach) / (1 << self.options.adc_bits)
        return setup

    def _check_nominal(self, lab: Lab) -> None:
        outcome = lab.simulator.run(self.block.deck, [lab.job(Case(), self.options.spec)])[0]
        for index, spec in enumerate(self.specs):
            value = outcome.values.get(spec.name) if outcome.ok else None
            if spec.tolerance and value is not None:
                limit = stated_limit(spec, value)
                self.specs[index] = spec.model_copy(update={"min": limit.low, "max": limit.high})
            if not Limit(spec.min, spec.max).passes(value):
                found = f"it is {value:.4g}" if value is not None else outcome.error or "it has no value"
                cause = f"the defect-free block does not meet '{spec.name}': {found}"
                raise self.origin.error(["options", "spec"], cause, "Check the measure and its limits.")

    def _dac(self, circuitry: Circuitry, values: Mapping[str, Any]) -> None:
        bits = self.options.dac_bits
        step = 2 * values["swing"] / ((1 << bits) - 1)
        weights = {circuitry.line(f"dac{bit}"): step * (1 << bit) for bit in range(bits)}
        level = circuitry.network("noise", values["centre"] - values["swing"], weights)
        circuitry.stimulate(circuitry.buffer("driver", level))

    def build(self, circuitry: Circuitry, setup: Setup) -> Mapping[str, Sense]:
        """The ADC folds its input, so each bit of the Gray code is the sign of a cosine."""
        values, bits = setup.values, self.options.adc_bits
        self._dac(circuitry, values)
        output, middle = (
            circuitry.tap(self.block.port("output")),
            circuitry.level("middle", values["adc_centre"]),
        )
        code = (
            f"min(max(v({output},{middle})/{values['adc_step']:.6g}+{1 << bits - 1},0.5),{(1 << bits) - 0.5})"
        )
        for bit in range(bits):
            wave = f"{circuitry.span / 2:.6g}*(1-cos({math.pi / (2 << bit):.9g}*{code}))"
            area = circuitry.technology.amplifier_area + circuitry.technology.comparator_area
            circuitry.amplifier(circuitry.line(f"adc{bit}"), wave, area=area)
        return {}

    def _measure(self, lab: Lab, cases: Sequence[Case]) -> list[dict[str, float | None] | None]:
        jobs = [lab.job(case, self.options.spec) for case in cases]
        outcomes = lab.simulator.run(self.block.deck, jobs, progress=lab.progress, stage="specifications")
        return [dict(outcome.values) if outcome.ok else None for outcome in outcomes]

    def _is_good(self, measured: Mapping[str, float | None]) -> bool:
        return all(Limit(spec.min, spec.max).passes(measured[spec.name]) for spec in self.specs)

    def _population(
        self, lab: Lab, test: SelfTest, first: int, count: int, stage: str
    ) -> list[tuple[Any, Any]]:
        """The verdict and the true specifications of each widely spread sample that gives both."""
        cases = [Case(sample=first + index, spread=self.options.spread) for index in range(count)]
        pairs = zip(run_cases(lab, test, cases, stage), self._measure(lab, cases), strict=True)
        return [(reading.verdict, measured) for reading, measured in pairs if reading.verdict and measured]

    def refine(self, lab: Lab, test: SelfTest) -> SelfTest:
        """Estimate each specification from the signatures. Their own windows remain as an outer envelope."""
        population = self._population(lab, test, _FIRST_TRAINING, self.options.training, "training")
        names = [signature.name for signature in self.signatures()]
        windows, samples = dict(test.windows), dict(test.samples)
        for name in names:
            good = [verdict.values[name] for verdict, measured in population if self._is_good(measured)]
            old = windows[name]
            low, high = (
                prediction_interval(good, self.plan.monte_carlo.sigma)
                if len(good) > 2
                else (old.low, old.high)
            )
            windows[name] = replace(old, low=min(old.low, low), high=max(old.high, high))
        for spec in self.specs:
            rows = [
                (verdict, measured[spec.name])
                for verdict, measured in population
                if measured[spec.name] is not None
            ]
            if len(rows) < 2 * len(names):
                cause = f"only {len(rows)} training samples give a value of '{spec.name}'"
                raise self.origin.error(["options", "training"], cause, "Use more, or a smaller `spread`.")
            features = np.array([[verdict.values[name] for name in names] for verdict, _ in rows])
            weights, bias, error = _regress(features, np.array([value for _, value in rows]))
            low = -math.inf if spec.min is None else spec.min + self.options.guard * error
            high = math.inf if spec.max is None else spec.max - self.options.guard * error
            windows[spec.name] = Window(
                spec.name, "", low, high, dict(zip(names, weights, strict=True)), bias
            )
            samples[spec.name] = (bias + np.array(weights) @ [test.samples[name] for name in names]).tolist()
        return replace(test, windows=windows, samples=samples)

    def conforming(self, lab: Lab, samples: Sequence[int]) -> Sequence[bool]:
        measured = self._measure(lab, [Case(sample=index) for index in samples])
        return [each is not None and self._is_good(each) for each in measured]

    def characterise(self, lab: Lab, test: SelfTest) -> Mapping[str, object]:
        population = self._population(lab, test, _FIRST_VALIDATION, self.options.validation, "validation")
        good = [verdict.passed for verdict, measured in population if self._is_good(measured)]
        bad = [verdict.passed for verdict, measured in population if not self._is_good(measured)]
        errors = {
            spec.name: [v.values[spec.name] - m[spec.name] for v, m in population if m[spec.name] is not None]
            for spec in self.specs
        }
        return {
            "good_samples": len(good),
            "bad_samples": len(bad),
            "good_rejected": good.count(False),
            "bad_accepted": bad.count(True),
            "wide_yield_loss": good.count(False) / len(good) if good else None,
            "escape_rate": bad.count(True) / len(bad) if bad else None,
            "rms_errors": {
                name: float(np.sqrt(np.mean(np.square(each)))) for name, each in errors.items() if each
            },
        }


def _regress(features: Any, targets: Any) -> tuple[list[float], float, float]:
    """Weights, bias and standard error of a linear fit; a slight ridge copes with alike signatures."""
    means, scales = features.mean(axis=0), features.std(axis=0) + 1e-12
    scaled = (features - means) / scales
    count, width = scaled.shape
    weights = np.linalg.solve(scaled.T @ scaled + _RIDGE * count * np.eye(width), scaled.T @ targets) / scales
    bias = targets.mean() - weights @ means
    residuals = targets - bias - features @ weights
    return weights.tolist(), float(bias), float(np.sqrt(residuals @ residuals / (count - width - 1)))
