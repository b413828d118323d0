"""The Boolean difference on BDDs: the set of all tests for a fault.

A signal is a pair of functions, "certainly 1" and "certainly 0", which are complements unless an X
reaches it.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial, reduce
from operator import and_, or_
from typing import Any, TypeVar

import numpy as np
from oxidd.bcdd import BCDDManager
from oxidd.util import DDMemoryError

from dftcore.digital.atpg.single_fault import StuckLine
from dftcore.digital.circuit.graph import SHAPES
from dftcore.digital.circuit.model import STEM, Array, Circuit, Gate, X
from dftcore.digital.kernels.layout import AND
from dftcore.digital.kernels.solver import FOUND, IMPOSSIBLE
from dftcore.errors import InputError

NODE_LIMIT = 2_000_000
MAX_NODE_LIMIT = 200_000_000
# The library recurses once per variable, on a stack of fixed size.
MAX_VARIABLES = 10_000

Bdd = Any
Signal = tuple[Bdd, Bdd]
Result = TypeVar("Result")


class NodeLimitError(InputError):
    """The BDDs of a circuit outgrew their limit."""


@dataclass(frozen=True)
class Function:
    """A Boolean function of a circuit's free inputs, as a sum of products."""

    cubes: tuple[dict[str, int], ...]
    complete: bool
    """False if there are more products than were asked for."""
    count: int
    """The patterns for which it is true."""
    inputs: int

    @property
    def share(self) -> str:
        if self.inputs <= 32:
            return f"{self.count} of {2**self.inputs} patterns"
        return f"{Decimal(self.count) / 2**self.inputs:.3g} of all 2^{self.inputs} patterns"

    def __str__(self) -> str:
        products = [" ".join(name + "'" * (1 - v) for name, v in cube.items()) or "1" for cube in self.cubes]
        return " + ".join(products if self.complete else [*products, "..."]) or "0"


def _and(a: Signal, b: Signal) -> Signal:
    return a[0] & b[0], a[1] | b[1]


def _xor(a: Signal, b: Signal) -> Signal:
    if a[0] == ~a[1] and b[0] == ~b[1]:
        one = a[0] ^ b[0]
        return one, ~one
    return a[0] & b[1] | a[1] & b[0], a[0] & b[0] | a[1] & b[1]


