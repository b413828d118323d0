"""The fault dictionary: the band in which each measurement lies under each fault."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dftcore.errors import InputError, suggest

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

NO_FAULT = "no fault"
MAX_FAULTS = 5000
NO_EVENT = 1e30
"""The reading when what is measured never happens, as when an oscillator is dead: above every limit."""


@dataclass(frozen=True)
class Candidate:
    fault: str
    distance: float
    """Root mean square of the readings' distances from the bands' centres, in half-widths."""
    fits: bool
    """Whether every reading lies in the fault's band."""


@dataclass(frozen=True, eq=False)
class FaultDictionary:
    """`low` and `high` are indexed by fault, then measurement. An unknown value has an endless band."""

    faults: tuple[str, ...]
    measurements: tuple[str, ...]
    low: Floats
    high: Floats
    weights: Floats
    good: int
    """The row of the fault-free circuit."""

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.isfinite(self.low)

    def overlap(self, column: int) -> NDArray[np.bool_]:
        """For each pair of faults, whether one reading of this measurement could come from both."""
        reaches = self.low[:, None, column] <= self.high[None, :, column]
        return reaches & reaches.T

    def columns(self, names: Sequence[str]) -> list[int]:
        exact = {name: column for column, name in enumerate(self.measurements)}
        places = {name.casefold(): column for name, column in exact.items()} | exact
        found = []
        for name in names:
            if (column := places.get(name, places.get(name.casefold()))) is None:
                raise InputError(f"no measurement is named '{name}'", hint=suggest(name, self.measurements))
            found.append(column)
        return found

    def match(self, readings: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Each fault's distance from one unit's readings (NaN where not taken), and whether it fits."""
        usable = self.known & np.isfinite(readings)
        with np.errstate(invalid="ignore", divide="ignore"):
            offsets = (2 * readings - self.low - self.high) / (self.high - self.low)
            squares = np.where(usable & ~np.isnan(offsets), offsets, 0) ** 2
            distance = np.sqrt(squares.sum(axis=1) / usable.sum(axis=1))
        outside = (readings < self.low) | (readings > self.high)
        return np.nan_to_num(distance, nan=np.inf, posinf=np.inf), outside.sum(axis=1) == 0

    def row_of(self, readings: Mapping[str, float]) -> Floats:
        values = np.full(len(self.measurements), np.nan)
        values[self.columns(list(readings))] = list(readings.values())
        return values

    def rank(self, readings: Mapping[str, float]) -> list[Candidate]:
        """All faults: those that fit first, and the nearest first among them."""
        distance, fits = self.match(self.row_of(readings))
        order = np.lexsort((-self.weights, np.arange(len(fits)) != self.good, distance, ~fits))
        return [Candidate(self.faults[row], float(distance[row]), bool(fits[row])) for row in order]


def bands_around(values: Floats, half_width: Floats | float) -> tuple[Floats, Floats]:
    """The bands around values, endless where the value or the width is NaN."""
    # The slack makes two values exactly one resolution apart overlap, however they were rounded.
    reach = half_width + 1e-12 * np.abs(values)
    unknown = np.isnan(reach)
    return np.where(unknown, -np.inf, values - reach), np.where(unknown, np.inf, values + reach)
