"""Where a block's frequency response is most telling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bist.analog.lab import Array, Lab

_DEAD = 1e-4
_WIDEST_BAND_PASS = 30


@dataclass(frozen=True)
class Band:
    frequencies: Array
    gains: Array

    @property
    def peak(self) -> float:
        return float(np.abs(self.gains).max())

    def _crossing(self, inside: int, outside: int) -> float:
        decibels = np.log(np.abs(self.gains[[outside, inside]]) + 1e-30)
        return float(
            np.exp(
                np.interp(np.log(self.peak / 2**0.5), decibels, np.log(self.frequencies[[outside, inside]]))
            )
        )

    @property
    def edges(self) -> tuple[float | None, float | None]:
        """The -3 dB frequencies on either side of the peak."""
        magnitudes = np.abs(self.gains)
        top, weak = int(magnitudes.argmax()), np.flatnonzero(magnitudes < self.peak / 2**0.5)
        below, above = weak[weak < top], weak[weak > top]
        return (
            self._crossing(below[-1] + 1, below[-1]) if below.size else None,
            self._crossing(above[0] - 1, above[0]) if above.size else None,
        )

    @property
    def corner(self) -> float | None:
        """The edge of a low-pass or a high-pass, or the middle of a resonance."""
        low, high = self.edges
        if low and high and high / low < _WIDEST_BAND_PASS:
            return float((low * high) ** 0.5)
        return low or high

    def magnitude(self, frequency: float) -> float:
        return float(
            np.exp(np.interp(np.log(frequency), np.log(self.frequencies), np.log(np.abs(self.gains) + 1e-30)))
        )

    def degrees(self, frequency: float) -> float:
        phases = np.unwrap(np.angle(self.gains))
        return float(np.degrees(np.interp(np.log(frequency), np.log(self.frequencies), phases)))


def find_band(lab: Lab, name: str) -> Band:
    """The response from the input to a port or an inner net, which the signal has to reach."""
    waves = lab.response([name])[0]
    if waves.error or np.abs(waves[name]).max() < _DEAD:
        cause = f"no signal gets from '{lab.block.signal_input}' to '{name}'"
        raise lab.scheme.unfit(cause, "Check which port is which, and the levels in the bench.")
    return Band(waves.x, waves[name])


def corner_of(lab: Lab, band: Band, option: str) -> float:
    if band.corner is None:
        raise lab.scheme.unfit("the block's response is flat", f"Give the option `{option}`.")
    return band.corner


def stimulus_swing(lab: Lab, share: float, gain: float) -> float:
    """Volts at the input, such that neither it nor the output swings by more than a share of the supply."""
    room = 0.9 * min(lab.centre, lab.span - lab.centre)
    return min(share * lab.span / max(gain, 1.0), room)
