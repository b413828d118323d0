"""The waveforms of the sources that the HDL and the test control."""

from __future__ import annotations

import math


class RampSource:
    """A linear ramp from the present value to a level, with an optional sine on top."""

    __slots__ = ("_amplitude", "_ramp", "_start", "_start_value", "frequency", "level", "steady_from")

    def __init__(self, level: float) -> None:
        self.level = self._start_value = level
        self.steady_from = -math.inf
        self.frequency = self._amplitude = self._start = self._ramp = 0.0

    def change(self, time: float, level: float, ramp: float, amplitude: float, frequency: float) -> None:
        self._start_value = self.at(time)
        self._start, self._ramp, self.level = time, ramp, level
        self._amplitude, self.frequency = amplitude, frequency if amplitude else 0.0
        self.steady_from = math.inf if amplitude else time + ramp

    def at(self, time: float) -> float:
        if time >= self.steady_from:
            return self.level
        elapsed = max(time - self._start, 0.0)
        value = self.level
        if elapsed < self._ramp:
            value += (self._start_value - self.level) * (1 - elapsed / self._ramp)
        return value + self._amplitude * math.sin(math.tau * self.frequency * elapsed)
