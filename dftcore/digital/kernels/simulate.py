"""Logic and fault simulation of 512 patterns at once.

Two-valued, `values` has a row per node. Three-valued, it has a row per literal: the patterns in which
that literal is certainly true. Faults are traced to the stem of their fanout-free region by looking at
side inputs; only stems are simulated, event by event.
"""

from __future__ import annotations

from typing import NamedTuple

from numba.cpython.unsafe.numbers import trailing_zeros

from dftcore.digital.kernels.bits import dequeue, enqueue
from dftcore.digital.kernels.blocks import Block, any_set, load, splat, store
from dftcore.digital.kernels.layout import AND, NONE, XOR, Array
from dftcore.jit import inline, kernel


class Machine(NamedTuple):
    nodes: Array
    readers: Array
    values: Array
    ternary: bool
    compared: Array
    """Per observed node, the patterns in which the tester looks at it; empty if it always does."""
    queue: Array
    saved_rows: Array
    saved: Array
    reach: Array
    """Per fault of the stem at hand, the patterns in which it flips the stem."""


@inline
def _true(values: Array, literal: int, ternary: bool) -> Block:
    if ternary:
        return load(values, literal)
    return load(values, literal >> 1) ^ splat(-(literal & 1))


@inline
def _evaluate(values: Array, kind: int, a: int, b: int) -> Block:
    left, right = load(values, a >> 1) ^ splat(-(a & 1)), load(values, b >> 1) ^ splat(-(b & 1))
    return left & right if kind == AND else left ^ right


@inline
def _evaluate_rails(values: Array, kind: int, a: int, b: int) -> tuple[Block, Block]:
    a1, a0, b1, b0 = load(values, a), load(values, a ^ 1), load(values, b), load(values, b ^ 1)
    if kind == AND:
        return a1 & b1, a0 | b0
    return a1 & b0 | a0 & b1, a1 & b1 | a0 & b0


@kernel
def pack(patterns: Array, words: Array) -> None:
    """Rows of 0, 1 and X to `words[word, 0 or 1, column]`, a bit per pattern that has that value."""
    for row in range(patterns.shape[0]):
        pattern, zeros, ones = patterns[row], words[row >> 6, 0], words[row >> 6, 1]
        bit = 1 << (row & 63)
        for column in range(len(pattern)):
            zeros[column] |= bit if pattern[column] == 0 else 0
            ones[column] |= bit if pattern[column] == 1 else 0


@kernel
def unpack(values: Array, ternary: bool, literals: Array, rows: Array) -> None:
    """The values of some literals as rows of 0, 1 and X."""
    for column in range(len(literals)):
        literal = literals[column]
        for row in range(rows.shape[0]):
            word, bit = row >> 6, row & 63
            if not ternary:
                rows[row, column] = (values[literal >> 1, word] >> bit ^ literal) & 1
            elif values[literal, word] >> bit & 1:
                rows[row, column] = 1
            else:
                rows[row, column] = 0 if values[literal ^ 1, word] >> bit & 1 else 2


@kernel
def settle(machine: Machine, words: Array) -> None:
    """Simulate the good circuit. Column `i` of the patterns is node `i + 1`."""
    nodes, values = machine.nodes, machine.values
    for column in range(words.shape[2]):
        for word in range(words.shape[0]):
            if machine.ternary:
                values[2 * column + 2, word] = words[word, 1, column]
                values[2 * column + 3, word] = words[word, 0, column]
            else:
                values[column + 1, word] = words[word, 1, column]
    if machine.ternary:
        store(values, 1, splat(-1))
    for index in range(len(nodes)):
        node = nodes[index]
        if node.kind < AND:
            continue
        if machine.ternary:
            one, zero = _evaluate_rails(values, node.kind, node.a, node.b)
            store(values, 2 * index, one)
            store(values, 2 * index + 1, zero)
        else:
            store(values, index, _evaluate(values, node.kind, node.a, node.b))


@inline
def _flips_stem(machine: Machine, targets: Array, index: int, lanes: Block) -> Block:
    target, values, ternary = targets[index], machine.values, machine.ternary
    lanes = lanes & _true(values, target.when, ternary) & _true(values, target.also, ternary)
    edge = target.edge
    while edge != NONE and any_set(lanes):
        node = machine.nodes[edge >> 1]
        side = node.a if edge & 1 else node.b
        if node.kind != XOR:
            lanes = lanes & _true(values, side, ternary)
        elif ternary:
            lanes = lanes & (load(values, side) | load(values, side ^ 1))
        edge = node.onward
    return lanes


