"""Bounded model checking in dual rail: a circuit over several cycles, asked for one set of outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dftcore.digital.circuit.formula import TRUE, Formula
from dftcore.digital.circuit.model import Array, Circuit, Gate, X
from dftcore.digital.interface.dual_rail import CONSTANT_RAILS, Rails, cone_of, either, gate_rails, opposed

_Frame = dict[int, Rails]


@dataclass(frozen=True)
class Question:
    """In columns of the circuit."""

    outputs: tuple[int, ...]
    """That get levels in the hold cycle."""
    capture: int | None
    """The input that is known in the hold cycle only."""
    places: tuple[int, ...]
    """The outputs at which it may be seen, in the last cycle."""
    leading: tuple[int, ...]
    """Flops, counted from the first, whose firing in the hold cycle must not change the levels either."""


class Unrolling:
    """With `loaded` the tester chooses the first state; otherwise it is X. Cycles are added as needed."""

    def __init__(self, circuit: Circuit, question: Question, loaded: bool) -> None:
        self.circuit, self.question, self.formula = circuit, question, Formula()
        self._loaded = loaded
        ends = circuit.outputs[[*question.outputs, *question.places]].tolist()
        cone = cone_of(circuit, ends, through_flops=not loaded or bool(question.leading))
        self._gates = [(node, Gate(circuit.kind[node]), circuit.fanins(node)) for node in cone]
        self._gates = [gate for gate in self._gates if gate[1] != Gate.INPUT]
        self._columns = np.flatnonzero(np.isin(circuit.inputs, cone)).tolist()
        # The first copy never knows the captured input. The others have it at 0 and at 1 in the hold cycle.
        self._copies = (X,) if question.capture is None else (X, 0, 1)
        self._frames: list[list[_Frame]] = []
        self._shown: list[list[_Frame]] = []
        self.cycle_size = max(1, len(cone)) * (len(self._copies) + bool(question.leading))
        self._seen: list[int] = []

    def _input(self, cycle: int, column: int) -> int:
        return self.formula.variable(("input", cycle, column))

    def _is_hold(self, cycle: int) -> int:
        return self.formula.variable(("hold", cycle))

    def _source(self, cycle: int, copy: int, column: int) -> Rails:
        circuit = self.circuit
        flop = column - circuit.primary_inputs
        if flop >= 0 and cycle:
            return self._frames[cycle - 1][copy][circuit.outputs[circuit.primary_outputs + flop]]
        if column == self.question.capture:
            return either(
                self.formula, self._is_hold(cycle), CONSTANT_RAILS[X], CONSTANT_RAILS[self._copies[copy]]
            )
        if flop >= 0 and not self._loaded:
            return CONSTANT_RAILS[X]
        if circuit.held[column] >= 0:
            return CONSTANT_RAILS[circuit.held[column]]
        return -self._input(cycle, column), self._input(cycle, column)

    def _evaluated(self, frame: _Frame, like: _Frame | None = None) -> _Frame:
        """Completes a frame that has its inputs. Gates whose inputs are as in `like` are taken from there."""
        for node, kind, sources in self._gates:
            inputs = [frame[source] for source in sources]
            if like and inputs == [like[source] for source in sources]:
                frame[node] = like[node]
            else:
                frame[node] = gate_rails(self.formula, kind, inputs)
        return frame

    def _add_cycle(self) -> None:
        circuit, formula, cycle = self.circuit, self.formula, len(self._frames)
        frames: list[_Frame] = []
        for copy in range(len(self._copies)):
            inputs = {int(circuit.inputs[at]): self._source(cycle, copy, at) for at in self._columns}
            frames.append(self._evaluated(inputs, frames[0] if frames else None))
        self._frames.append(frames)
        self._shown.append(frames[:1])
        if self.question.leading:
            between = dict(frames[0])
            for flop in self.question.leading:
                if (state := int(circuit.inputs[circuit.primary_inputs + flop])) in between:
                    between[state] = frames[0][circuit.outputs[circuit.primary_outputs + flop]]
            self._shown[-1].append(self._evaluated(between, frames[0]))
        for earlier in range(cycle):
            formula.require([-self._is_hold(earlier), -self._is_hold(cycle)])
        places = circuit.outputs[list(self.question.places)].tolist()
        self._seen.append(formula.any_of([opposed(formula, frames[1][at], frames[2][at]) for at in places]))

    def solve(
        self,
        length: int,
        outputs: Mapping[int, int],
        inputs: Mapping[int, int],
        resting: Mapping[int, int],
        conflicts: int,
    ) -> tuple[Array, int] | None:
        """Input columns for that many cycles, X where they do not matter, and the hold cycle.

        `outputs` and `inputs` have their levels in the hold cycle, and the inputs `resting` from then on.
        """
        while len(self._frames) < length:
            self._add_cycle()
        formula, last = self.formula, length - 1
        holds: Sequence[int] = [last] if self.question.capture is None else range(length)
        goals = [formula.any_of([self._is_hold(cycle) for cycle in holds])]
        goals.append(TRUE if self.question.capture is None else self._seen[last])
        for cycle in holds:
            terms = [
                frame[self.circuit.outputs[column]][level]
                for frame in self._shown[cycle]
                for column, level in outputs.items()
            ]
            terms += [self._source(cycle, 0, column)[level] for column, level in inputs.items()]
            for later in range(cycle, length):
                terms += [self._source(later, 0, column)[level] for column, level in resting.items()]
            goals.append(formula.any_of([-self._is_hold(cycle), formula.all_of(terms)]))
        if not formula.can_be_true(formula.all_of(goals), conflicts):
            return None
        true = formula.solution()
        rows = np.full((length, len(self.circuit.inputs)), X, np.uint8)
        for cycle in range(length):
            for column in self._columns:
                rows[cycle, column] = self._input(cycle, column) in true
        return rows, next(cycle for cycle in holds if self._is_hold(cycle) in true)
