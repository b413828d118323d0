"""Good chips: their Monte Carlo samples, the limits that follow from them, and the yield within these.

There are three rules for limits:

- `stated_limit` takes what the plan says.
- `derive_limit` is for a tester. It adds the instrument's error and resolution to the samples' spread.
- `prediction_interval` is for a self-test, whose samples already hold the errors of its comparators. It
  allows for the small number of samples by Student's t.
"""

# pydantic copies mutable defaults.

from __future__ import annotations

import functools
import math
import random
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field, model_validator

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import PASSIVES, Device
from dftcore.analog.deck.editor import DeckEditor
from dftcore.analog.defects.settings import Change
from dftcore.analog.measures.measure import Measure
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.pdk.statistics import PdkStatistics, pdk_statistics
from dftcore.config import NotNegative, Positive, Quantity, Table
from dftcore.errors import InputError

# ngspice's own default tolerances: smaller differences are solver noise.
_VOLTAGE_FLOOR, _CURRENT_FLOOR = 1e-6, 1e-12
SPREADS_BY_KIND = {
    **{kind: (kind,) for kind in PASSIVES},
    **dict.fromkeys(("bjt", "diode"), ("saturation_current",)),
    **dict.fromkeys(("mosfet", "jfet"), ("current_factor", "threshold")),
}
_OWN_VARIATION = frozenset({"params", "scale"}).union(*SPREADS_BY_KIND.values())


class Spread(Table):
    """One sigma of a Gaussian variation."""

    process: NotNegative = 0
    """Shared by all devices of the kind."""
    mismatch: NotNegative = 0
    """Drawn for each device."""


class MonteCarlo(Table):
    samples: int = Field(default=100, ge=2, le=1_000_000)
    sigma: Positive = 5
    """Limits lie this many standard deviations from the mean."""
    seed: int = 0
    statistics: Literal["pdk", "spreads"] = "pdk"
    """With "pdk", a recognised PDK's own statistics vary its devices, and the spreads vary all that these
    leave out. The default is "spreads" in a table that gives a spread, `scale` or `params`."""
    scope: list[str] | None = None
    """The instances that vary; by default those that get defects."""
    scale: NotNegative = 1
    """A factor on every spread."""
    resistor: Spread = Spread(process=0.02, mismatch=0.005)
    capacitor: Spread = Spread(process=0.02, mismatch=0.005)
    inductor: Spread = Spread(process=0.02, mismatch=0.005)
    threshold: Spread = Spread(process=0.01, mismatch=0.001)
    """Of field-effect transistors, in volts. The other spreads are fractions."""
    current_factor: Spread = Spread(process=0.02, mismatch=0.005)
    saturation_current: Spread = Spread(process=0.05, mismatch=0.005)
    """Of diodes and bipolar transistors."""
    supplies: list[str] = []
    """The sources that vary by `supply`."""
    supply: NotNegative = 0.01
    temperature: tuple[Quantity, Quantity] | None = None
    """A range in °C to draw from evenly."""
    vary: dict[str, NotNegative] = {}
    """Relative spreads of `.param` values, or of any `path:parameter`."""
    params: dict[str, Change] = {}
    """Values that hold only in samples, such as the switches of a PDK's own statistics."""
    instrument: NotNegative = 1e-3
    """The instruments' error as a fraction of the reading, one sigma."""

    @model_validator(mode="before")
    @classmethod
    def _keep_own_spreads(cls, given: Any) -> Any:
        has_own = isinstance(given, dict) and _OWN_VARIATION.intersection(given)
        return {"statistics": "spreads", **given} if has_own else given

    def pdk(self, deck: Deck) -> PdkStatistics | None:
        """The statistics that samples of this deck use, if there are any."""
        found = pdk_statistics(deck) if self.statistics == "pdk" and self.scale else None
        return found if found and (found.process or found.mismatch) else None

    def spread(self, name: str, device: Device, pdk: PdkStatistics | None) -> tuple[float, float]:
        """The process and mismatch sigmas that a device gets on top of its own statistics."""
        given: Spread = getattr(self, name)
        return (
            0.0 if pdk and device.path in pdk.process else given.process,
            0.0 if pdk and device.path in pdk.mismatch else given.mismatch,
        )


@functools.lru_cache(maxsize=16_384)
def _normal(key: str) -> float:
    return random.Random(key).gauss(0, 1)


