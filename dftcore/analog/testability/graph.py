"""Mosin's signal-flow graph, and the controllability and observability that follow from it."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Edge:
    """A path for test signals through a device, of admittance G + jwC + 1/(jwL)."""

    device: str
    source: str
    target: str
    conductance: float = 0.0
    capacitance: float = 0.0
    inductance: float = math.inf

    def transfer_factor(self, frequency: float, open_circuit: float) -> float:
        """1 - |Z| / OC: 1 for a short, and 0 for an impedance that counts as an open circuit."""
        omega = 2 * math.pi * frequency
        inductive = 0 if self.inductance == math.inf else 1 / max(omega * self.inductance, 1e-300)
        admittance = math.hypot(self.conductance, omega * self.capacitance - inductive)
        return 1 - 1 / max(admittance * open_circuit, 1)


@dataclass(frozen=True, eq=False)
class NodeMeasures:
    """One value per node of the graph."""

    controllability: Floats
    observability: Floats

    @property
    def testability(self) -> Floats:
        return np.sqrt(self.controllability * self.observability)


class SignalFlowGraph:
    def __init__(
        self,
        nodes: Sequence[str],
        edges: Sequence[Edge],
        inputs: Collection[str],
        outputs: Collection[str],
        open_circuit: float,
    ) -> None:
        self.nodes, self.edges, self.open_circuit = tuple(nodes), tuple(edges), open_circuit
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        place = {node: index for index, node in enumerate(self.nodes)}
        self._sources = np.array([place[edge.source] for edge in edges], dtype=int)
        self._targets = np.array([place[edge.target] for edge in edges], dtype=int)
        self._is_input = np.array([node in inputs for node in self.nodes])
        self._is_output = np.array([node in outputs for node in self.nodes])

    def factors(self, frequency: float) -> Floats:
        return np.array([edge.transfer_factor(frequency, self.open_circuit) for edge in self.edges])

    def measures(self, frequency: float) -> NodeMeasures:
        factors = self.factors(frequency)
        return NodeMeasures(
            _propagate(self._sources, self._targets, factors, self._is_input),
            _propagate(self._targets, self._sources, factors, self._is_output),
        )

    def observation_gains(self, frequency: float) -> Floats:
        """For each node, the rise of the circuit's testability if that node were an output too."""
        factors, before = self.factors(frequency), self.measures(frequency)
        gains = np.zeros(len(self.nodes))
        for index in np.flatnonzero(~self._is_output):
            outputs = self._is_output | (np.arange(len(self.nodes)) == index)
            after = NodeMeasures(
                before.controllability, _propagate(self._targets, self._sources, factors, outputs)
            )
            gains[index] = np.mean(after.testability - before.testability)
        return gains.clip(0).round(12)

    def depths(self) -> list[int]:
        """Each node's number of edges from the nearest input; one more than the rest if none leads to it."""
        links = sparse.csr_matrix(
            (np.ones(len(self.edges)), (self._sources, self._targets)), (len(self.nodes),) * 2
        )
        steps = dijkstra(links, indices=np.flatnonzero(self._is_input), unweighted=True, min_only=True)
        return [int(step) for step in np.minimum(steps, steps[np.isfinite(steps)].max() + 1)]


def _propagate(
    origins: NDArray[np.intp], ends: NDArray[np.intp], factors: Floats, fixed: NDArray[np.bool_]
) -> Floats:
    """Solve x = 1 on the fixed nodes, and x = mean(factor * x at the origin) over the edges into others.

    Feedback makes this a linear system rather than one pass.
    """
    count = len(fixed)
    shares = np.where(fixed[ends], 0, factors / np.bincount(ends, minlength=count)[ends])
    # The tiny loss keeps a loop of ideal shorts that no input reaches from being singular.
    links = sparse.csc_matrix((shares * (1 - 1e-14), (ends, origins)), (count, count))
    values: Floats = splu(sparse.identity(count, format="csc") - links).solve(fixed.astype(float))
    return values.clip(0, 1)
