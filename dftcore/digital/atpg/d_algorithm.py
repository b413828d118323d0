"""Roth's D-algorithm: drive the error through the D-frontier, then justify the J-frontier.

A value is two bits, good and faulty, so that gates work on both at once; None is x.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from dftcore.digital.atpg.single_fault import StuckLine
from dftcore.digital.circuit.graph import SHAPES
from dftcore.digital.circuit.model import STEM, Array, Circuit, Gate, X
from dftcore.digital.circuit.scoap import scoap
from dftcore.digital.kernels.layout import AND
from dftcore.digital.kernels.solver import FOUND, GAVE_UP, IMPOSSIBLE

ZERO, D_BAR, D, ONE = range(4)
SYMBOLS = ("0", "D'", "D", "1")
BACKTRACK_LIMIT = 200

_ERRORS = (D, D_BAR)


@dataclass(frozen=True)
class DecisionStep:
    """One decision and what followed. Node `len(circuit)` is the faulty line."""

    action: str
    """activate, propagate, justify or backtrack."""
    gate: int | None
    assigned: tuple[tuple[int, int], ...]
    """The decision, then its implications."""
    conflict: bool
    d_frontier: tuple[int, ...]
    j_frontier: tuple[int, ...]


@dataclass
class _Decision:
    action: str
    gate: int
    line: int
    options: list[int]
    trail: int
    unjustified: list[int] = field(default_factory=list)


class DAlgorithm:
    def __init__(self, circuit: Circuit, backtrack_limit: int | None = None) -> None:
        self.circuit = circuit
        self.backtrack_limit = BACKTRACK_LIMIT if backtrack_limit is None else backtrack_limit
        self.site = len(circuit)
        self.fanins = [circuit.fanins(node) for node in range(len(circuit))] + [[]]
        self.readers = [*circuit.readers, []]
        shapes = [SHAPES.get(kind, (AND, 0, 0)) for kind in circuit.kind.tolist()]
        self.shapes = [(kind == AND, ONE * flip_in, ONE * flip_out) for kind, flip_in, flip_out in shapes]
        self.observed = set(circuit.outputs[circuit.observed].tolist())
        figures = scoap(circuit)
        self.control = list(zip(figures.zero.tolist(), figures.one.tolist(), strict=True))
        self.distance = figures.observe.tolist()
        self.unknowns = [*np.flatnonzero(circuit.kind == Gate.UNKNOWN), *circuit.inputs[circuit.held == X]]
        constants = np.flatnonzero((circuit.kind == Gate.ZERO) | (circuit.kind == Gate.ONE)).tolist()
        held = zip(circuit.inputs.tolist(), circuit.held.tolist(), strict=True)
        self.fixed = [(node, int(circuit.kind[node] == Gate.ONE)) for node in constants]
        self.fixed += [(node, value) for node, value in held if value in (0, 1)]
        self.value: list[int | None] = [None] * (len(circuit) + 1)
        self.trail: list[int] = []
        self.unjustified: list[int] = []
        self.cone: set[int] = set()

    def find(self, fault: StuckLine, steps: list[DecisionStep] | None = None) -> tuple[int, Array | None]:
        """The outcome, and a test with X for the inputs that do not matter."""
        with self._rewired(fault):
            outcome = self._search(fault, steps)
            values = [self.value[node] for node in self.circuit.inputs.tolist()]
        test = np.array([X if value is None else value >> 1 for value in values], np.uint8)
        return outcome, test if outcome == FOUND else None

    @contextmanager
    def _rewired(self, fault: StuckLine) -> Iterator[None]:
        """Cut the faulty line: its readers read the extra node `site`, which carries the error."""
        node = fault.node
        readers = [] if node is None else self.readers[node] if fault.pin == STEM else [node]
        original = {reader: self.fanins[reader] for reader in readers}
        for reader, sources in original.items():
            cut = [
                source == node if fault.pin == STEM else pin == fault.pin
                for pin, source in enumerate(sources)
            ]
            self.fanins[reader] = [self.site if is_cut else s for s, is_cut in zip(sources, cut, strict=True)]
        self.readers[self.site] = readers
        if node is None or (fault.pin == STEM and node in self.observed):
            self.observed.add(self.site)
        self.cone, pending = {self.site}, [self.site]
        while pending:
            fresh = set(self.readers[pending.pop()]) - self.cone
            self.cone |= fresh
            pending += fresh
        try:
            yield
        finally:
            self._undo(0)
            self.observed.discard(self.site)
            for reader, sources in original.items():
                self.fanins[reader] = sources

    def _search(self, fault: StuckLine, steps: list[DecisionStep] | None) -> int:
        given = [] if fault.node is None else [(fault.source(self.circuit), fault.value ^ 1)]
        given += [*fault.needs, *self.fixed]
        self.unjustified = []
        consistent = self._assign(
            [(self.site, D_BAR if fault.value else D)] + [(n, ONE * v) for n, v in given]
        )
        action, gate, start = "activate", None, 0
        decisions: list[_Decision] = []
        backtracks, exhaustive = 0, True
        while True:
            if steps is not None:
                steps.append(self._step(action, gate, start, consistent))
            decision = None
            if consistent and not any(self.value[node] in _ERRORS for node in self.cone & self.observed):
                decision = self._propagation()
            elif consistent:
                decision = self._justification()
                if decision is None and all(self.value[node] is None for node in self.unknowns):
                    return FOUND
                # This test leans on an X, and five values cannot say that no other one exists.
                exhaustive &= decision is not None
            if decision is not None:
                decision.unjustified, action = self.unjustified, decision.action
                decisions.append(decision)
            else:
                while decisions and not decisions[-1].options:
                    decisions.pop()
                if not decisions:
                    return IMPOSSIBLE if exhaustive else GAVE_UP
                if backtracks >= self.backtrack_limit:
                    return GAVE_UP
                decision, action, backtracks = decisions[-1], "backtrack", backtracks + 1
                self._undo(decision.trail)
            gate, start, self.unjustified = decision.gate, decision.trail, decision.unjustified.copy()
            consistent = self._assign([(decision.line, decision.options.pop(0))])

    def _undo(self, length: int) -> None:
        for node in self.trail[length:]:
            self.value[node] = None
        del self.trail[length:]

    def _known_inputs(self, gate: int) -> tuple[int, list[int]]:
        """The gate's function, before inversion, of the inputs that have values; and the others."""
        is_and, flip_in, _ = self.shapes[gate]
        known, unknown = ONE if is_and else ZERO, []
        for source in self.fanins[gate]:
            value = self.value[source]
            if value is None:
                unknown.append(source)
            else:
                known = known & (value ^ flip_in) if is_and else known ^ value
        return known, [] if is_and and known == ZERO else unknown

    def _values_of(self, line: int) -> tuple[int, ...]:
        return (ZERO, ONE, D, D_BAR) if line in self.cone else (ZERO, ONE)

    def _assign(self, pending: list[tuple[int, int]]) -> bool:
        """Assign values and imply forward and backward; False on a conflict."""
        values = self.value
        for node, value in pending:
            if values[node] is not None or value not in self._values_of(node):
                if values[node] != value:
                    return False
                continue
            values[node] = value
            self.trail.append(node)
            for gate in [node, *self.readers[node]] if self.fanins[node] else self.readers[node]:
                is_and, flip_in, flip_out = self.shapes[gate]
                known, unknown = self._known_inputs(gate)
                output = values[gate]
                if not unknown:
                    if output != known ^ flip_out:
                        pending.append((gate, known ^ flip_out))
                elif output is None:
                    continue
                elif not is_and:
                    if len(unknown) == 1:
                        pending.append((unknown[0], known ^ output ^ flip_out))
                elif (output ^ flip_out) & ~known:
                    return False
                elif output ^ flip_out == ONE:
                    pending += [(source, ONE ^ flip_in) for source in unknown]
                elif len(unknown) == 1:
                    fits = [
                        v for v in self._values_of(unknown[0]) if known & (v ^ flip_in) == output ^ flip_out
                    ]
                    if not fits:
                        return False
                    if len(fits) == 1:
                        pending.append((unknown[0], fits[0]))
                if gate == node and unknown:
                    self.unjustified.append(node)
        return True

    def _d_frontier(self) -> list[int]:
        errors = (node for node in self.trail if self.value[node] in _ERRORS)
        gates = {gate for node in errors for gate in self.readers[node] if self.value[gate] is None}
        return sorted(gates, key=lambda gate: (self.distance[gate], -gate))

    def _propagation(self) -> _Decision | None:
        """Open the D-frontier's gate nearest to an output, of those with a path of x values to one."""
        visited: set[int] = set()
        for gate in self._d_frontier():
            path = [gate]
            while path:
                node = path.pop()
                if node in self.observed:
                    is_and, flip_in, _ = self.shapes[gate]
                    line = self._known_inputs(gate)[1][0]
                    passing = ONE ^ flip_in if is_and else self._easier(line)
                    return self._decision("propagate", gate, line, [passing, *_ERRORS, passing ^ ONE])
                if node not in visited:
                    visited.add(node)
                    path += [reader for reader in self.readers[node] if self.value[reader] is None]
        return None

    def _justification(self) -> _Decision | None:
        """Set the easiest input of the J-frontier's gate nearest to the outputs."""
        self.unjustified.sort()
        while self.unjustified and not self._known_inputs(self.unjustified[-1])[1]:
            self.unjustified.pop()
        if not self.unjustified:
            return None
        gate = self.unjustified[-1]
        is_and, flip_in, flip_out = self.shapes[gate]
        line = min(self._known_inputs(gate)[1], key=lambda source: self.control[source][flip_in & 1])
        first = flip_in ^ (ZERO if self.value[gate] == flip_out else ONE) if is_and else self._easier(line)
        return self._decision("justify", gate, line, [first, first ^ ONE, *_ERRORS])

    def _easier(self, line: int) -> int:
        return ZERO if self.control[line][0] <= self.control[line][1] else ONE

    def _decision(self, action: str, gate: int, line: int, options: list[int]) -> _Decision:
        possible = [value for value in options if value in self._values_of(line)]
        return _Decision(action, gate, line, possible, len(self.trail))

    def _step(self, action: str, gate: int | None, start: int, consistent: bool) -> DecisionStep:
        assigned = tuple((node, self.value[node] or ZERO) for node in self.trail[start:])
        if not consistent:
            return DecisionStep(action, gate, assigned, True, (), ())
        unjustified = sorted(gate for gate in self.unjustified if self._known_inputs(gate)[1])
        return DecisionStep(action, gate, assigned, False, tuple(self._d_frontier()), tuple(unjustified))
