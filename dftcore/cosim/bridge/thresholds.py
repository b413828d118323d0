"""Finds when a voltage crosses a threshold, from the points that ngspice solves."""

from __future__ import annotations

import math

# How far a step may bow away from a straight line. ngspice's own error control is too loose for timing.
_BOW_OF_SWING = 5e-4
_BOW_VOLTS = 2e-5


class Threshold:
    """Follows one voltage. `propose` takes a solved step; `accept` makes it history."""

    __slots__ = (
        "_before", "_curvature", "_high", "_highest", "_last", "_low", "_lowest", "_new", "_slope",
        "_step", "level", "roughness",
    )  # fmt: skip

    def __init__(self, low: float, high: float, value: float) -> None:
        self._low, self._high = low, high
        self.level = value > (low + high) / 2
        self._last = self._new = value
        self._lowest, self._highest = min(value, low), max(value, high)
        self._slope = self._curvature = 0.0
        self._before = self._step = 0.0
        self.roughness = 0.0
        """The proposed step's bow, in tolerances. It grows with the square of the step."""

    def propose(self, step: float, value: float) -> None:
        self._step, self._new = step, value
        self._curvature = ((value - self._last) / step - self._slope) / (step + self._before)
        tolerance = _BOW_OF_SWING * (self._highest - self._lowest) + _BOW_VOLTS
        self.roughness = abs(self._curvature) * step * step / (4 * tolerance)

    def crossing(self) -> float | None:
        """How far into the proposed step the level changes, if it does."""
        last, new = self._last, self._new
        # The direction counts too: a repeated step may end a hair short of a crossing that was reported.
        if self.level:
            if new >= self._low or new >= last:
                return None
            sign, distance = -1.0, last - self._low
        else:
            if new <= self._high or new <= last:
                return None
            sign, distance = 1.0, self._high - last
        if distance <= 0:
            return 0.0
        # The parabola through the last three points, turned so that it rises.
        curvature = sign * self._curvature
        slope = sign * (new - last) / self._step - curvature * self._step
        root = slope + math.sqrt(max(slope * slope + 4 * curvature * distance, 0.0))
        return min(2 * distance / root, self._step) if root > 0 else self._step

    def accept(self) -> None:
        value = self._new
        self._slope = (value - self._last) / self._step
        self._before, self._last = self._step, value
        if value > self._highest:
            self._highest = value
        elif value < self._lowest:
            self._lowest = value
