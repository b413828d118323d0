"""A chip's yield loss, its upper bound, and the number of samples that would settle a goal for it.

The tests are in series, so the bound follows Lindstrom and Madden: the chip counts as having had as many
samples as the test with the fewest, with the loss of all the tests together.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dftbench.evaluation.analog.block import BlockResult
from dftbench.evaluation.sequences.study import SequenceResult
from dftcore.analog.variation import Yield, wilson_interval

_MOST_SAMPLES, _MOST_WITH_SELF_TEST, _MOST_WITH_SEQUENCE = 5000, 1000, 400
# Each look at the bound is a chance to meet the goal by luck, so there are few.
_GROWTH = 4


@dataclass(frozen=True)
class ChipYield:
    loss: float
    samples: int
    """0 if no test has limits."""

    @classmethod
    def of(cls, blocks: Iterable[BlockResult], sequences: Sequence[SequenceResult]) -> ChipYield | None:
        """None if a test has limits but no samples."""
        parts: list[Yield | None] = []
        for block in blocks:
            if block.tester.limits:
                parts.append(block.tester.good_chips)
            if block.self_test:
                parts.append(block.self_test.good_chips)
        parts += (each.good_chips for each in sequences if each.broken or not each.failure)
        known = [part for part in parts if part and part.samples]
        if len(known) < len(parts):
            return None
        loss = 1.0 - math.prod(1 - (part.loss or 0.0) for part in known)
        return cls(loss, min((part.samples for part in known), default=0))

    @property
    def interval(self) -> tuple[float, float]:
        return wilson_interval(self.loss * self.samples, self.samples) if self.samples else (0.0, 0.0)

    def leaves_open(self, goal: float) -> bool:
        low, high = self.interval
        return low <= goal < high

    def samples_needed(self, goal: float) -> int | None:
        """The fewest samples that meet the goal if no further one fails. None for a goal of zero."""
        if goal <= 0:
            return None
        lost, low, high = self.loss * self.samples, self.samples, 2 * self.samples
        while wilson_interval(lost, high)[1] > goal:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if wilson_interval(lost, middle)[1] > goal else (low, middle)
        return high

    def next_samples(self, goal: float, most: int) -> int | None:
        """How many samples to have next; None if the goal is settled, or `most` cannot settle it."""
        needed = self.samples_needed(goal) if self.leaves_open(goal) else None
        if needed is None or needed > most:
            return None
        return min(_GROWTH * self.samples, most if self.loss else needed)


def most_samples(given: int | None, has_self_test: bool, has_sequence: bool) -> int:
    return given or (
        _MOST_WITH_SEQUENCE if has_sequence else _MOST_WITH_SELF_TEST if has_self_test else _MOST_SAMPLES
    )
