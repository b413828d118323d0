"""Feedback polynomials, and the XOR taps that spread a register over many channels."""

from __future__ import annotations

import random
from collections.abc import Iterator
from itertools import combinations, cycle

Taps = tuple[int, ...]

FEEDBACK: dict[int, Taps] = {
    16: (0, 4, 13, 15),
    24: (0, 17, 22, 23),
    32: (0, 1, 2, 22),
    48: (0, 20, 21, 47),
    64: (0, 60, 61, 63),
}
"""Per width n, the exponents below n of a primitive polynomial."""


def spread_taps(width: int, seed: int) -> Iterator[Taps]:
    """Three bits of a register for each channel, without end.

    Two channels whose taps are the same distances apart carry one sequence, only delayed: their
    chains would hold copies of each other, and their errors could cancel in a MISR. So every
    spacing is used once before any is used again.
    """
    rng = random.Random(seed)
    spacings = list(combinations(range(1, width), 2))
    rng.shuffle(spacings)
    offsets = [rng.sample(range(width - last), width - last) for _, last in spacings]
    taps = [
        (starts[turn], starts[turn] + middle, starts[turn] + last)
        for turn in range(width)
        for (middle, last), starts in zip(spacings, offsets, strict=True)
        if turn < len(starts)
    ]
    return cycle(taps)
