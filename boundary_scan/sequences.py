"""Test sequences that tell signals apart."""

from __future__ import annotations


def counting_sequence(signals: int) -> list[list[int]]:
    """Vectors in which signal `i` takes the bits of `i + 1`, then their complement.

    So each signal takes both levels, and of any two, each is 1 at some time when the other is 0.
    """
    counted = [[index + 1 >> bit & 1 for index in range(signals)] for bit in range(signals.bit_length())]
    return counted + [[1 - level for level in vector] for vector in counted]
