"""Structural relations between the lines of a circuit.

Line `n` is the output of node `n`; line `len(circuit) + e` is entry `e` of `fanin`. A fault on a line is
`2 * line + value`.
"""

from __future__ import annotations

import numpy as np

from dftcore.digital.circuit.graph import SHAPES, Frame, follow
from dftcore.digital.circuit.model import STEM, Array, Circuit, Gate
from dftcore.digital.kernels.layout import AND, NONE


def site_lines(circuit: Circuit) -> Array:
    """Per site, its line; meaningless for a site that is not modelled."""
    node, pin = np.maximum(circuit.sites.node, 0), circuit.sites.pin
    return np.where(pin == STEM, node, len(circuit) + circuit.fanin_start[node] + pin)


def drivers(circuit: Circuit, lines: Array) -> Array:
    """The node whose value each line carries."""
    return np.append(np.arange(len(circuit)), circuit.fanin)[lines]


def _pins(circuit: Circuit) -> tuple[Array, Array, Array, Array, Array]:
    """Per pin: its gate, whether it is the only one, and the gate's entries in SHAPES."""
    widths = np.diff(circuit.fanin_start)
    owner = np.repeat(np.arange(len(circuit), dtype=np.int32), widths)
    shapes = np.array([SHAPES.get(gate, (0, 0, 0)) for gate in Gate], np.int8)[circuit.kind[owner]]
    return owner, widths[owner] == 1, shapes[:, 0], shapes[:, 1], shapes[:, 2]


def equivalents(circuit: Circuit, through_gates: bool) -> Array:
    """Per fault on a line, the equivalent fault nearest to the outputs.

    Wires, buffers and inverters always count; the controlling values of gates only if asked.
    """
    count = len(circuit)
    parent = np.arange(2 * (count + len(circuit.fanin)), dtype=np.int32)
    pins = count + np.arange(len(circuit.fanin))
    owner, lone, kind, flip_in, flip_out = _pins(circuit)
    only_reader = np.bincount(circuit.fanin, minlength=count)[circuit.fanin] == 1
    for value in (0, 1):
        parent[2 * circuit.fanin[only_reader] + value] = 2 * pins[only_reader] + value
        merged = lone | (through_gates & (kind == AND) & (flip_in == value))
        parent[2 * pins[merged] + value] = (2 * owner + (value ^ flip_in ^ flip_out))[merged]
    return follow(parent)


def dominance_pairs(circuit: Circuit) -> tuple[Array, Array]:
    """Faults on gates' inputs, each with the output fault that all of its tests detect; in gate order."""
    owner, lone, kind, flip_in, flip_out = _pins(circuit)
    pins = np.flatnonzero(~lone & (kind == AND))
    return 2 * (len(circuit) + pins) + (flip_in[pins] ^ 1), 2 * owner[pins] + (flip_out[pins] ^ 1)


def locate(circuit: Circuit, frame: Frame, lines: Array) -> tuple[Array, Array]:
    """Lines as the `node` and `edge` that `Graph.targets` takes."""
    ends = equivalents(circuit, through_gates=False)[2 * lines] >> 1
    node = np.append(frame.literal >> 1, np.zeros_like(frame.edge))[ends]
    return node, np.append(np.full(len(circuit), NONE), frame.edge)[ends]
