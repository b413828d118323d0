"""Proves two circuits equivalent: structural hashing, then SAT on nodes that simulate alike."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from dftcore.digital.circuit import sat
from dftcore.digital.circuit.graph import SHAPES
from dftcore.digital.circuit.model import Array, Circuit, Gate
from dftcore.digital.kernels.layout import AND, FALSE, SOURCE, TRUE
from dftcore.errors import InputError, SimulationError, suggest

_SAMPLES = 2048
_ALL_ONES = (1 << _SAMPLES) - 1
_MERGE_CONFLICTS = 300
_MERGE_CANDIDATES = 2
_PROOF_CONFLICTS = 10_000_000


class _Miter:
    """Both circuits in one graph, in which equal nodes are shared."""

    def __init__(self, solver: Any) -> None:
        self.solver = solver
        self.gates = [(SOURCE, FALSE, FALSE)]
        self.samples = [0]
        self.hashed: dict[Hashable, int] = {}
        self.alike: dict[int, list[int]] = {0: [FALSE]}
        self.encoded = {0}
        self.merging = False
        self.random = random.Random(0)
        solver.add_clause([sat.dimacs(TRUE)])

    def sample(self, literal: int) -> int:
        return self.samples[literal >> 1] ^ (_ALL_ONES * (literal & 1))

    def source(self, key: Hashable) -> int:
        if key not in self.hashed:
            self.hashed[key] = self._add((SOURCE, FALSE, FALSE), self.random.getrandbits(_SAMPLES))
        return self.hashed[key]

    def gate(self, kind: int, a: int, b: int) -> int:
        a, b = min(a, b), max(a, b)
        flip = 0
        if kind == AND:
            if a <= TRUE or a >> 1 == b >> 1:
                return b if a in (TRUE, b) else FALSE
            sample = self.sample(a) & self.sample(b)
        else:
            flip, a, b = (a ^ b) & 1, a & ~1, b & ~1
            if a in (FALSE, b):
                return (b if a == FALSE else FALSE) ^ flip
            sample = self.sample(a) ^ self.sample(b)
        if (kind, a, b) not in self.hashed:
            self.hashed[kind, a, b] = self._add((kind, a, b), sample)
        return self.hashed[kind, a, b] ^ flip

    def _add(self, gate: tuple[int, int, int], sample: int) -> int:
        literal, phase = 2 * len(self.gates), sample & 1
        self.gates.append(gate)
        self.samples.append(sample)
        twins = self.alike.setdefault(self.sample(literal ^ phase), [])
        # Rarely true nodes all look alike; trying them costs much and gains little.
        if self.merging and len(twins) <= _MERGE_CANDIDATES:
            for twin in twins:
                if self.differ(literal ^ phase, twin, _MERGE_CONFLICTS) is False:
                    return twin ^ phase
        twins.append(literal ^ phase)
        return literal

    def differ(self, a: int, b: int, conflicts: int) -> bool | None:
        pending = [a >> 1, b >> 1]
        while pending:
            node = pending.pop()
            if node not in self.encoded:
                self.encoded.add(node)
                kind, left, right = self.gates[node]
                if kind != SOURCE:
                    clauses = sat.and_clauses if kind == AND else sat.xor_clauses
                    self.solver.append_formula(clauses(*map(sat.dimacs, (2 * node, left, right))))
                    pending += (left >> 1, right >> 1)
        for one, zero in ((a, b), (b, a)):
            answer = sat.solve_within(self.solver, conflicts, [sat.dimacs(one), -sat.dimacs(zero)])
            if answer is not False:
                return answer
        return False

    def add_circuit(self, circuit: Circuit, inputs: Sequence[int]) -> list[int]:
        """The literals of its outputs."""
        literals = [FALSE] * len(circuit)
        for node, literal in zip(circuit.inputs.tolist(), inputs, strict=True):
            literals[node] = literal
        for node, kind in enumerate(circuit.kind.tolist()):
            if kind == Gate.ONE:
                literals[node] = TRUE
            elif kind == Gate.UNKNOWN:
                literals[node] = self.source(("unknown", circuit.net_names[node] or (self.merging, node)))
            elif kind >= Gate.BUF:
                shape, flip_in, flip_out = SHAPES[kind]
                operands = [literals[source] ^ flip_in for source in circuit.fanins(node)]
                literals[node] = reduce(partial(self.gate, shape), operands) ^ flip_out
        return [literals[node] for node in circuit.outputs.tolist()]


def _keys(names: Sequence[str], ports: int) -> list[tuple[str, bool, int]]:
    """A port and a flop may share a name, and so may two flops."""
    seen: Counter[tuple[str, bool]] = Counter()
    keys = []
    for column, name in enumerate(names):
        keys.append((name, column >= ports, seen[name, column >= ports]))
        seen[name, column >= ports] += 1
    return keys


def find_difference(a: Circuit, b: Circuit) -> Array | None:
    """None if `b` gives every output and next state of `a`; else values of `a`'s inputs that can differ.

    Ports, flops and X sources are matched by name. An input that either circuit holds is held in both;
    further inputs of `b`, and X sources, take any value. Masked outputs are compared too if both have them.
    """
    inputs = [_keys(circuit.input_names, circuit.primary_inputs) for circuit in (a, b)]
    outputs = [_keys(circuit.output_names, circuit.primary_outputs) for circuit in (a, b)]
    held: dict[Hashable, int] = {}
    for keys, circuit in zip(inputs, (a, b), strict=True):
        for key, value in zip(keys, circuit.held.tolist(), strict=True):
            if value in (0, 1) and held.setdefault(key, value) != value:
                raise InputError(f"the two circuits hold input '{key[0]}' at different values")
    with sat.new_solver() as solver:
        miter = _Miter(solver)
        sources = [[held[key] if key in held else miter.source(key) for key in keys] for keys in inputs]
        expected = miter.add_circuit(a, sources[0])
        miter.merging = True
        actual = dict(zip(outputs[1], miter.add_circuit(b, sources[1]), strict=True))
        for key, literal, observed in zip(outputs[0], expected, a.observed.tolist(), strict=True):
            if key not in actual and observed:
                raise InputError(f"{b.name} has no output '{key[0]}'", hint=suggest(key[0], b.output_names))
            if actual.get(key, literal) == literal:
                continue
            answer = miter.differ(literal, actual[key], _PROOF_CONFLICTS)
            if answer is None:
                raise SimulationError(
                    f"could not decide whether output '{key[0]}' is the same in both circuits"
                )
            if answer:
                true = set(solver.get_model())
                return np.array([sat.dimacs(source) in true for source in sources[0]], np.uint8)
    return None
