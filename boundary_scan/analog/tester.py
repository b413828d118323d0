"""A virtual tester: one source-measure channel on AT1 and one on AT2."""

from __future__ import annotations

import math
import random
from typing import TYPE_CHECKING

from pydantic import Field

from dftcore.config import NotNegative, Positive, Quantity, Table
from dftcore.errors import InputError

if TYPE_CHECKING:
    from dftcore.cosim import Bridge

_SOURCE_RAMP = 2e-7
_CURRENT_RANGES = 4


class TesterSettings(Table):
    """The instruments on AT1 and AT2."""

    __test__ = False

    max_current: Positive = 100e-6
    """The most that a source gives; also the top range of its ammeter."""
    source_resistance: Positive = 1e3
    """Of a source below its current limit."""
    meter_resistance: Positive = 1e9
    capacitance: NotNegative = 50e-12
    """Of each line with its cable."""
    noise: NotNegative = 20e-6
    """Volts rms per sample. An ammeter has the same noise and resolution on a full scale of 1 V."""
    resolution: NotNegative = 10e-6
    samples: int = Field(default=16, ge=1, le=4096)
    """Averaged per DC reading, and taken per period of a sine."""
    gain_error: Quantity = Field(default=0.0, gt=-0.5, lt=0.5)
    """Of the voltmeter on AT2 against that on AT1."""
    offset: Quantity = 0.0
    """Of the voltmeter on AT2."""
    accuracy: NotNegative = 1e-3
    """The relative error (one sigma) of voltage against current, which no calibration here can remove."""
    seed: int = 0

    @property
    def sample_error(self) -> float:
        """Volts rms, never zero."""
        return math.hypot(self.noise, self.resolution / math.sqrt(12), 1e-7)

    def current_range(self, current: float) -> float:
        """The full scale of the smallest range that holds `current`; each is a tenth of the one above."""
        ranges = (self.max_current / 10**decade for decade in reversed(range(_CURRENT_RANGES)))
        return next((scale for scale in ranges if abs(current) <= scale), self.max_current)


class Channel:
    """A source that holds a voltage up to a current limit, with an ammeter, and a voltmeter on the line."""

    def __init__(
        self, bridge: Bridge, net: str, settings: TesterSettings, gain: float, offset: float
    ) -> None:
        self._bridge, self._net, self._settings = bridge, net, settings
        self._gain, self._offset = gain, offset
        self._stem = stem = f"tester_{net}"
        self._random = random.Random(f"{settings.seed} {net}")
        self._limit = 0.0
        self.range = settings.max_current
        """The ammeter's full scale; it reads up to a fifth more."""
        wanted = f"(v({stem}_level) - v({stem}_out)) / {settings.source_resistance!r}"
        bridge.add(
            [
                f"v{stem}_level {stem}_level 0 0",
                # In volts per `max_current`, since ngspice takes a microvolt for no change at all.
                f"v{stem}_limit {stem}_limit 0 0",
                f"b{stem} 0 {stem}_out i = max(min({wanted}, v({stem}_limit) * {settings.max_current!r}), "
                f"-v({stem}_limit) * {settings.max_current!r})",
                f"v{stem} {stem}_out {net} 0",
                f"r{stem} {net} 0 {settings.meter_resistance!r}",
                f"c{stem} {net} 0 {settings.capacitance!r}",
            ]
        )

    def force_voltage(
        self, volts: float, limit: float | None = None, amplitude: float = 0.0, frequency: float = 1.0
    ) -> None:
        """Hold `volts`, with a sine on top if there is an `amplitude`, giving at most `limit` amperes."""
        self._set_limit(self._settings.max_current if limit is None else limit)
        self._bridge.sine(f"v{self._stem}_level", amplitude, frequency, offset=volts, ramp=_SOURCE_RAMP)

    def force_current(self, amperes: float, compliance: float) -> None:
        """Drive a current towards the voltage `compliance`, which the line never passes."""
        self.force_voltage(compliance, abs(amperes))

    def release(self) -> None:
        self.force_voltage(0.0, 0.0)

    def _set_limit(self, limit: float) -> None:
        if not 0 <= limit <= self._settings.max_current:
            cause = f"the tester gives up to {self._settings.max_current:g} A, not {limit:g} A"
            raise InputError(cause, hint="Raise max_current.")
        if limit != self._limit:
            self._limit = limit
            self._bridge.set(f"v{self._stem}_limit", limit / self._settings.max_current, ramp=_SOURCE_RAMP)

    @property
    def limiting(self) -> bool:
        """Is the source at its current limit? A forced current that is not has met its compliance."""
        return self._limit > 0 and abs(self._bridge.current(f"v{self._stem}")) > 0.999 * self._limit

    def voltage(self) -> float:
        """One sample."""
        return self._digitised(self._bridge.voltage(self._net) * self._gain + self._offset)

    def current(self) -> float:
        """One sample of the current into the line, on the present range."""
        fraction = self._bridge.current(f"v{self._stem}") / self.range
        return self._digitised(min(max(fraction, -1.2), 1.2)) * self.range

    def _digitised(self, volts: float) -> float:
        volts += self._random.gauss(0.0, self._settings.noise)
        step = self._settings.resolution
        return round(volts / step) * step if step else volts


class Tester:
    """Add it to a bridge before that starts. Both sources start released."""

    __test__ = False

    def __init__(
        self, bridge: Bridge, settings: TesterSettings | None = None, at1: str = "at1", at2: str = "at2"
    ) -> None:
        self.settings = settings = settings or TesterSettings()
        self.at1 = Channel(bridge, at1, settings, 1.0, 0.0)
        self.at2 = Channel(bridge, at2, settings, 1 + settings.gain_error, settings.offset)
