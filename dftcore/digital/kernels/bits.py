"""A priority queue of node numbers, as a bit per node under a bit per word."""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dftcore.digital.kernels.layout import Array
from dftcore.jit import inline


def new_queue(nodes: int) -> Array:
    """A row covers 4096 nodes: 64 words, and a last word that says which of them are not zero."""
    return np.zeros(((nodes >> 12) + 1, 65), np.int64)


@inline
def enqueue(queue: Array, node: int) -> None:
    row, word = node >> 12, (node >> 6) & 63
    queue[row, word] |= 1 << (node & 63)
    queue[row, 64] |= 1 << word


@inline
def dequeue(queue: Array, floor: int) -> int:
    """Remove the lowest node. There must be one, and none below `floor`."""
    row = floor >> 12
    while queue[row, 64] == 0:
        row += 1
    word = trailing_zeros(queue[row, 64]) & 63
    bits = queue[row, word]
    rest = bits & (bits - 1)
    queue[row, word] = rest
    queue[row, 64] ^= (rest == 0) << word
    return row << 12 | word << 6 | trailing_zeros(bits)
