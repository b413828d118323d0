"""A netlist with its clocks, resets and latches, as the sequential fault simulator takes it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from dftcore.digital.cells.expression import UNKNOWN
from dftcore.digital.cells.library import STATE
from dftcore.digital.circuit.graph import SHAPES
from dftcore.digital.circuit.model import Array, Circuit, Gate
from dftcore.digital.faults.sites import StuckAtFaults
from dftcore.digital.kernels.layout import AND
from dftcore.digital.netlist.lowering import LEVELS, CellBuilder, site_name
from dftcore.digital.netlist.model import CONSTANT_NETS, Instance, Netlist
from dftcore.digital.sequential.kernel import STORED

_FALSE, _TRUE = 0, 1


@dataclass(frozen=True, eq=False)
class SequentialMachine:
    """Nodes are the constant 0, the inputs, the stored bits, the constant X, and then gates in order."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    cells: tuple[str, ...]
    """The flip-flops and latches."""
    faults: StuckAtFaults
    """On every port and connected pin that is not marked as added, clock pins included."""
    gates: Array
    """Per node, the two literals of which it is the AND."""
    storage: Array
    responses: Array
    """The literal of each output."""
    fault_literals: Array
    """Per collapsed fault, under its number: the literal that it holds at 1."""

    @property
    def first_gate(self) -> int:
        return len(self.inputs) + len(self.cells) + 2

    @cached_property
    def fanout(self) -> tuple[Array, Array]:
        """Where each node's readers start, and the readers. Storage cells are numbered after the nodes."""
        nodes, first = len(self.gates), self.first_gate
        sources = np.append(self.gates[first:], self.storage[:, :STORED]) >> 1
        readers = np.append(np.arange(first, nodes).repeat(2), nodes + np.arange(len(self.cells)).repeat(4))
        starts = np.append(0, np.cumsum(np.bincount(sources, minlength=nodes)))
        return starts.astype(np.int32), readers[np.argsort(sources, kind="stable")].astype(np.int32)

    def cells_reached(self, fault: int) -> list[int]:
        """The storage cells that a fault reaches through gates alone."""
        (starts, readers), nodes = self.fanout, len(self.gates)
        pending, reached = [int(self.fault_literals[fault]) >> 1], set[int]()
        while pending:
            node = pending.pop()
            fresh = set(readers[starts[node] : starts[node + 1]].tolist()) - reached
            reached |= fresh
            pending += [each for each in fresh if each < nodes]
        return sorted(each - nodes for each in reached if each >= nodes)


def sequential_machine(netlist: Netlist) -> SequentialMachine:
    """Black boxes, undriven nets and three-state nets that float or fight are X."""
    inputs, outputs = netlist.signal_ports()
    cells = [each for each in netlist.instances.values() if each.cell.storage]
    circuit = _between_storage(netlist, inputs, outputs)
    faults = StuckAtFaults(circuit)
    sites = circuit.sites.node[faults.collapsed >> 1]
    gates, literal = _and_gates(circuit, set(sites.tolist()))
    ends = literal[circuit.outputs]
    storage = np.column_stack(
        [
            ends[len(outputs) :].reshape(-1, 4),
            1 + len(inputs) + np.arange(len(cells)),
            [each.cell.is_latch for each in cells],
        ]
    )
    held = np.zeros(2 * len(circuit.sites), np.int32)
    held[faults.collapsed] = literal[sites] ^ (faults.collapsed & 1) ^ 1
    names = tuple(each.name for each in cells)
    return SequentialMachine(
        tuple(inputs),
        tuple(outputs),
        names,
        faults,
        gates,
        storage.astype(np.int32),
        ends[: len(outputs)],
        held,
    )


def _between_storage(netlist: Netlist, inputs: list[str], outputs: list[str]) -> Circuit:
    """The logic, with one more input for each stored bit and four more outputs for what controls it."""
    builder = CellBuilder(netlist.name, netlist.path)
    added = {bit for port in netlist.ports if port.added for bit in port.bits}
    for net, level in (dict(zip(CONSTANT_NETS, range(3), strict=True)) | netlist.supply_ports()).items():
        builder.gate(LEVELS[level], (), builder.net(net))
    ports = [(name, builder.input(name)) for name in inputs]
    ports += [(name, builder.output(name, builder.net(netlist.source(name)))) for name in outputs]
    for name, node in ports:
        if name not in added:
            builder.site(name, node)
    buses: dict[str, list[tuple[int, int]]] = {}
    for instance in netlist.instances.values():
        _add_cell(builder, instance, buses)
    for net, drivers in buses.items():
        builder.bus(drivers, builder.net(net))
    return builder.build()


def _add_cell(builder: CellBuilder, instance: Instance, buses: dict[str, list[tuple[int, int]]]) -> None:
    cell = instance.cell
    nodes = {name: builder.net(instance.net(name)) for name in cell.inputs}
    if not instance.added:
        connected = (name for name in cell.inputs if name in instance.pins)
        nodes |= {name: builder.pin(site_name(instance, name), nodes[name]) for name in connected}
    if cell.storage:
        nodes[STATE] = builder.input(instance.name, builder.net())
        for role, term in cell.storage.functions.items():
            builder.output(f"{instance.name}:{role}", builder.function(term, nodes))
    for name, net in instance.driven():
        floats = cell.three_state.get(name)
        function = UNKNOWN if cell.opaque_because else cell.outputs[name] or UNKNOWN
        out = builder.function(function, nodes, builder.net("" if floats else net))
        if floats:
            buses.setdefault(net, []).append((out, builder.function(floats, nodes)))
        if not instance.added:
            builder.site(site_name(instance, name), out)


def _and_gates(circuit: Circuit, faulty: set[int]) -> tuple[Array, Array]:
    """The gates, and each circuit node's literal. A buffer becomes a gate only if a fault sits on it."""
    gates = [(_FALSE, _FALSE)] * (len(circuit.inputs) + 2)
    constants = {Gate.ZERO: _FALSE, Gate.ONE: _TRUE, Gate.UNKNOWN: 2 * len(gates) - 2}
    sources = {node: 2 * column + 2 for column, node in enumerate(circuit.inputs.tolist())}

    def both(a: int, b: int) -> int:
        gates.append((a, b))
        return 2 * len(gates) - 2

    def differ(a: int, b: int) -> int:
        return both(both(a, b) ^ 1, both(a ^ 1, b ^ 1) ^ 1)

    literal: list[int] = []
    start, fanin = circuit.fanin_start.tolist(), circuit.fanin.tolist()
    for node, gate in enumerate(circuit.kind.tolist()):
        operands = [literal[each] for each in fanin[start[node] : start[node + 1]]]
        if operands:
            kind, flip_in, flip_out = SHAPES[gate]
            out = reduce(both if kind == AND else differ, [each ^ flip_in for each in operands]) ^ flip_out
        else:
            out = sources[node] if gate == Gate.INPUT else constants[gate]
        literal.append(both(out, _TRUE) if node in faulty and len(operands) < 2 else out)
    return np.array(gates, np.int32), np.array(literal, np.int32)