class BooleanDifference:
    def __init__(self, circuit: Circuit, node_limit: int | None = None) -> None:
        node_limit = NODE_LIMIT if node_limit is None else node_limit
        if not 1 <= node_limit <= MAX_NODE_LIMIT:
            raise InputError(f"the node limit must be from 1 to {MAX_NODE_LIMIT}")
        self.circuit, self.node_limit = circuit, node_limit
        self.columns = _variable_order(circuit)
        if len(self.columns) > MAX_VARIABLES:
            cause = f"{circuit.name} has {len(self.columns)} inputs, and BDDs take at most {MAX_VARIABLES}"
            raise NodeLimitError(cause, hint="Use the engine 'auto'.")
        self.manager = BCDDManager(node_limit, max(1024, min(node_limit // 4, 1 << 22)), 1)
        self.manager.add_vars(len(self.columns))
        true, false = self.manager.true(), self.manager.false()
        self.constants = ((false, true), (true, false), (false, false))
        self.observed = set(circuit.outputs[circuit.observed].tolist())
        self.variable = {int(circuit.inputs[column]): index for index, column in enumerate(self.columns)}
        self.signals: dict[int, Signal] = {}
        for node, held in zip(circuit.inputs.tolist(), circuit.held.tolist(), strict=True):
            if held >= 0:
                self.signals[node] = self.constants[held]
        for kind, value in ((Gate.ZERO, 0), (Gate.ONE, 1), (Gate.UNKNOWN, X)):
            self.signals |= dict.fromkeys(
                np.flatnonzero(circuit.kind == kind).tolist(), self.constants[value]
            )

    def _within_limit(self, work: Callable[..., Result], *arguments: Any) -> Result:
        for _ in range(2):
            try:
                return work(*arguments)
            except DDMemoryError:
                pass
            self.manager.gc()
        cause = f"the BDDs of {self.circuit.name} need more than {self.node_limit} nodes"
        raise NodeLimitError(cause, hint="Raise --node-limit, or use the engine 'auto', which needs no BDDs.")

    def _gate(self, node: int, operands: Sequence[Signal]) -> Signal:
        kind, flip_in, flip_out = SHAPES[self.circuit.kind[node]]
        inputs = [(signal[flip_in], signal[flip_in ^ 1]) for signal in operands]
        output = self._within_limit(reduce, _and if kind == AND else _xor, inputs)
        return output[flip_out], output[flip_out ^ 1]

    def _good(self, node: int) -> Signal:
        """Built on demand, so that one fault of a large circuit pays only for its own cones."""
        pending = [node]
        while pending:
            top = pending.pop()
            if top in self.signals:
                continue
            sources = self.circuit.fanins(top)
            if top in self.variable:
                one = self._within_limit(self.manager.var, self.variable[top])
                self.signals[top] = one, ~one
            elif missing := [source for source in sources if source not in self.signals]:
                pending += [top, *missing]
            else:
                self.signals[top] = self._gate(top, [self.signals[source] for source in sources])
        return self.signals[node]

    def _with_constant(self, line: StuckLine, value: int) -> dict[int, Signal]:
        """The outputs that change when the line is tied to a value."""
        assert line.node is not None
        changed: dict[int, Signal] = {}
        queue, queued = [line.node], {line.node}
        while queue:
            node = heapq.heappop(queue)
            if node == line.node and line.pin == STEM:
                signal = self.constants[value]
            else:
                operands = [changed.get(source) or self._good(source) for source in self.circuit.fanins(node)]
                if node == line.node:
                    operands[line.pin] = self.constants[value]
                signal = self._gate(node, operands)
            if signal != self._good(node):
                changed[node] = signal
                for reader in set(self.circuit.readers[node]) - queued:
                    queued.add(reader)
                    heapq.heappush(queue, reader)
        return {node: signal for node, signal in changed.items() if node in self.observed}

    def _differences(self, left: dict[int, Signal], right: dict[int, Signal], where: Bdd) -> Iterator[Bdd]:
        """Per output: true where it is certain to differ between two versions of the circuit."""
        for node in sorted(left.keys() | right.keys()):
            pair = left.get(node) or self._good(node), right.get(node) or self._good(node)
            yield self._within_limit(and_, where, self._within_limit(_xor, *pair)[0])

    def _sum(self, terms: Iterable[Bdd]) -> Bdd:
        return reduce(partial(self._within_limit, or_), terms, self.manager.false())

    def difference(self, line: StuckLine) -> Bdd:
        """df/dh = f(h=0) xor f(h=1), summed over the outputs."""
        halves = self._with_constant(line, 0), self._with_constant(line, 1)
        return self._sum(self._differences(*halves, self.manager.true()))

    def _tests_by_output(self, line: StuckLine) -> Iterable[Bdd]:
        needs = list(line.needs)
        if line.node is not None:
            needs.append((line.source(self.circuit), line.value ^ 1))
        active = self._within_limit(reduce, and_, [self._good(node)[value ^ 1] for node, value in needs])
        if line.node is None or not active.satisfiable():
            return [active]
        # Where h has its good value, the other half of the difference is the good circuit itself.
        return self._differences(self._with_constant(line, line.value), {}, active)

    def tests(self, line: StuckLine) -> Bdd:
        """h df/dh for h stuck at 0, h' df/dh for h stuck at 1."""
        return self._sum(self._tests_by_output(line))

    def find(self, line: StuckLine) -> tuple[int, Array | None]:
        """The outcome, and a test with X for the inputs that do not matter."""
        for tests in self._tests_by_output(line):
            if tests.satisfiable():
                test = np.full(len(self.circuit.inputs), X, np.uint8)
                test[self.columns] = [X if value is None else value for value in tests.pick_cube()]
                return FOUND, test
        return IMPOSSIBLE, None

    def describe(self, function: Bdd, most: int) -> Function:
        """An irredundant sum of prime products, or the first `most` of them."""
        cubes, complete = self._within_limit(self._cover, function, most)
        by_column = sorted(
            sorted((self.columns[index], value) for index, value in cube.items()) for cube in cubes
        )
        named = tuple(
            {self.circuit.input_names[column]: value for column, value in cube} for cube in by_column
        )
        return Function(named, complete, function.sat_count(len(self.columns)), len(self.columns))

    def _product(self, cube: dict[int, int]) -> Bdd:
        product = self.manager.true()
        for index in sorted(cube, reverse=True):
            product &= self.manager.var(index) if cube[index] else self.manager.not_var(index)
        return product

    def _cover(self, function: Bdd, most: int) -> tuple[list[dict[int, int]], bool]:
        cubes: list[dict[int, int]] = []
        rest = function
        while rest.satisfiable() and len(cubes) < most:
            cube = {index: int(value) for index, value in enumerate(rest.pick_cube()) if value is not None}
            for index in list(cube):
                wider = {other: value for other, value in cube.items() if other != index}
                if self._product(wider).imp(function).valid():
                    cube = wider
            cubes.append(cube)
            rest &= ~self._product(cube)
        for cube in cubes.copy():
            others = [self._product(other) for other in cubes if other is not cube]
            if others and self._product(cube).imp(reduce(or_, others)).valid():
                cubes.remove(cube)
        return cubes, not rest.satisfiable()


def _variable_order(circuit: Circuit) -> list[int]:
    """The free inputs' columns, interleaved: a walk from each output puts a new input after the last one met.

    The walks are depth first, and take the deepest outputs and branches first.
    """
    depth = [0] * len(circuit)
    for node in range(len(circuit)):
        depth[node] = 1 + max((depth[source] for source in circuit.fanins(node)), default=0)
    column = {int(circuit.inputs[free]): int(free) for free in np.flatnonzero(circuit.held < 0)}
    following: dict[int | None, int | None] = {None: None}
    # Per node that has been met: the walk that met it last, and the input at which its cone ended.
    met: dict[int, tuple[int, int | None]] = {}
    for root in [*sorted(circuit.outputs.tolist(), key=depth.__getitem__, reverse=True), *column]:
        last: int | None = None
        pending = [(root, False)]
        while pending:
            node, finished = pending.pop()
            if finished:
                met[node] = root, last
            elif node in met:
                if met[node][0] != root:
                    last = met[node][1]
                    met[node] = root, last
            else:
                if node in column:
                    following[node], following[last], last = following[last], node, node
                sources = sorted(circuit.fanins(node), key=depth.__getitem__)
                pending += [(node, True), *((source, False) for source in sources)]
    order, last = [], None
    while (last := following[last]) is not None:
        order.append(column[last])
    return order
