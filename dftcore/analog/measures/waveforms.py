"""The value of a measure, from the vectors of one analysis."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dftcore.analog.expressions import SCALAR_FUNCTIONS, Expression, Probe, evaluate
from dftcore.analog.measures.syntax import Event, Reading, Settings

Array = NDArray[Any]

_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in "sqrt exp log log10 sin cos tan sinh cosh tanh floor ceil abs real imag round".split()  # noqa: SIM905
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
    "ln": np.log,
    "db": lambda x: 20 * np.log10(np.maximum(np.abs(x), 1e-300)),
    "int": np.trunc,
    "nint": np.round,
    "pow": np.power,
    "pwr": lambda x, y: np.abs(x) ** y,
    **{name: np.vectorize(SCALAR_FUNCTIONS[name]) for name in ("hs_power", "lt_power")},
    "sqr": np.square,
    "sgn": np.sign,
    "if": np.where,
    "mag": np.abs,
    "ph": np.angle,
    "phase": np.angle,
    "cph": lambda x: np.unwrap(np.angle(np.atleast_1d(x))),
    "deg": np.degrees,
    "fmod": np.fmod,
    "j": lambda x: 1j * x,
    "unwrap": lambda x: np.unwrap(np.atleast_1d(x)),
    "vecmax": np.max,
    "vecmin": np.min,
    "mean": np.mean,
    "length": lambda x: float(np.size(x)),
    "element": lambda x, index: np.atleast_1d(x)[min(max(math.floor(index + 0.5), 0), np.size(x) - 1)],
}
_PARTS = {"db": "db", "m": "abs", "p": "ph", "r": "real", "i": "imag"}
_SAMPLES_PER_PERIOD = 1024
# The ends of a sweep carry rounding errors.
_REACH = 1e-9
_EQUAL_STEPS_ULPS = 100
_NEWTON_COTES = ((1 / 2, 1 / 2), (1 / 3, 4 / 3, 1 / 3), (3 / 8, 9 / 8, 9 / 8, 3 / 8))


class _Missing(Exception):
    """The event that a measure waits for did not happen."""


class Waveforms:
    """One analysis: its sweep `x`, the vector behind each probe, and the values of names."""

    def __init__(
        self,
        x: Array,
        probes: Mapping[Probe, Array],
        names: Mapping[str, Any],
        falls_from_level: bool = False,
    ) -> None:
        self.x, self.probes, self.names = x, probes, names
        self._falls_from_level = falls_from_level
        """Which start at an event's level counts as an edge: a fall from ngspice 40 on, and a rise before."""

    def _look_up(self, key: str | Probe) -> Any:
        if isinstance(key, Probe):
            part = _PARTS.get(key.function[1:])
            return _FUNCTIONS[part](self.probes[key]) if part else self.probes[key]
        if self.names[key] is None:
            raise _Missing
        return self.names[key]

    def raw(self, tree: Expression) -> Array:
        with np.errstate(all="ignore"):
            functions = {**_FUNCTIONS, "deriv": self._slope, "integral": self._area_so_far}
            return np.asarray(evaluate(tree, self._look_up, functions))

    def _area_so_far(self, y: Array) -> Array:
        y = np.broadcast_to(y, self.x.shape)
        return np.concatenate(([0], np.cumsum(np.diff(self.x) * (y[:-1] + y[1:]) / 2)))

    def _slope(self, y: Array) -> Array:
        """Of the parabola through each point and its neighbours."""
        if len(self.x) < 3:
            raise _Missing
        return np.asarray(np.gradient(np.broadcast_to(y, self.x.shape), self.x, edge_order=2))

    def _signal(self, tree: Expression | None) -> Array:
        assert tree is not None
        values = self.raw(tree)
        return np.broadcast_to(np.abs(values) if np.iscomplexobj(values) else values, self.x.shape)

    def _settings(self, settings: Settings) -> dict[str, float]:
        values = {key: float(self.raw(value).real.flat[0]) for key, value in settings}
        # As in ngspice: `to=0` is the end of a time or frequency axis, and a DC window may run either way.
        if any(isinstance(self.names.get(axis), np.ndarray) for axis in ("time", "frequency")):
            if values.get("to") == 0:
                del values["to"]
        elif values.get("from", -math.inf) > values.get("to", math.inf):
            values["from"], values["to"] = values["to"], values["from"]
        return values

    def measure(self, reading: Reading) -> float | None:
        """None if what it waits for does not happen, or the result is not a number."""
        try:
            with np.errstate(all="ignore"):
                value = float(self._measure(reading))
        except (_Missing, ArithmeticError, TypeError, ValueError):
            return None
        return value if math.isfinite(value) else None

    def _measure(self, reading: Reading) -> float:
        function, places = reading.function, [self._place(event) for event in reading.events]
        if function == "when":
            return _at(self.x, places[0])
        if function == "delay":
            return _at(self.x, places[1]) - _at(self.x, places[0])
        y = self._signal(reading.signal)
        if function == "value":
            return float(y[-1])
        if function == "find":
            return _at(y, places[0])
        if function == "deriv":
            if len(y) < 2:
                raise _Missing
            return _at(np.gradient(y, self.x), places[0])
        settings = self._settings(reading.settings)
        if function in ("thd", "amplitude", "phase"):
            return _harmonic(function, self.x, y, settings)
        start, stop = settings.get("from", -math.inf), settings.get("to", math.inf)
        if settings.get("simpson"):
            return _by_simpson(function, self.x, y, start, stop)
        if settings.get("interpolate", 1):
            x, y = _window(self.x, y, start, stop)
        else:
            inside = (self.x >= start) & (self.x <= stop)
            if not inside.any():
                raise _Missing
            # Backwards, since ngspice takes the last of equal extremes.
            x, y = self.x[inside][::-1], y[inside][::-1]
        return _frequency(x, y, settings) if function == "frequency" else _statistic(function, x, y)

    def _place(self, event: Event) -> float:
        """The event's position, as a fractional index."""
        settings = self._settings(event.settings)
        if event.signal is None:
            return _index_of(self.x, settings["at"])
        y = self._signal_difference(event.signal)
        places, rising = _crossings(y)
        is_up = not self._falls_from_level
        if settings.get("initial") and len(y) > 1 and y[0] == 0 and (y[1] > 0 if is_up else y[1] < 0):
            places, rising = np.insert(places, 0, 0), np.insert(rising, 0, is_up)
        where = np.interp(places, np.arange(len(self.x)), self.x)
        start = max(settings.get("td", -math.inf), settings.get("from", -math.inf))
        wanted = (where >= start) & (where <= settings.get("to", math.inf))
        edge = next((edge for edge in ("rise", "fall", "cross") if edge in settings), "cross")
        places = places[wanted if edge == "cross" else wanted & (rising == (edge == "rise"))]
        number = int(settings.get(edge, 1))
        if len(places) < max(number, 1):
            raise _Missing
        return float(places[number - 1 if number > 0 else -1])

    def _signal_difference(self, tree: Any) -> Array:
        # Each side on its own, so that `when v(out)=0.5` compares a magnitude.
        left, right = tree.arguments
        return self._signal(left) - self._signal(right)


