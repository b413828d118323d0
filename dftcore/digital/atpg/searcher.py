"""One pattern in the making: the compiled search, and SAT for what that cannot settle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dftcore.digital.circuit import sat
from dftcore.digital.circuit.graph import Graph, GraphBuilder
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.faults.base import Problem
from dftcore.digital.kernels.bits import new_queue
from dftcore.digital.kernels.cone import MEMBER, Cone
from dftcore.digital.kernels.layout import AND, FALSE, NONE, SOURCE, TRUE, UNKNOWN, XOR
from dftcore.digital.kernels.search import attempt, begin, export, prepare
from dftcore.digital.kernels.solver import FOUND, GAVE_UP, IMPOSSIBLE, STATE, VARIABLE, Solver

UNLIMITED = 1 << 60
# At most: six for a faulty XOR of unknowns, three to compare it, three for its paths, four on the way in.
_TEMPORARY_PER_NODE = 16
_CLAUSE_WORDS = 1 << 20


@dataclass(frozen=True)
class Limits:
    conflicts: int
    cone: int
    """The fault's cone is cut at the first output past this many nodes."""
    as_is: bool = False
    """Cut it only at an output where the pattern shows the fault already."""


def _with_rails(graph: Graph) -> tuple[GraphBuilder, Array]:
    """The graph with two nodes, for "certainly 1" and "certainly 0", in place of each that may be X."""
    nodes = graph.nodes
    builder = GraphBuilder(graph.held)
    builder.kind = np.where(nodes["tainted"], UNKNOWN, nodes["kind"]).tolist()
    builder.a, builder.b = nodes["a"].tolist(), nodes["b"].tolist()
    rail = list(range(2 * len(nodes)))

    def both(a: int, b: int) -> int:
        if FALSE in (a, b) or TRUE in (a, b):
            return FALSE if FALSE in (a, b) else max(a, b)
        return builder.node(AND, a, b)

    def either(a: int, b: int) -> int:
        return both(a ^ 1, b ^ 1) ^ 1

    for node in np.flatnonzero(nodes["tainted"]).tolist():
        a, b, kind = builder.a[node], builder.b[node], nodes["kind"][node]
        a1, a0, b1, b0 = rail[a], rail[a ^ 1], rail[b], rail[b ^ 1]
        one = zero = FALSE
        if kind == AND:
            one, zero = both(a1, b1), either(a0, b0)
        elif kind == XOR:
            one, zero = either(both(a1, b0), both(a0, b1)), either(both(a1, b1), both(a0, b0))
        rail[2 * node : 2 * node + 2] = one, zero
    return builder, np.array(rail, np.int32)


class Searcher:
    def __init__(self, problem: Problem) -> None:
        graph = problem.graph
        self.held, self.targets = graph.held, problem.targets
        gates, rail = _with_rails(graph)
        permanent = len(gates.kind)
        room = permanent + _TEMPORARY_PER_NODE * len(graph.nodes) + 8
        state, variables = np.zeros(1, STATE), np.zeros(room, VARIABLE)
        state["permanent"], state["size"], state["clauses"], state["bump"] = permanent, permanent, 1, 1
        for field, values in (("kind", gates.kind), ("a", gates.a), ("b", gates.b), ("first_edge", NONE)):
            variables[field][:permanent] = values
        cost = np.zeros(2 * room, np.float32)
        cost[2 : 2 * len(self.held) + 2], cost[FALSE] = 1, 1e6
        held = np.flatnonzero((self.held == 0) | (self.held == 1))
        cost[2 * held + 3 - self.held[held]], cost[2 * held + 2 + self.held[held]] = 0, 1e6

        def numbers(*shape: int) -> Array:
            return np.zeros(shape, np.int32)

        self._solver = Solver(
            state=state,
            variables=variables,
            next_edge=numbers(2 * room),
            true=np.zeros(2 * room, bool),
            cost=cost,
            watch=numbers(2 * room),
            seen=np.zeros(room, bool),
            trail=numbers(room),
            open=numbers(room),
            closed=numbers(room, 2),
            changed=numbers(room),
            clauses=numbers(_CLAUSE_WORDS + room),
            queue=new_queue(room),
        )
        members = np.zeros(len(graph.nodes), MEMBER)
        self._cone = Cone(graph.nodes, graph.readers, rail, members, numbers(len(members)), numbers(room))
        self._support = numbers(room)
        prepare(self._solver)

    @property
    def ticks(self) -> int:
        """The work done so far: a clock that runs the same on every machine."""
        return int(self._solver.state["ticks"][0])

    def begin(self, pattern: Array) -> None:
        begin(self._solver, pattern, self.held)

    def pattern(self) -> Array:
        witness = self._solver.variables["witness"][1 : len(self.held) + 1].astype(np.uint8)
        witness[self.held == X] = X
        return witness

    def attempt(
        self, candidates: Array, limits: Limits, keep: bool = True, budget: int = UNLIMITED
    ) -> tuple[Array, Array]:
        """The outcome for each candidate that the budget reached, and how many values its test fixed."""
        outcomes, sizes = np.empty(len(candidates), np.int8), np.zeros(len(candidates), np.int32)
        options = (limits.conflicts, limits.cone, limits.as_is, keep, int(budget))
        candidates = np.ascontiguousarray(candidates, np.int32)
        tried = attempt(self._solver, self._cone, self.targets, candidates, outcomes, sizes, *options)
        return outcomes[:tried], sizes[:tried]

    def ask_sat(self, target: int, conflicts: int) -> tuple[int, Array]:
        """The outcome for one target, and a test if there is one. Nothing may be required."""
        pattern = self.pattern()
        count = export(self._solver, self._cone, self.targets, int(target), self._support)
        if count == 0:
            return IMPOSSIBLE, pattern
        nodes = np.union1d(self._support[:count], [0])
        gates = self._solver.variables[nodes]

        def renumbered(literals: Array) -> Array:
            return sat.dimacs(2 * np.searchsorted(nodes, literals >> 1) + (literals & 1))

        columns = nodes[(gates["kind"] == SOURCE) & (nodes > 0)] - 1
        held = columns[self.held[columns] >= 0]
        required = self._cone.required[: self._solver.state["required"][0]]
        facts = np.concatenate([[TRUE], required, 2 * held + 3 - self.held[held]])
        with sat.new_solver() as solver:
            sat.add_columns(solver, [[renumbered(facts)]])
            for kind, clauses in ((AND, sat.and_clauses), (XOR, sat.xor_clauses)):
                chosen = gates["kind"] == kind
                pins = (2 * nodes[chosen], gates["a"][chosen], gates["b"][chosen])
                sat.add_columns(solver, clauses(*map(renumbered, pins)))
            answer = sat.solve_within(solver, conflicts)
            if not answer:
                return GAVE_UP if answer is None else IMPOSSIBLE, pattern
            pattern[columns] = np.array(solver.get_model())[np.searchsorted(nodes, columns + 1)] > 0
        return FOUND, pattern
