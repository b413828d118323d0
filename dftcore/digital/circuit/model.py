"""The flat, combinational, full-scan view of a design that every digital engine works on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dftcore.errors import InputError, suggest

Array = NDArray[Any]

X = 2
"""The unknown value, beside 0 and 1, in patterns and responses."""

STEM = -1
"""In place of a pin number: the site is the node's output."""

CREDIT_BITS = {"sa0": 1, "sa1": 2, "str": 4, "stf": 8}


class Gate(IntEnum):
    INPUT = 0
    ZERO = 1
    ONE = 2
    UNKNOWN = 3
    BUF = 4
    NOT = 5
    AND = 6
    NAND = 7
    OR = 8
    NOR = 9
    XOR = 10
    XNOR = 11


@dataclass(frozen=True, eq=False)
class Sites:
    """The places where faults sit. `node` is -1 for a site that is listed but not modelled."""

    names: Sequence[str]
    node: Array
    pin: Array
    credit: Array
    """CREDIT_BITS of the faults that the chain test detects."""
    notes: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.node)


@dataclass(frozen=True, eq=False)
class Circuit:
    """Gates in topological order: a node reads only nodes with lower numbers.

    A pattern has a column per entry of `inputs`, a response one per entry of `outputs`. Primary
    inputs and outputs come first; the last `flops` of each are the scan flops, in the same order.
    Every output is a buffer of its own that nothing reads.
    """

    name: str
    kind: Array
    fanin_start: Array
    fanin: Array
    net_names: Sequence[str]
    """Per node; empty for logic that the user did not name."""
    inputs: Array
    input_names: tuple[str, ...]
    held: Array
    """Per input: the 0 or 1 that a constraint holds it at, X if it cannot be set, or -1 if it is free."""
    outputs: Array
    output_names: tuple[str, ...]
    observed: Array
    """Per output: False if the tester cannot compare it."""
    flops: int
    sites: Sites
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.kind)

    def fanins(self, node: int) -> list[int]:
        return self.fanin[self.fanin_start[node] : self.fanin_start[node + 1]].tolist()

    @property
    def primary_inputs(self) -> int:
        return len(self.inputs) - self.flops

    @property
    def primary_outputs(self) -> int:
        return len(self.outputs) - self.flops

    @property
    def gates(self) -> int:
        return int(np.count_nonzero(self.kind >= Gate.BUF)) - len(self.outputs)

    @property
    def pins(self) -> int:
        """The inputs of all gates."""
        return len(self.fanin) - len(self.outputs)

    @cached_property
    def readers(self) -> list[list[int]]:
        """Per node, the nodes that read it, once for each pin."""
        readers: list[list[int]] = [[] for _ in range(len(self))]
        owners = np.repeat(np.arange(len(self)), np.diff(self.fanin_start))
        for source, owner in zip(self.fanin.tolist(), owners.tolist(), strict=True):
            readers[source].append(owner)
        return readers

    @cached_property
    def _nodes_by_name(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.net_names) if name}

    def node(self, net: str) -> int:
        """The node that drives a named net."""
        if net not in self._nodes_by_name:
            raise InputError(f"{self.name} has no net '{net}'", hint=suggest(net, self._nodes_by_name))
        return self._nodes_by_name[net]

    def constrained(self, hold: Mapping[str, int] | None = None, mask: Iterable[str] = ()) -> Circuit:
        """The same circuit with more inputs held (at 0, 1 or X) and more outputs masked."""
        held, observed = self.held.copy(), self.observed.copy()
        for name, value in (hold or {}).items():
            if value not in (0, 1, X):
                raise InputError(f"input '{name}' cannot be held at {value!r}", hint="Give 0, 1 or X.")
            held[self._columns(name, self.input_names, "input")] = value
        for name in mask:
            # A flop that drives an output has the same name, and is still seen through its chain.
            columns = self._columns(name, self.output_names, "output")
            observed[[each for each in columns if each < self.primary_outputs] or columns] = False
        return replace(self, held=held, observed=observed)

    def _columns(self, name: str, names: Sequence[str], what: str) -> list[int]:
        if name not in names:
            raise InputError(f"{self.name} has no {what} '{name}'", hint=suggest(name, names))
        return [column for column, other in enumerate(names) if other == name]
