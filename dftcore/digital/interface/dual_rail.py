"""A circuit in three-valued logic: as clauses with two literals for each node, and simulated."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from dftcore.digital.circuit.formula import TRUE, Formula
from dftcore.digital.circuit.graph import SHAPES, single_frame
from dftcore.digital.circuit.model import Array, Circuit, Gate
from dftcore.digital.kernels.layout import AND
from dftcore.digital.simulation.ppsfp import literal_values

Rails = tuple[int, int]
"""The literals "is 0" and "is 1". Neither holds for X."""

CONSTANT_RAILS: tuple[Rails, ...] = ((TRUE, -TRUE), (-TRUE, TRUE), (-TRUE, -TRUE))
"""Of 0, 1 and X."""


def gate_rails(formula: Formula, kind: Gate, inputs: Sequence[Rails]) -> Rails:
    if kind < Gate.BUF:
        return CONSTANT_RAILS[kind - Gate.ZERO]
    shape, flip_in, flip_out = SHAPES[kind]
    if len(inputs) == 1:
        zero, one = inputs[0][::-1] if flip_in else inputs[0]
    elif shape == AND:
        zero = formula.any_of([rails[flip_in] for rails in inputs])
        one = formula.all_of([rails[1 - flip_in] for rails in inputs])
    else:
        zero, one = reduce(lambda a, b: (opposed(formula, a, b[::-1]), opposed(formula, a, b)), inputs)
    return (one, zero) if flip_out else (zero, one)


def opposed(formula: Formula, a: Rails, b: Rails) -> int:
    """Both are known, and they differ."""
    return formula.any_of([formula.all_of([a[0], b[1]]), formula.all_of([a[1], b[0]])])


def either(formula: Formula, select: int, low: Rails, high: Rails) -> Rails:
    """`high` if the plain literal `select` holds, else `low`."""
    zero, one = (
        a if a == b else formula.any_of([formula.all_of([-select, a]), formula.all_of([select, b])])
        for a, b in zip(low, high, strict=True)
    )
    return zero, one


def cone_of(circuit: Circuit, nodes: Iterable[int], through_flops: bool = False) -> list[int]:
    """These nodes and all that they read, in order; `through_flops`, in earlier cycles too."""
    states, captures = circuit.inputs[circuit.primary_inputs :], circuit.outputs[circuit.primary_outputs :]
    earlier = dict(zip(states.tolist(), captures.tolist(), strict=True)) if through_flops else {}
    reached = set(nodes)
    pending = list(reached)
    while pending:
        node = pending.pop()
        fresh = {earlier[node]} if node in earlier else set(circuit.fanins(node))
        pending += fresh - reached
        reached |= fresh
    return sorted(reached)


def outputs_reached(circuit: Circuit, nodes: Iterable[int], through_flops: bool = False) -> Array:
    """Per output, whether there is a path to it from one of these nodes."""
    states, captures = circuit.inputs[circuit.primary_inputs :], circuit.outputs[circuit.primary_outputs :]
    later = dict(zip(captures.tolist(), states.tolist(), strict=True)) if through_flops else {}
    reached, pending = np.zeros(len(circuit), bool), list(nodes)
    while pending:
        if not reached[node := pending.pop()]:
            reached[node] = True
            pending += [later[node]] if node in later else circuit.readers[node]
    return reached[circuit.outputs]


class TernarySimulator:
    """Simulates a circuit many times over. Every input takes the pattern's value, held or not."""

    def __init__(self, circuit: Circuit) -> None:
        builder, frame = single_frame(replace(circuit, held=np.full_like(circuit.held, -1)))
        self._graph = builder.build(frame.literal[circuit.outputs], circuit.observed)
        self._literals, self._outputs = frame.literal, circuit.outputs

    def values(self, pattern: Array, nodes: Array | None = None) -> Array:
        """Of these nodes, or of the outputs, masked or not."""
        literals = self._literals[self._outputs if nodes is None else nodes]
        return literal_values(self._graph, pattern[None], literals)[0]
