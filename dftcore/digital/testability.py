"""SCOAP: how many lines must be set to control a net, and to observe it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate
from math import inf

import numpy as np

from dftcore.digital.circuit import Array, Circuit, Gate
from dftcore.digital.graph import SHAPES
from dftcore.digital.kernels.layout import AND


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
        zero, one = zero + step[node], one + step[node]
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
            observe[source] = min(observe[source], observe[node] + others + step[node])
    zeros, ones = np.array(control).reshape(-1, 2).T
    return Scoap(circuit, zeros, ones, np.array(observe))