@inline
def _replace(machine: Machine, row: int, block: Block, saved: int) -> int:
    machine.saved_rows[saved] = row
    store(machine.saved, saved, load(machine.values, row))
    store(machine.values, row, block)
    return saved + 1


@inline
def _compared(machine: Machine, node: int, lanes: Block) -> Block:
    return lanes & load(machine.compared, node) if len(machine.compared) else lanes


@inline
def _spread(machine: Machine, stem: int, lanes: Block, every_output: bool) -> tuple[Block, int]:
    """Flip a stem in some patterns: where that is seen, and how many rows `_restore` must put back.

    Unless `every_output` is asked for, a pattern is followed only as far as its first output.
    """
    nodes, values, queue = machine.nodes, machine.values, machine.queue
    if machine.ternary:
        saved = _replace(machine, 2 * stem, load(values, 2 * stem) ^ lanes, 0)
        saved = _replace(machine, 2 * stem + 1, load(values, 2 * stem + 1) ^ lanes, saved)
    else:
        saved = _replace(machine, stem, load(values, stem) ^ lanes, 0)
    seen = _compared(machine, stem, lanes) if nodes[stem].observed else splat(0)
    index = last = stem
    changed = True
    while True:
        if changed:
            for position in range(nodes[index].first_reader, nodes[index].end_reader):
                enqueue(queue, machine.readers[position])
                last = max(last, machine.readers[position])
        if index == last:
            return seen, saved
        index = dequeue(queue, index)
        node = nodes[index]
        if machine.ternary:
            one, zero = _evaluate_rails(values, node.kind, node.a, node.b)
            was_one, was_zero = load(values, 2 * index), load(values, 2 * index + 1)
            differs = (one & was_zero | zero & was_one) & lanes
            changed = any_set((one ^ was_one | zero ^ was_zero) & lanes)
            if changed:
                saved = _replace(machine, 2 * index, one, saved)
                saved = _replace(machine, 2 * index + 1, zero, saved)
        else:
            value = _evaluate(values, node.kind, node.a, node.b)
            differs = (value ^ load(values, index)) & lanes
            changed = any_set(differs)
            if changed:
                saved = _replace(machine, index, value, saved)
        if node.observed:
            differs = _compared(machine, index, differs)
            seen = seen | differs
            if not every_output:
                lanes = lanes ^ differs


@inline
def _restore(machine: Machine, saved: int) -> None:
    for slot in range(saved):
        store(machine.values, machine.saved_rows[slot], load(machine.saved, slot))


@kernel
def detect(
    machine: Machine, targets: Array, live: Array, valid: Array, first: Array, offset: int, table: Array
) -> int:
    """Simulate the `live` targets, which are sorted by stem, in the lanes `valid[0]`.

    With a `table`, row `i` gets the lanes that detect `live[i]`. With an empty one, a detected target
    gets `offset` plus its first lane in `first` and leaves `live`; the number that stay is returned.
    """
    reach = machine.reach
    start = kept = 0
    while start < len(live):
        stem = targets[live[start]].stem
        end = start
        lanes = splat(0)
        while end < len(live) and targets[live[end]].stem == stem:
            flips = _flips_stem(machine, targets, live[end], load(valid, 0))
            store(reach, end - start, flips)
            lanes = lanes | flips
            end += 1
        if any_set(lanes):
            lanes, saved = _spread(machine, stem, lanes, False)
            _restore(machine, saved)
        for position in range(start, end):
            seen = load(reach, position - start) & lanes
            if len(table):
                store(table, position, seen)
            elif any_set(seen):
                store(reach, 0, seen)
                word = 0
                while reach[0, word] == 0:
                    word += 1
                first[live[position]] = offset + 64 * word + trailing_zeros(reach[0, word])
            else:
                live[kept] = live[position]
                kept += 1
        start = end
    return kept


@kernel
def failing_nodes(
    machine: Machine, targets: Array, target: int, valid: Array, nodes: Array, lanes: Array
) -> int:
    """List the observed nodes at which a target shows, with the lanes in which it does."""
    flips = _flips_stem(machine, targets, target, load(valid, 0))
    if not any_set(flips):
        return 0
    _, saved = _spread(machine, targets[target].stem, flips, True)
    step = 2 if machine.ternary else 1
    count = 0
    for slot in range(0, saved, step):
        row = machine.saved_rows[slot]
        if machine.nodes[row // step].observed:
            differs = load(machine.saved, slot) ^ load(machine.values, row)
            if machine.ternary:
                differs = differs & (load(machine.saved, slot + 1) ^ load(machine.values, row + 1))
            nodes[count] = row // step
            store(lanes, count, differs)
            count += 1
    _restore(machine, saved)
    return count
