"""The compiled loop of the sequential fault simulator.

Each bit of a row of `values` is one machine. A literal is a row that tells where a signal is known to be 1,
and the row `literal ^ 1` tells where it is known to be 0. So inverting costs nothing, and every gate is an
AND of two literals. Node `n` has the literals `2 * n` and `2 * n + 1`; node 0 is the constant 0.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dftcore.digital.kernels.layout import Array
from dftcore.jit import inline, kernel

CLOCK, DATA, CLEAR, PRESET, STORED, IS_LATCH = range(6)
"""The columns of `storage`: four literals, the node of the stored bit, and a flag."""
_ALL, _NONE, _ONE = np.uint64(0xFFFF_FFFF_FFFF_FFFF), np.uint64(0), np.uint64(1)


@inline
def _wake(node: int, starts: Array, readers: Array, pending: Array) -> None:
    for index in range(starts[node], starts[node + 1]):
        reader = readers[index]
        pending[reader >> 6] |= _ONE << np.uint64(reader & 63)


@inline
def _evaluate(node: int, gates: Array, slots: Array, forced: Array, values: Array) -> bool:
    a, b, slot, changed = gates[node, 0], gates[node, 1], slots[node], _NONE
    for word in range(values.shape[1]):
        low, high = forced[slot, 0, word], forced[slot, 1, word]
        one = values[a, word] & values[b, word] & ~low | high
        zero = (values[a ^ 1, word] | values[b ^ 1, word]) & ~high | low
        changed |= one ^ values[2 * node, word] | zero ^ values[2 * node + 1, word]
        values[2 * node, word], values[2 * node + 1, word] = one, zero
    return changed != _NONE


@inline
def _next_state(cell: Array, values: Array, before: Array, after: Array, cautious: bool) -> None:
    """`before` has the cell's four pins as they last were. Where an edge is in doubt, both outcomes count."""
    clock, data, clear, preset, stored = cell[CLOCK], cell[DATA], cell[CLEAR], cell[PRESET], 2 * cell[STORED]
    for word in range(values.shape[1]):
        takes, keeps = values[clock, word], values[clock ^ 1, word]
        one, zero = values[data, word], values[data ^ 1, word]
        if not cell[IS_LATCH]:
            takes, keeps = takes & before[2 * CLOCK + 1, word], keeps | before[2 * CLOCK, word]
            if cautious:
                one &= before[2 * DATA, word] & before[2 * CLEAR + 1, word]
                zero &= before[2 * DATA + 1, word] & before[2 * PRESET + 1, word]
        one = takes & one | (keeps | one) & values[stored, word]
        zero = takes & zero | (keeps | zero) & values[stored + 1, word]
        after[0, word] = values[clear ^ 1, word] & (values[preset, word] | one)
        after[1, word] = values[preset ^ 1, word] & (values[clear, word] | zero)


@kernel
def advance(
    gates: Array,
    storage: Array,
    starts: Array,
    readers: Array,
    outputs: Array,
    slots: Array,
    forced: Array,
    values: Array,
    before: Array,
    after: Array,
    pending: Array,
    woken: Array,
    drive: Array,
    compare: Array,
    cautious: bool,
    good: Array,
    seen: Array,
) -> int:
    """Apply each row of `drive` to nodes 1 and up, let the circuit settle, and compare with machine 0.

    `pending` has a bit for each node and then for each storage cell, and comes in with those of all gates
    and cells set. The first pass only restores the gates' values. `seen` collects the machines that gave a
    wrong known value, and those that gave X for a known one. Returns the number of events.
    """
    nodes, words, events = len(gates), values.shape[1], 0
    # A loop through latches or resets may never settle. After this many rounds, what still moves becomes X.
    patience = 2 * len(storage) + 8
    for step in range(-1, len(drive)):
        for column in range(drive.shape[1] if step >= 0 else 0):
            one = _ALL if drive[step, column] == 1 else _NONE
            zero = _ALL if drive[step, column] == 0 else _NONE
            if one != values[2 * column + 2, 0] or zero != values[2 * column + 3, 0]:
                for word in range(words):
                    values[2 * column + 2, word], values[2 * column + 3, word] = one, zero
                _wake(column + 1, starts, readers, pending)
        rounds, count = 0, 1
        while count:
            rounds, count = rounds + 1, 0
            for block in range(len(pending)):
                while pending[block]:
                    node = 64 * block + trailing_zeros(np.int64(pending[block]))
                    pending[block] &= pending[block] - _ONE
                    events += 1
                    if node >= nodes:
                        woken[count] = node - nodes
                        count += 1
                    elif _evaluate(node, gates, slots, forced, values):
                        _wake(node, starts, readers, pending)
            for index in range(count):
                cell = woken[index]
                if step >= 0:
                    _next_state(storage[cell], values, before[cell], after[cell], cautious)
                for row in range(8):
                    literal = storage[cell, row >> 1] ^ row & 1
                    for word in range(words):
                        before[cell, row, word] = values[literal, word]
            for index in range(count):
                cell = woken[index]
                if step < 0:
                    pending[nodes + cell >> 6] |= _ONE << np.uint64(nodes + cell & 63)
                    continue
                node, changed = storage[cell, STORED], _NONE
                for row in range(2):
                    for word in range(words):
                        old = values[2 * node + row, word]
                        new = after[cell, row, word] & (old if rounds > patience else _ALL)
                        changed |= old ^ new
                        values[2 * node + row, word] = new
                if changed:
                    _wake(node, starts, readers, pending)
            if step < 0:
                break
        for column in range(len(outputs) if step >= 0 else 0):
            literal = outputs[column]
            level = 1 if values[literal, 0] & _ONE else 0 if values[literal ^ 1, 0] & _ONE else 2
            good[step, column] = level
            if compare[step, column] and level != 2:
                wrong = literal ^ level
                for word in range(words):
                    seen[0, word] |= values[wrong, word]
                    seen[1, word] |= ~(values[wrong, word] | values[wrong ^ 1, word])
    return events
