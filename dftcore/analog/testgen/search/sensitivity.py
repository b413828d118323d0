"""Tolerance boxes and the sensitivity S of tests, with every simulation done once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator

from dftcore.analog.defects.defect import Defect
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.study import Floats, Study
from dftcore.analog.testgen.search.configurations import Configuration, SearchPoint, load_configurations
from dftcore.analog.testgen.settings import GenerationSettings
from dftcore.analog.variation import derive_limit
from dftcore.config import key_error
from dftcore.errors import InputError

INSENSITIVE = 1.0
# A reading that never comes, such as a crossing, fails its limit by an arbitrary but clear margin.
_MISSING_DEVIATION = 10.0

Probe = tuple[SearchPoint, Defect]
_Run = tuple[int, tuple[int, ...], Defect | int | None]
"""A stimulus, its parameter steps, and a defect, a Monte Carlo sample or neither."""


@dataclass(frozen=True)
class SimulationCount:
    evaluations: int
    """Different (test, defect) pairs whose sensitivity was asked for."""
    faulty: int
    nominal: int
    monte_carlo: int


class SensitivityModel:
    """Configurations with the same stimulus share their runs; all faults share nominal runs and boxes."""

    def __init__(self, study: Study, configurations: Sequence[Configuration]) -> None:
        self.study, self.configurations = study, configurations
        self._siblings = {
            c: [other for other in configurations if other.shares_runs(c)] for c in configurations
        }
        self._stimulus = {c: configurations.index(self._siblings[c][0]) for c in configurations}
        self._tests: dict[tuple[int, tuple[int, ...]], AnalogTest] = {}
        self._readings: dict[_Run, dict[Configuration, Floats] | None] = {}
        self._boxes: dict[SearchPoint, Floats] = {}
        self._estimates: dict[SearchPoint, Floats] = {}
        self._box_functions: dict[Configuration, RegularGridInterpolator] = {}
        self._probed: set[Probe] = set()

    @classmethod
    def of(
        cls, study: Study, settings: GenerationSettings, parameters: int | None = None
    ) -> SensitivityModel:
        """With each configuration tried on the deck, and holding exactly `parameters` if that is given."""
        configurations = load_configurations(settings, study.path)
        if not configurations:
            hint = "Add [[testgen.configuration]] tables, or a `library` of them."
            raise study.error(["testgen"], "this method needs test configurations", hint)
        compiler = Compiler(study.deck)
        for configuration in configurations:
            if parameters not in (None, len(configuration.ranges)):
                hint = "Fix the others under [testgen.variables]."
                raise key_error(
                    configuration.path, configuration.key, "this method takes one parameter", hint
                )
            tests = [configuration.test(point.steps, configuration.name) for point in configuration.grid(3)]
            try:
                for test in tests:
                    compiler.task(Job([test]))
            except InputError as error:
                raise key_error(configuration.path, configuration.key, error.cause, error.hint) from None
            study.good([tests[len(tests) // 2]])
        return cls(study, configurations)

    @property
    def count(self) -> SimulationCount:
        kinds: list[object] = [type(variant) for *_, variant in self._readings]
        return SimulationCount(len(self._probed), *map(kinds.count, (Defect, type(None), int)))

    def fit_box_functions(self) -> None:
        """Measure the boxes on each configuration's grid, to be interpolated during the searches."""
        self.measure_boxes(point for c in self.configurations for point in c.grid())
        for configuration in self.configurations:
            axes = configuration.axes()
            boxes = np.array([self._boxes[point] for point in configuration.grid()])
            table = np.log(boxes).reshape(*map(len, axes), -1)
            self._box_functions[configuration] = RegularGridInterpolator(axes, table)

    def measure_boxes(self, points: Iterable[SearchPoint]) -> None:
        points = [point for point in dict.fromkeys(points) if point not in self._boxes]
        samples = {p: range(self.study.monte_carlo.samples * p.configuration.needs_samples) for p in points}
        self._simulate([(p, variant) for p in points for variant in (None, *samples[p])], "tolerance boxes")
        for point in points:
            nominal, measures = self.nominal(point), point.configuration.checked
            spread = np.array([self._reading(point, sample) for sample in samples[point]]).reshape(
                -1, len(nominal)
            )
            if point.configuration.description.waveform:
                largest = np.abs(spread - nominal).max(axis=1)
                box = [self._half_width(nominal[np.abs(nominal).argmax()], largest, measures[0])] * len(
                    nominal
                )
            else:
                box = list(map(self._half_width, nominal, (spread - nominal).T, measures))
            self._boxes[point] = np.maximum(box, 1e-30)

    def _half_width(self, nominal: float, deviations: Floats, measure: Measure) -> float:
        """NaN where good circuits do not all give a reading: such a test would reject them."""
        if np.isnan(nominal):
            return np.nan
        if measure.tolerance is not None:
            return measure.tolerance * abs(nominal) + measure.resolution
        if np.isnan(deviations).any():
            return np.nan
        limit = derive_limit((nominal + deviations).tolist(), measure, self.study.monte_carlo)
        assert limit.low is not None and limit.high is not None
        return max(limit.high - nominal, nominal - limit.low)

    def nominal(self, point: SearchPoint) -> Floats:
        return self._reading(point, None)

    def is_usable(self, point: SearchPoint) -> bool:
        return bool(np.isfinite(self._boxes[point]).any())

    def tests(self, points: Sequence[SearchPoint]) -> list[AnalogTest]:
        """Tests whose limits are the measured boxes, so that a negative S is a failed limit."""
        numbers: Counter[str] = Counter()
        tests = []
        for point in points:
            name = point.configuration.name
            numbers[name] += 1
            test = point.configuration.test(point.steps, f"{name}_{numbers[name]}")
            windows = iter(zip(self.nominal(point).tolist(), self._boxes[point].tolist(), strict=True))
            measures = [_limited(m, *next(windows)) if m.check else m for m in test.measures]
            tests.append(test.model_copy(update={"measures": measures}))
        return tests

    def sensitivities(self, probes: Sequence[Probe]) -> list[float]:
        """S under the interpolated boxes: negative where the defect is detected."""
        self._simulate([(point, variant) for point, defect in probes for variant in (None, defect)])
        for point in {point for point, _ in probes} - self._estimates.keys():
            self._estimates[point] = np.exp(self._box_functions[point.configuration]([point.steps])[0])
        return [self._sensitivity(point, defect, self._estimates[point]) for point, defect in probes]

    def matrix(
        self, points: Sequence[SearchPoint], defects: Sequence[Defect], stage: str = ""
    ) -> NDArray[np.float64]:
        """S under measured boxes, by defect and test."""
        self.measure_boxes(points)
        self._simulate([(point, defect) for defect in defects for point in points], stage)
        values = [
            self._sensitivity(point, defect, self._boxes[point]) for defect in defects for point in points
        ]
        return np.reshape(values, (len(defects), len(points)))

    def _sensitivity(self, point: SearchPoint, defect: Defect, box: Floats) -> float:
        self._probed.add((point, defect))
        if self._readings[self._run(point, defect)] is None:
            return INSENSITIVE
        reading, nominal = self._reading(point, defect), self.nominal(point)
        missing = np.isnan(reading) & point.configuration.fails_when_missing
        deviation = np.where(missing, _MISSING_DEVIATION, np.abs(reading - nominal) / box)
        return 1 - float(np.max(deviation, initial=0, where=np.isfinite(deviation + box + nominal)))

    def _run(self, point: SearchPoint, variant: Defect | int | None) -> _Run:
        return self._stimulus[point.configuration], point.steps, variant

    def _reading(self, point: SearchPoint, variant: Defect | int | None) -> Floats:
        found = self._readings[self._run(point, variant)]
        return found[point.configuration] if found else np.full(len(point.configuration.checked), np.nan)

    def _shared_test(self, stimulus: int, steps: tuple[int, ...]) -> AnalogTest:
        if (stimulus, steps) not in self._tests:
            tests = [c.test(steps, c.name) for c in self._siblings[self.configurations[stimulus]]]
            measures = [measure for test in tests for measure in test.measures]
            self._tests[stimulus, steps] = tests[0].model_copy(update={"measures": measures})
        return self._tests[stimulus, steps]

    def _simulate(self, wanted: Iterable[tuple[SearchPoint, Defect | int | None]], stage: str = "") -> None:
        runs = [
            run for run in dict.fromkeys(self._run(*entry) for entry in wanted) if run not in self._readings
        ]
        jobs = [
            Job(
                (self._shared_test(stimulus, steps),),
                defect=variant if isinstance(variant, Defect) else None,
                sample=self.study.sample(variant) if isinstance(variant, int) else None,
            )
            for stimulus, steps, variant in runs
        ]
        for run, outcome in zip(runs, self.study.run(jobs, stage), strict=True):
            siblings = self._siblings[self.configurations[run[0]]] if outcome.ok else []
            readings = {c: np.array([outcome.values[m.name] for m in c.checked], float) for c in siblings}
            self._readings[run] = readings or None


def _limited(measure: Measure, nominal: float, box: float) -> Measure:
    limits = {"min": nominal - box, "max": nominal + box} if np.isfinite(box) else {"check": False}
    return measure.model_copy(update={"tolerance": None, **limits})
