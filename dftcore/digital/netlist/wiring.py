"""Who drives what in a netlist, and what is left of its logic when some inputs are held."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

from dftcore.digital.cells.expression import (
    CONSTANTS,
    FALSE,
    TRUE,
    Expr,
    X,
    factor,
    substitute,
    support,
)
from dftcore.digital.cells.library import STATE
from dftcore.digital.netlist.model import CONSTANT_NETS, Instance, Netlist, Terminal

T = TypeVar("T")


def evaluate_lazily(
    root: str,
    known: dict[str, T],
    sources: Callable[[str], Iterable[str]],
    compute: Callable[[str], T],
    in_loop: T,
) -> T:
    """`compute` for a net after its sources, without recursion. A net in a loop reads as `in_loop`."""
    if root not in known:
        known[root] = in_loop
        path = [(root, iter(sources(root)))]
        while path:
            net, pending = path[-1]
            for source in pending:
                if source not in known:
                    known[source] = in_loop
                    path.append((source, iter(sources(source))))
                    break
            else:
                known[net] = compute(net)
                path.pop()
    return known[root]


def passes_signals(instance: Instance) -> bool:
    """True for gates and latches; flops and black boxes end a path."""
    return not (instance.cell.is_flop or instance.cell.opaque_because)


def nets_in(instance: Instance, *terms: Expr | None) -> list[str]:
    return [instance.net(name) for term in terms if term for name in support(term) if name != STATE]


class Wiring:
    """An index of a netlist, valid until that is edited."""

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.drivers = netlist.drivers()
        self.inputs, self.outputs = netlist.signal_ports()
        self.is_input = set(self.inputs).__contains__
        self.added_ports = {bit for port in netlist.ports if port.added for bit in port.bits}
        supplies = {net: level for net, level in netlist.supplies().items() if net not in self.drivers}
        self.constants = supplies | dict(zip(CONSTANT_NETS, (0, 1, X), strict=True))

    @cached_property
    def loads(self) -> dict[str, list[Terminal]]:
        return self.netlist.loads()

    @cached_property
    def output_nets(self) -> set[str]:
        return set(map(self.netlist.source, self.outputs))

    @cached_property
    def latches(self) -> list[Instance]:
        return [instance for instance in self.netlist.instances.values() if instance.cell.is_latch]

    def driver(self, net: str) -> Terminal | None:
        terminals = self.drivers.get(net, ())
        return terminals[0] if len(terminals) == 1 else None

    def sources(self, net: str) -> list[str]:
        """The nets that a net's gates or latch read."""
        drivers = (instance for instance, _ in self.drivers.get(net, ()) if passes_signals(instance))
        return [instance.net(name) for instance in drivers for name in instance.cell.inputs]

    def fan_in(self, nets: Iterable[str]) -> set[str]:
        return closure(nets, self.sources)

    def fan_out(self, nets: Iterable[str]) -> set[str]:
        def readers(net: str) -> Iterator[str]:
            for instance, _ in self.loads.get(net, ()):
                if passes_signals(instance):
                    yield from (driven for _, driven in instance.driven())

        return closure(nets, readers)

    def looped(self, latches: Iterable[Instance]) -> set[Instance]:
        """Those of `latches` that would close a combinational loop if all of them were open."""
        opened = set(latches)
        if not opened:
            return opened
        from scipy.sparse import coo_matrix, csgraph

        index = {net: number for number, net in enumerate(self.drivers)}
        edges = [
            (index[source], number)
            for net, number in index.items()
            if not self.drivers[net][0][0].cell.is_latch or self.drivers[net][0][0] in opened
            for source in self.sources(net)
            if source in index
        ]
        if not edges:
            return set()
        graph = coo_matrix(([1] * len(edges), tuple(zip(*edges, strict=True))), (len(index), len(index)))
        group = csgraph.connected_components(graph, connection="strong")[1]
        cyclic = {target for source, target in edges if group[source] == group[target]}
        return {latch for latch in opened if any(index[net] in cyclic for _, net in latch.driven())}


def closure(start: Iterable[str], step: Callable[[str], Iterable[str]]) -> set[str]:
    reached = set(start)
    pending = list(reached)
    while pending:
        fresh = set(step(pending.pop())) - reached
        reached |= fresh
        pending += fresh
    return reached


@cache
def _restrict(term: Expr, values: tuple[int, ...]) -> Expr:
    pairs = zip(support(term), values, strict=True)
    return factor(substitute(term, {name: CONSTANTS[value] for name, value in pairs if value != X}))


@dataclass(frozen=True)
class Path:
    """The one way that a signal takes, through gates whose other inputs are constant."""

    origin: str
    """The net at its start."""
    inverted: bool
    terminals: tuple[Terminal, ...]
    """The pins on the way, from the end backwards."""


