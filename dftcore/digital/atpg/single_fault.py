"""Targets as the textbook engines take them: one stuck line of a circuit, and values needed besides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from dftcore.digital.circuit.builder import CircuitBuilder
from dftcore.digital.circuit.model import STEM, Circuit, Gate
from dftcore.digital.faults.base import FaultList, Problem
from dftcore.digital.kernels.layout import AND, NONE, SOURCE, UNKNOWN


@dataclass(frozen=True)
class StuckLine:
    node: int | None
    """None if nothing has to reach an output, as in a current test."""
    pin: int
    value: int
    needs: tuple[tuple[int, int], ...] = ()
    """Further nodes, each with the value that it must have."""

    def source(self, circuit: Circuit) -> int:
        """The node whose good value the line carries."""
        assert self.node is not None
        return self.node if self.pin == STEM else circuit.fanins(self.node)[self.pin]


def stuck_line(circuit: Circuit, fault: int) -> StuckLine:
    """The line of a stuck-at fault on a modelled site."""
    return StuckLine(int(circuit.sites.node[fault >> 1]), int(circuit.sites.pin[fault >> 1]), fault & 1)


def restate(faults: FaultList) -> tuple[Circuit, Callable[[int], list[StuckLine]]]:
    """A circuit with the patterns' columns as inputs, and for a target the lines one of which tests it."""
    problem = faults.problem
    if faults.model == "stuck-at":
        return faults.circuit, lambda target: [
            stuck_line(faults.circuit, int(problem.targets[target]["fault"]))
        ]
    circuit = _as_circuit(problem, faults.circuit.name)

    def lines(target: int) -> list[StuckLine]:
        when, also, edge, stem, _ = problem.targets[target].tolist()
        needs = tuple((circuit.node(f"gate {literal >> 1}"), ~literal & 1) for literal in (when, also))
        if stem == 0:
            return [StuckLine(None, STEM, 0, needs)]
        node, pin = (f"stem {stem}", STEM) if edge == NONE else (f"gate {edge >> 1}", edge & 1)
        # The needs fix the line's good value, so one of the two fails at once.
        return [StuckLine(circuit.node(node), pin, value, needs) for value in (0, 1)]

    return circuit, lines


def _as_circuit(problem: Problem, name: str) -> Circuit:
    """Each node becomes a gate, where needs are stated, and a buffer after it, where a stem flips."""
    builder, graph = CircuitBuilder(name), problem.graph
    literals: list[int] = []
    for node, (kind, a, b, observed) in enumerate(graph.nodes[["kind", "a", "b", "observed"]].tolist()):
        net = builder.net(f"gate {node}")
        if node == 0 or kind == UNKNOWN:
            builder.gate(Gate.UNKNOWN if node else Gate.ZERO, (), net)
        elif kind == SOURCE:
            held = int(graph.held[node - 1])
            builder.input(f"column {node}", net, None if held < 0 else held)
        else:
            builder.gate(Gate.AND if kind == AND else Gate.XOR, (literals[a], literals[b]), net)
        stem = builder.gate(Gate.BUF, (net,), builder.net(f"stem {node}"))
        literals += (stem, builder.gate(Gate.NOT, (stem,)))
        if observed and node:
            builder.output(f"output {node}", stem)
    return builder.build()