@dataclass(frozen=True)
class Sample:
    """One manufactured circuit. Draws go by seed, index and device path, whatever else is in the deck."""

    settings: MonteCarlo
    index: int
    scope: Sequence[str] = ()

    def _key(self, what: str) -> str:
        return f"{self.settings.seed}/{self.index}/{what}"

    def _gauss(self, what: str, sigma: float) -> float:
        return sigma and sigma * self.settings.scale * _normal(self._key(what))

    def _shift(self, spread: str, device: Device, pdk: PdkStatistics | None) -> float:
        process, mismatch = self.settings.spread(spread, device, pdk)
        shared = self._gauss(f"{spread}/{device.kind}/{device.polarity}", process)
        return shared + self._gauss(f"{spread}/{device.path}", mismatch)

    @property
    def seed(self) -> int:
        """For the random functions in the deck's own parameters."""
        return random.Random(self._key("ngspice")).randrange(2, 2**31)

    @property
    def temperature(self) -> float | None:
        span = self.settings.temperature
        return random.Random(self._key("temperature")).uniform(*span) if span else None

    def apply(self, editor: DeckEditor[Deck], pdk: PdkStatistics | None = None) -> None:
        """With `pdk`, the editor has to hold its deck."""
        settings, deck = self.settings, editor.deck
        if pdk:
            pdk.draw_process(editor, lambda name: self._gauss(f"pdk/{name}", 1.0))
        for name, value in settings.params.items():
            editor.change(f":{name}", value)
        for name, sigma in settings.vary.items():
            is_global = name.lower() in deck.top.definitions
            editor.change(f":{name}" if is_global else name, f"*{1 + self._gauss(name.lower(), sigma)!r}")
        for device in deck.in_scope(self.scope if settings.scope is None else settings.scope):
            self._vary_device(editor, device, pdk)
        for name in settings.supplies:
            self._vary_supply(editor, deck.device(name))

    def _vary_device(self, editor: DeckEditor[Deck], device: Device, pdk: PdkStatistics | None) -> None:
        # Factors are log-normal, so that no spread makes a value negative.
        if device.kind in PASSIVES:
            if shift := self._shift(device.kind, device, pdk):
                editor.change(device.path, f"*{math.exp(shift)!r}")
        elif device.kind in ("bjt", "diode"):
            if shift := self._shift("saturation_current", device, pdk):
                editor.scale(device.path, math.exp(shift))
        elif device.kind == "verilog_a":
            if shift := self._shift("current_factor", device, pdk):
                editor.scale(device.path, math.exp(shift))
        elif device.kind in ("mosfet", "jfet"):
            if shift := self._shift("current_factor", device, pdk):
                editor.scale(device.path, math.exp(shift))
            # A source in series with the gate shifts the threshold of any model.
            if shift := self._shift("threshold", device, pdk):
                outer, gate = editor.cut(device.path, "g")
                editor.add_between("v", outer, gate, repr(shift * device.polarity))
                editor.start_like(gate, outer, -shift * device.polarity)

    def _vary_supply(self, editor: DeckEditor[Deck], source: Device) -> None:
        shift = self._gauss(f"supply/{source.path}", self.settings.supply)
        if source.kind == "isource":
            editor.scale(source.path, 1 + shift)
        elif source.kind == "vsource":
            # In series, so that it scales any waveform and the source still carries the current.
            outer, inner = editor.cut(source.path, "n")
            editor.add_between("e", inner, outer, f"{source.nets['p']} {inner} {shift!r}")
            editor.start_like(inner, outer, 0.0)
        else:
            raise InputError(f"the supply '{source.path}' is not a voltage or current source")


def solver_noise(measure: Measure) -> float:
    """The smallest difference in a voltage or a current that means anything."""
    if measure.reading.function not in ("value", "find", "avg", "rms", "min", "max", "pp", "amplitude"):
        return 0.0
    return _CURRENT_FLOOR if measure.currents else _VOLTAGE_FLOOR if measure.nets else 0.0


def stated_limit(measure: Measure, value: float | None) -> Limit:
    """The measure's `min` and `max`, or its `tolerance` around the defect-free `value`."""
    if measure.tolerance is None:
        return Limit(measure.min, measure.max)
    centre = value or 0.0
    return Limit(centre - abs(centre) * measure.tolerance, centre + abs(centre) * measure.tolerance)


def derive_limit(values: Iterable[float | None], measure: Measure, settings: MonteCarlo) -> Limit:
    """The mean ± (`sigma` times the circuit's and the instrument's spread, plus the resolution)."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        hint = "Give it min and max, or check = false."
        raise InputError(f"'{measure.name}' has a value in too few samples to derive limits", hint=hint)
    mean = statistics.fmean(known)
    spread = math.hypot(statistics.stdev(known), measure.error, settings.instrument * mean)
    half = max(settings.sigma * spread, solver_noise(measure)) + measure.resolution
    return Limit(mean - half, mean + half)


def including(limit: Limit, value: float, measure: Measure, settings: MonteCarlo) -> Limit:
    """A derived limit, widened until a chip with this value passes in spite of the instrument's error."""
    guard = derive_limit((value, value), measure, settings)
    bounds = [each for each in (limit.low, limit.high, guard.low, guard.high) if each is not None]
    return Limit(min(bounds), max(bounds))


def prediction_interval(values: Sequence[float], sigma: float) -> tuple[float, float]:
    """Limits that one more normal sample breaks as seldom as it would `sigma` true standard deviations."""
    # These are slow to import, and a plain campaign needs neither.
    import numpy as np
    from scipy import special

    count = len(values)
    factor = -special.stdtrit(count - 1, special.ndtr(-sigma)) * math.sqrt(1 + 1 / count)
    mean, reach = float(np.mean(values)), float(factor * np.std(values, ddof=1))
    return min(mean - reach, *values), max(mean + reach, *values)


def held_out(settings: MonteCarlo, count: int) -> range:
    """The indices of `count` samples for the yield. They follow those that set the limits."""
    return range(settings.samples, settings.samples + count)


def wilson_interval(successes: float, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    z = statistics.NormalDist().inv_cdf((1 + confidence) / 2)
    p, k = successes / trials, z * z / trials
    half = math.sqrt(k * p * (1 - p) + k * k / 4)
    return max(0.0, (p + k / 2 - half) / (1 + k)), min(1.0, (p + k / 2 + half) / (1 + k))


@dataclass(frozen=True)
class Yield:
    """The verdicts on good Monte Carlo samples that had no part in setting the limits."""

    samples: int
    failed: int
    unknown: int
    values: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, passed: Sequence[bool | None], values: Mapping[str, Sequence[float]] | None = None) -> Yield:
        """From whether each sample passed, which is None where the simulation gave no answer."""
        return cls(len(passed), passed.count(False), passed.count(None), values or {})

    @property
    def loss(self) -> float | None:
        """A sample without an answer counts as lost."""
        return (self.failed + self.unknown) / self.samples if self.samples else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """Wilson's, at 95 %."""
        return wilson_interval(self.failed + self.unknown, self.samples) if self.samples else None
