"""Test sequences that tell signals apart."""

from __future__ import annotations


def counting_sequence(signals: int) -> list[list[int]]:
    """Vectors in which signal `i` takes the bits of `i` and a leading 0, then their complement.

    So each signal takes both levels; of any two, each is 1 at some time when the other is 0; and none is
    the inverse of another.
    """
    bits = (signals - 1).bit_length() + 1 if signals else 0
    counted = [[index >> bit & 1 for index in range(signals)] for bit in range(bits)]
    return counted + [[1 - level for level in vector] for vector in counted]
