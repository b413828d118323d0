"""A circuit as the kernels see it: two-input AND and XOR nodes with inverters on the edges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dftcore.digital.circuit.model import Array, Circuit, Gate
from dftcore.digital.kernels.layout import AND, FALSE, NODE, NONE, SOURCE, TARGET, TRUE, UNKNOWN, XOR

# Per gate: the node's kind, whether its inputs are inverted, and whether its output is.
SHAPES = {
    Gate.BUF: (AND, 0, 0),
    Gate.NOT: (AND, 0, 1),
    Gate.AND: (AND, 0, 0),
    Gate.NAND: (AND, 0, 1),
    Gate.OR: (AND, 1, 1),
    Gate.NOR: (AND, 1, 0),
    Gate.XOR: (XOR, 0, 0),
    Gate.XNOR: (XOR, 0, 1),
}


@dataclass(frozen=True, eq=False)
class Frame:
    """One copy of a circuit in a graph."""

    literal: Array
    """Per circuit node."""
    edge: Array
    """Per entry of the circuit's `fanin`: the graph's edge, or NONE for a gate with one input."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Column `i` of a pattern is node `i + 1`."""

    nodes: Array
    readers: Array
    stem: Array
    """Per node, the stem of its fanout-free region."""
    held: Array
    responses: Array
    """The literal of each of the circuit's outputs."""
    observed: Array

    @property
    def has_unknowns(self) -> bool:
        return bool(self.nodes["tainted"].any())

    def targets(self, fault: Array, node: Array, edge: Array, when: Array, also: Array | int = TRUE) -> Array:
        """Targets that flip `edge` or, where that is NONE, the output of `node`."""
        targets = np.zeros(len(fault), TARGET)
        targets["fault"], targets["when"], targets["also"] = fault, when, also
        targets["edge"] = np.where(edge == NONE, self.nodes["onward"][node], edge)
        targets["stem"] = self.stem[np.where(edge == NONE, node, edge >> 1)]
        return targets[np.argsort(targets["stem"], kind="stable")]


def follow(parent: Array) -> Array:
    """The root of each entry of a forest in which a root is its own parent."""
    while not np.array_equal(further := parent[parent], parent):
        parent = further
    return parent