class Mode:
    """The constants that follow from holding some nets. Flops and black boxes are unknown.

    A closed latch keeps its value from the mode `before`. With `steady`, a latch whose data is constant
    is taken to have been open at some time.
    """

    def __init__(
        self, wiring: Wiring, held: Mapping[str, int], before: Mode | None = None, steady: bool = False
    ) -> None:
        self.wiring, self.held, self._before, self._steady = wiring, held, before, steady
        self._values = {**wiring.constants, **held}
        self._paths: dict[str, tuple[Terminal, str, bool] | None] = {}

    def value(self, net: str) -> int:
        return evaluate_lazily(net, self._values, self.wiring.sources, self._compute, X)

    def _compute(self, net: str) -> int:
        values = set()
        for instance, output in self.wiring.drivers.get(net, ()):
            floats = self.evaluate(instance, instance.cell.three_state.get(output, FALSE))
            if floats != 1:
                function = instance.cell.outputs[output]
                values.add(X if floats == X or function is None else self.evaluate(instance, function))
        return values.pop() if len(values) == 1 else X

    def restrict(self, instance: Instance, term: Expr) -> Expr:
        """What is left of a function of an instance's pins."""
        names = support(term)
        return _restrict(
            term,
            tuple(
                self.state(instance) if name == STATE else self.value(instance.net(name)) for name in names
            ),
        )

    def evaluate(self, instance: Instance, term: Expr) -> int:
        rest = self.restrict(instance, term)
        return 1 if rest == TRUE else 0 if rest == FALSE else X

    def state(self, instance: Instance) -> int:
        storage = instance.cell.storage
        if storage is None or not storage.is_latch or STATE in support(storage.data):
            return X
        if self.evaluate(instance, storage.clear) or self.evaluate(instance, storage.preset):
            return X
        is_open, data = self.evaluate(instance, storage.clock), self.evaluate(instance, storage.data)
        if is_open == 1 or (is_open == X and self._steady):
            return data
        kept = self._before.state(instance) if self._before else X
        return kept if is_open == 0 or kept == data else X

    def live_sources(self, net: str) -> list[str]:
        """The nets that can still change this one through its gates; a latch's own bit is not followed."""
        if self.value(net) != X:
            return []
        found = []
        for instance, output in self.wiring.drivers.get(net, ()):
            if passes_signals(instance):
                terms = (instance.cell.outputs[output] or FALSE, instance.cell.three_state.get(output, FALSE))
                found += nets_in(instance, *(self.restrict(instance, term) for term in terms))
        return found

    def live_fan_in(self, nets: Iterable[str]) -> set[str]:
        return {net for net in closure(nets, self.live_sources) if self.value(net) == X}

    def trace(self, instance: Instance, term: Expr) -> Path | None:
        """Follow a function of an instance's pins back for as long as one input decides it."""
        step = self._deciding_pin(instance, term)
        if step is None:
            return None
        terminals, inverted = [], False
        while step:
            terminal, net, inverts = step
            if terminal[1]:
                terminals.append(terminal)
            inverted ^= inverts
            # A clock gate that feeds itself is the one loop that reading a netlist lets through.
            if len(terminals) > 2 * len(self.wiring.drivers) + 1:
                break
            if step := self._step(net):
                terminals.append(self.wiring.drivers[net][0])
        return Path(net, inverted, tuple(terminals))

    def trace_net(self, net: str) -> Path:
        step = self._step(net)
        if step is None:
            return Path(net, False, ())
        instance, output = self.wiring.drivers[net][0]
        path = self.trace(instance, instance.cell.outputs[output] or FALSE)
        assert path is not None
        return Path(path.origin, path.inverted, ((instance, output), *path.terminals))

    def _deciding_pin(self, instance: Instance, term: Expr) -> tuple[Terminal, str, bool] | None:
        rest = self.restrict(instance, term)
        names = support(rest)
        if STATE in names or len(set(map(instance.net, names))) != 1:
            return None
        low, high = (substitute(rest, dict.fromkeys(names, level)) for level in (FALSE, TRUE))
        if {low, high} != {FALSE, TRUE}:
            return None
        # Where several pins share the net, none of them decides alone.
        return (instance, names[0] * (len(names) == 1)), instance.net(names[0]), low == TRUE

    def _step(self, net: str) -> tuple[Terminal, str, bool] | None:
        if net not in self._paths:
            self._paths[net] = None
            if (driver := self.wiring.driver(net)) and passes_signals(driver[0]):
                instance, output = driver
                if not self.evaluate(instance, instance.cell.three_state.get(output, FALSE)):
                    self._paths[net] = self._deciding_pin(instance, instance.cell.outputs[output] or FALSE)
        return self._paths[net]