def _at(y: Array, place: float) -> float:
    index = int(place)
    return float(y[index] if place == index else y[index] + (place - index) * (y[index + 1] - y[index]))


def _crossings(y: Array) -> tuple[Array, Array]:
    """The fractional indices at which `y` passes zero, and whether it rises there."""
    before, after = y[:-1], y[1:]
    indices = np.flatnonzero(((before < 0) & (after >= 0)) | ((before > 0) & (after <= 0)))
    return indices + before[indices] / (before[indices] - after[indices]), before[indices] < 0


def _index_of(x: Array, at: float) -> float:
    reach = _REACH * (abs(at) or abs(x[-1] - x[0]))
    if abs(x[0] - at) <= reach:
        return 0
    places = _crossings(x - at)[0]
    if len(places):
        return float(places[0])
    if abs(x[-1] - at) <= reach:
        return len(x) - 1
    raise _Missing


def _window(x: Array, y: Array, start: float, stop: float) -> tuple[Array, Array]:
    if (np.diff(x) < 0).any():
        order = np.argsort(x, kind="stable")
        x, y = x[order], y[order]
    start, stop = max(start, x[0]), min(stop, x[-1])
    if start > stop:
        raise _Missing
    # A nested sweep has several points at each end.
    inside = (x >= start) & (x <= stop)
    ends = np.interp([start, stop], x, y)
    return np.concatenate(([start], x[inside], [stop])), np.concatenate((ends[:1], y[inside], ends[1:]))


