"""Readings that wait for the circuit to settle, range themselves, and know their own error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from cocotb.triggers import Timer
from numpy.typing import NDArray

from boundary_scan.analog.network import Transmission
from boundary_scan.analog.tester import Channel, Tester

SHORTEST_WAIT = 5e-5
LONGEST_WAIT = 2.0
_SAMPLE_INTERVAL = 1e-6
_AGREEMENT = 4
_SINE_PERIODS = 2
_TREND_TERMS = 4
_SINE_TRIES = 5

Values = NDArray[np.float64]


async def pause(seconds: float) -> None:
    await Timer(seconds, "sec", round_mode="ceil")


async def _samples(meters: Sequence[Callable[[], float]], count: int, interval: float) -> Values:
    rows = []
    for _ in range(count):
        await pause(interval)
        rows.append([meter() for meter in meters])
    return np.array(rows, float)


async def settled(
    tester: Tester,
    meters: Sequence[Channel],
    wait: float,
    ammeter: Channel | None = None,
    longest: float = LONGEST_WAIT,
) -> tuple[Values, Values]:
    """Voltages, then the current of `ammeter`, with their errors, once they stay put over a doubled wait.

    What is still moving after `longest` seconds has its last movement as its error.
    """
    settings = tester.settings
    reads = [meter.voltage for meter in meters] + ([ammeter.current] if ammeter else [])
    wait = max(wait, SHORTEST_WAIT)
    await pause(wait / 2)
    wait /= 2
    while True:
        scales = np.ones(len(reads))
        if ammeter:
            ammeter.range = settings.max_current
            scales[-1] = ammeter.range = settings.current_range(ammeter.current())
        before = np.array([read() for read in reads])
        await pause(wait)
        values = (await _samples(reads, settings.samples, _SAMPLE_INTERVAL)).mean(axis=0)
        noise, moved = scales * settings.sample_error, abs(values - before)
        if all(moved < _AGREEMENT * noise):
            return values, noise / math.sqrt(settings.samples)
        if wait >= longest / 2:
            return values, np.hypot(noise / math.sqrt(settings.samples), moved)
        wait *= 2


@dataclass
class Meter:
    """The tester, measuring from one of its lines to the other. `gain` corrects AT2's voltmeter."""

    tester: Tester
    supply: float
    gain: float = 1.0

    def _ends(self, reverse: bool) -> tuple[Channel, Channel, Values]:
        if reverse:
            return self.tester.at2, self.tester.at1, np.array([1 / self.gain, 1, 1])
        return self.tester.at1, self.tester.at2, np.array([1, 1 / self.gain, 1])

    async def dc(
        self, wait: float = 0.0, reverse: bool = False, limit: float | None = None, alone: bool = False
    ) -> Transmission:
        """From the difference between driving to either rail, so that offsets and leakage drop out.

        The source's current limit makes the signal as large as it may be, whatever the load. With `alone`,
        the other line is floating, and is not waited for.
        """
        source, meter, correction = self._ends(reverse)
        points = []
        for level in (self.supply, 0.0):
            source.force_voltage(level, limit)
            points.append(await settled(self.tester, (source, source if alone else meter), wait, source))
        (high, high_error), (low, low_error) = points
        return Transmission.of((high - low) * correction, np.hypot(high_error, low_error), 0.0)

    async def bias(self, wait: float = 0.0, reverse: bool = False) -> tuple[float, float]:
        """Finds a level at which the source is well inside its limits; returns it and the room for a sine."""
        source, _, _ = self._ends(reverse)
        source.force_voltage(self.supply / 2)
        (volts, amperes), _ = await settled(self.tester, (source,), wait, source)
        limit = self.tester.settings.max_current
        if abs(amperes) < limit / 2:
            return self.supply / 2, self.supply / 2
        # The load conducts to a rail, so move towards that rail.
        rail = 0.0 if amperes > 0 else self.supply
        room = (volts + amperes * self.tester.settings.source_resistance - rail) * limit / (2 * abs(amperes))
        source.force_voltage(rail + room)
        await settled(self.tester, (source,), wait, source)
        return rail + room, abs(room)

    async def ac(
        self, level: float, amplitude: float, frequency: float, reverse: bool = False
    ) -> tuple[Transmission, float]:
        """The transfer at one frequency, and the amplitude that the current limit left of the one asked."""
        source, meter, correction = self._ends(reverse)
        settings = self.tester.settings
        per_period = max(settings.samples, 8)
        count, interval = _SINE_PERIODS * per_period, 1 / (frequency * per_period)
        # A slow transient is fitted along with the sine, which is far quicker than waiting for its end.
        phase = np.arange(count) * math.tau / per_period
        trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _TREND_TERMS - 1)
        # So are the harmonics that real switches add, which would otherwise pass for noise.
        waves = [wave(order * phase) for order in (1, 2, 3) for wave in (np.cos, np.sin)]
        basis = np.column_stack([*waves, trend])
        solver = np.linalg.pinv(basis)
        spread = float(np.linalg.norm(solver[:2], axis=1).max())

        while True:
            source.force_voltage(level, amplitude=amplitude, frequency=frequency)
            await pause(0.5 / frequency)
            source.range = settings.max_current
            peak = abs(await _samples([source.current], 8, 1 / (8 * frequency))).max()
            if peak < 0.9 * settings.max_current or amplitude < 100 * settings.sample_error:
                break
            amplitude /= 2.5
        for _ in range(_SINE_TRIES):
            source.range = settings.current_range(1.2 * peak)
            noise = settings.sample_error * np.array([1, 1, source.range])
            samples = await _samples([source.voltage, meter.voltage, source.current], count, interval)
            terms = solver @ samples
            scatter = np.linalg.norm(samples - basis @ terms, axis=0) / math.sqrt(count - basis.shape[1])
            phasors, peak = terms[0] - 1j * terms[1], abs(samples[:, 2]).max()
            if all(scatter < _AGREEMENT * noise + 1e-3 * abs(phasors)):
                break
        source.force_voltage(level)
        return Transmission.of(
            phasors * correction, spread * np.maximum(noise, scatter), frequency
        ), amplitude
