"""SCOAP: how many lines must be set to control a net, and to observe it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from math import inf
from typing import Any

import numpy as np

from dftcore.digital.circuit.graph import SHAPES
from dftcore.digital.circuit.model import Array, Circuit, Gate
from dftcore.digital.kernels.layout import AND

# The sums double with each level of reconvergence, and must not overflow into "impossible".
CEILING = 1e15


@dataclass(frozen=True, eq=False)
class Scoap:
    """Per node. Infinite where a constant, a constraint or an X rules it out."""

    circuit: Circuit
    zero: Array
    one: Array
    observe: Array

    def hardest(self, count: int) -> list[int]:
        """The named nodes whose harder stuck-at fault costs most, of those that have finite figures."""
        cost = np.maximum(self.zero, self.one) + self.observe
        ranked = np.argsort(-cost, kind="stable")[np.count_nonzero(np.isinf(cost)) :]
        return [node for node in ranked.tolist() if self.circuit.net_names[node]][:count]

    def rows(self, nodes: Iterable[int] | None = None) -> list[tuple[Any, ...]]:
        """The name and the three figures of some nodes, or of all named ones; None for infinite."""
        names, figures = (
            self.circuit.net_names,
            np.stack([self.zero, self.one, self.observe], axis=1).tolist(),
        )
        chosen = (node for node, name in enumerate(names) if name) if nodes is None else nodes
        return [
            (names[node], *(None if cost == inf else int(cost) for cost in figures[node])) for node in chosen
        ]


def _capped(cost: float) -> float:
    return CEILING if CEILING < cost < inf else cost


def scoap(circuit: Circuit) -> Scoap:
    """Inputs cost 1 and outputs 0. Each gate adds 1, if it drives a net that the user named."""
    kinds, start, fanin = circuit.kind.tolist(), circuit.fanin_start.tolist(), circuit.fanin.tolist()
    step = [float(bool(name)) for name in circuit.net_names]
    control = [(0.0 if kind == Gate.ZERO else inf, 0.0 if kind == Gate.ONE else inf) for kind in kinds]
    for node, held in zip(circuit.inputs.tolist(), circuit.held.tolist(), strict=True):
        control[node] = (1.0 if held in (-1, 0) else inf, 1.0 if held in (-1, 1) else inf)
    gates = np.flatnonzero(circuit.kind >= Gate.BUF).tolist()
    for node in gates:
        kind, flip_in, flip_out = SHAPES[kinds[node]]
        zero, one = (inf, 0.0) if kind == AND else (0.0, inf)
        for source in fanin[start[node] : start[node + 1]]:
            low, high = control[source][flip_in], control[source][flip_in ^ 1]
            if kind == AND:
                zero, one = min(zero, low), one + high
            else:
                zero, one = min(zero + low, one + high), min(zero + high, one + low)
        zero, one = _capped(zero + step[node]), _capped(one + step[node])
        control[node] = (one, zero) if flip_out else (zero, one)
    observe = [inf] * len(circuit)
    for node in circuit.outputs[circuit.observed].tolist():
        observe[node] = 0.0
    for node in reversed(gates):
        kind, flip_in, _ = SHAPES[kinds[node]]
        sources = fanin[start[node] : start[node + 1]]
        sides = [control[source][flip_in ^ 1] if kind == AND else min(control[source]) for source in sources]
        # Sums from both ends, since an infinite term cannot be subtracted from a total.
        before, after = [0.0, *accumulate(sides)], [0.0, *accumulate(reversed(sides))]
        for pin, source in enumerate(sources):
            others = before[pin] + after[len(sources) - 1 - pin]
            observe[source] = min(observe[source], _capped(observe[node] + others + step[node]))
    zeros, ones = np.array(control).reshape(-1, 2).T
    return Scoap(circuit, zeros, ones, np.array(observe))