class GraphBuilder:
    """`held` has an entry per pattern column, as in `Circuit.held`."""

    def __init__(self, held: Array) -> None:
        self.held = held
        self.kind = [SOURCE] * (len(held) + 1)
        self.a = [FALSE] * (len(held) + 1)
        self.b = [FALSE] * (len(held) + 1)

    def node(self, kind: int, a: int = FALSE, b: int = FALSE) -> int:
        self.kind.append(kind)
        self.a.append(a)
        self.b.append(b)
        return 2 * len(self.kind) - 2

    def columns(self, start: int, count: int) -> list[int]:
        """The literals of some pattern columns."""
        return [
            self.node(UNKNOWN) if self.held[column] > 1 else 2 * column + 2
            for column in range(start, start + count)
        ]

    def frame(self, circuit: Circuit, inputs: Sequence[int], unknowns: Sequence[int] | None = None) -> Frame:
        """Add a copy of the circuit. A buffer becomes a node only where a fault needs a stem of its own."""
        start, fanin = circuit.fanin_start.tolist(), circuit.fanin.tolist()
        single = (np.bincount(circuit.fanin, minlength=len(circuit)) == 1).tolist()
        literal, edge = [FALSE] * len(circuit), [NONE] * len(fanin)
        # Whether flipping the graph's node is the same as flipping the circuit's.
        owns = [True] * len(circuit)
        x_sources = np.flatnonzero(circuit.kind == Gate.UNKNOWN).tolist()
        if unknowns is None:
            unknowns = [self.node(UNKNOWN) for _ in x_sources]
        for node, source in zip([*circuit.inputs.tolist(), *x_sources], [*inputs, *unknowns], strict=True):
            literal[node] = source
        for node in np.flatnonzero((circuit.kind == Gate.ZERO) | (circuit.kind == Gate.ONE)).tolist():
            literal[node] = self.node(AND, int(circuit.kind[node] == Gate.ONE), TRUE)
        gates = np.flatnonzero(circuit.kind >= Gate.BUF)
        for node, gate in zip(gates.tolist(), circuit.kind[gates].tolist(), strict=True):
            kind, flip_in, flip_out = SHAPES[gate]
            first, end = start[node], start[node + 1]
            if end - first == 2:
                out = self.node(kind, literal[fanin[first]] ^ flip_in, literal[fanin[first + 1]] ^ flip_in)
                edge[first], edge[first + 1] = out, out + 1
            elif end - first == 1:
                source = fanin[first]
                out = literal[source] ^ flip_in
                if not (owns[source] and single[source]):
                    if single[node]:
                        owns[node] = False
                    else:
                        out = self.node(AND, out, TRUE)
            else:
                out = self._tree(
                    kind, [literal[source] ^ flip_in for source in fanin[first:end]], first, edge
                )
            literal[node] = out ^ flip_out
        return Frame(np.array(literal, np.int32), np.array(edge, np.int32))

    def _tree(self, kind: int, operands: list[int], first_pin: int, edge: list[int]) -> int:
        """A balanced tree for a wide gate; notes the edge that each pin became."""
        width = len(operands)
        for position in range(0, 2 * width - 2, 2):
            out = self.node(kind, operands[position], operands[position + 1])
            operands.append(out)
            for pin in range(min(2, width - position)):
                edge[first_pin + position + pin] = out + pin
        return operands[-1]

    def build(self, responses: Array, observed: Array) -> Graph:
        count = len(self.kind)
        nodes = np.zeros(count, NODE)
        nodes["kind"], nodes["a"], nodes["b"] = self.kind, self.a, self.b
        nodes["observed"][responses[observed] >> 1] = True
        gates = np.flatnonzero(self._reaches(nodes["observed"]) & (nodes["kind"] >= AND))
        edges = np.stack([2 * gates, 2 * gates + 1], axis=1).ravel()
        sources = np.stack([nodes["a"][gates], nodes["b"][gates]], axis=1).ravel() >> 1
        edges, sources = edges[sources > 0], sources[sources > 0]
        fanout = np.bincount(sources, minlength=count)
        nodes["end_reader"] = np.cumsum(fanout)
        nodes["first_reader"] = nodes["end_reader"] - fanout
        nodes["onward"] = NONE
        inner = (fanout[sources] == 1) & ~nodes["observed"][sources]
        nodes["onward"][sources[inner]] = edges[inner]
        # A fault that needs no path, as in a current test, flips the constant node.
        nodes["observed"][0] = True
        if UNKNOWN in self.kind:
            nodes["tainted"] = self._tainted()
        stem = follow(np.where(nodes["onward"] == NONE, np.arange(count), nodes["onward"] >> 1))
        readers = (edges[np.argsort(sources, kind="stable")] >> 1).astype(np.int32)
        return Graph(nodes, readers, stem, self.held, responses.astype(np.int32), observed)

    def _reaches(self, ends: Array) -> Array:
        live, a, b = bytearray(ends.tobytes()), self.a, self.b
        for node in range(len(live) - 1, 0, -1):
            if live[node]:
                live[a[node] >> 1] = live[b[node] >> 1] = True
        return np.frombuffer(live, bool)

    def _tainted(self) -> list[bool]:
        tainted = [False] * len(self.kind)
        for node, (kind, a, b) in enumerate(zip(self.kind, self.a, self.b, strict=True)):
            tainted[node] = kind == UNKNOWN or tainted[a >> 1] or tainted[b >> 1]
        return tainted


def single_frame(circuit: Circuit, relaxed: bool = False) -> tuple[GraphBuilder, Frame]:
    """The circuit once. Relaxed, no input is held and every X source is one more input."""
    width = len(circuit.inputs)
    if not relaxed:
        builder = GraphBuilder(circuit.held)
        return builder, builder.frame(circuit, builder.columns(0, width))
    unknowns = int(np.count_nonzero(circuit.kind == Gate.UNKNOWN))
    builder = GraphBuilder(np.full(width + unknowns, -1, np.int8))
    return builder, builder.frame(circuit, builder.columns(0, width), builder.columns(width, unknowns))


def two_frames(circuit: Circuit, hold_inputs: bool, relaxed: bool) -> tuple[GraphBuilder, Frame, Frame]:
    """Launch and capture. Relaxed, the two are independent as well as free of constraints."""
    width, ports = len(circuit.inputs), circuit.primary_inputs
    if relaxed:
        each = width + int(np.count_nonzero(circuit.kind == Gate.UNKNOWN))
        builder = GraphBuilder(np.full(2 * each, -1, np.int8))
        launch, capture = (
            builder.frame(circuit, builder.columns(at, width), builder.columns(at + width, each - width))
            for at in (0, each)
        )
        return builder, launch, capture
    builder = GraphBuilder(circuit.held if hold_inputs else np.append(circuit.held, circuit.held[:ports]))
    launch = builder.frame(circuit, builder.columns(0, width))
    next_state = launch.literal[circuit.outputs[circuit.primary_outputs :]].tolist()
    inputs = builder.columns(0 if hold_inputs else width, ports) + next_state
    # Buffers keep the faults of the second frame out of the first.
    return builder, launch, builder.frame(circuit, [builder.node(AND, source, TRUE) for source in inputs])
