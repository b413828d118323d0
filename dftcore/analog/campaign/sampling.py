"""Drawing defects, by weight or evenly, so that the coverage is known well enough."""

from __future__ import annotations

import random
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

from dftcore.analog.plan import Sampling
from dftcore.analog.variation import wilson_interval
from dftcore.errors import InputError

# Fixed, so that the number of workers cannot change where the drawing stops.
BATCH = 50
# Stopping after a lucky start would make the interval miss more often than it says.
FEWEST_DRAWS = 100


def draw_until_narrow(
    weights: Sequence[float], settings: Sampling, detects: Callable[[Sequence[int]], Mapping[int, bool]]
) -> Counter[int]:
    """How often each index was drawn, with replacement. `detects` judges a batch of them."""
    cumulative = list(accumulate(weights))
    if not cumulative or cumulative[-1] <= 0:
        raise InputError("no defect has any weight, so none can be drawn", hint='Set weights = "uniform".')
    generator = random.Random(settings.seed)
    draws: Counter[int] = Counter()
    hits = 0
    while True:
        batch = generator.choices(range(len(weights)), cum_weights=cumulative, k=BATCH)
        detected = detects(batch)
        draws.update(batch)
        hits += sum(detected[index] for index in batch)
        low, high = wilson_interval(hits, draws.total(), settings.confidence)
        if high - low <= settings.width and draws.total() >= FEWEST_DRAWS:
            return draws


def draw_evenly(count: int, settings: Sampling) -> list[int]:
    """Different indices, all equally likely: as many as give the interval its width at any coverage.

    The draw does not depend on any verdict, so several tests can be compared on it.
    """

    def is_enough(size: int) -> bool:
        low, high = wilson_interval(size // 2, size, settings.confidence)
        return high - low <= settings.width

    size = 1 + bisect_left(range(1, count), True, key=is_enough)
    return sorted(random.Random(settings.seed).sample(range(count), min(size, count)))