def _integral(x: Array, y: Array) -> float:
    return float(np.dot(np.diff(x), y[:-1] + y[1:]) / 2)


def _simpson(x: Array, y: Array) -> float:
    """Simpson's 3/8 rule over three equal steps, his 1/3 rule over two, and else a trapezoid."""
    steps = np.diff(x)
    # Doubles of one sign are in the order of their bits, so these count units in the last place.
    bits = [*np.abs(steps).view(np.int64).tolist(), math.inf, math.inf]
    widths, values = steps.tolist(), y.tolist()
    total, index = 0.0, 0
    while index < len(widths):
        is_second, is_third = (abs(bits[index] - bits[index + n]) <= _EQUAL_STEPS_ULPS for n in (1, 2))
        weights = _NEWTON_COTES[is_second + (is_second and is_third)]
        total += widths[index] * sum(weight * values[index + n] for n, weight in enumerate(weights))
        index += len(weights) - 1
    return total


def _by_simpson(function: str, x: Array, y: Array, start: float, stop: float) -> float:
    """`rms` and `integ` as ngspice works them out. A whole sweep that falls turns the sign."""
    if start > x.min() or stop < x.max():
        x, y = _window(x, y, start, stop)
        # The window's start takes the place of the first point inside it.
        kept = np.concatenate(([True, len(x) < 4], np.diff(x)[1:] > 0))
        x, y = x[kept], y[kept]
    if x[0] == x[-1]:
        return _statistic(function, x, y)
    return _simpson(x, y) if function == "integ" else math.sqrt(_simpson(x, y * y) / (x[-1] - x[0]))


def _statistic(function: str, x: Array, y: Array) -> float:
    span = x[-1] - x[0]
    if function == "integ":
        return _integral(x, y)
    if function == "avg":
        return _integral(x, y) / span if span else y[0]
    if function == "rms":
        return math.sqrt(_integral(x, y * y) / span) if span else abs(y[0])
    low, high = np.argmin(y), np.argmax(y)
    return float(
        {"min": y[low], "max": y[high], "pp": y[high] - y[low], "min_at": x[low], "max_at": x[high]}[function]
    )


def _frequency(x: Array, y: Array, settings: Mapping[str, float]) -> float:
    """From the rising edges that a comparator with hysteresis would see."""
    level = settings.get("val", (y.max() + y.min()) / 2)
    # The floor keeps solver noise on a steady level from counting as an oscillation.
    band = settings.get("hysteresis", max(0.1 * (y.max() - y.min()), 1e-3 * abs(level), 1e-9)) / 2
    outside = np.flatnonzero(abs(y - level) > band)
    is_high = y[outside] > level
    switches = outside[1:][is_high[1:] & ~is_high[:-1]]
    places, rising = _crossings(y - level)
    places = places[rising]
    if len(switches) < 3:
        raise _Missing
    edges = np.interp(places[np.searchsorted(places, switches, side="right") - 1], np.arange(len(x)), x)
    period = (edges[-1] - edges[0]) / (len(edges) - 1)
    # Ringing that dies away is not an oscillation.
    if x[-1] - edges[-1] > 2 * period:
        raise _Missing
    return float(1 / period)


def _harmonic(function: str, x: Array, y: Array, settings: Mapping[str, float]) -> float:
    """Over the last whole periods. The phase is that of a sine, from time zero, in radians."""
    frequency, periods = settings["freq"], int(settings.get("periods", 1))
    stop = min(settings.get("to", math.inf), x[-1])
    start = stop - periods / frequency
    if not 0 < periods <= 10_000 or frequency <= 0 or start < x[0] - _REACH * stop:
        raise _Missing
    times = np.linspace(start, stop, periods * _SAMPLES_PER_PERIOD, endpoint=False)
    harmonics = (np.fft.rfft(np.interp(times, x, y)) * 2 / len(times))[::periods]
    if function == "amplitude":
        return float(abs(harmonics[1]))
    if function == "phase":
        return float(np.angle(harmonics[1] * 1j * np.exp(-2j * np.pi * frequency * start)))
    return float(np.linalg.norm(harmonics[2 : int(settings.get("harmonics", 9)) + 1]) / abs(harmonics[1]))
