"""Netlists as `Circuit`s, with a fault site on each port and on each connected pin of the user's cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dftcore.digital.cells.expression import (
    FALSE,
    UNKNOWN,
    Expr,
    all_of,
    any_of,
    negate,
    pin,
    support,
)
from dftcore.digital.cells.library import STATE, Storage
from dftcore.digital.circuit.builder import CircuitBuilder
from dftcore.digital.circuit.model import Circuit, Gate, X
from dftcore.digital.netlist.model import Instance, Netlist
from dftcore.digital.netlist.wiring import Wiring, nets_in
from dftcore.errors import InputError, suggest
from dftcore.wording import first_few

LEVELS = (Gate.ZERO, Gate.ONE, Gate.UNKNOWN)
_LEAVES = dict(zip("01x", LEVELS, strict=True))
_GATES = {"and": (Gate.AND, Gate.NAND), "or": (Gate.OR, Gate.NOR), "xor": (Gate.XOR, Gate.XNOR)}


def site_name(instance: Instance, pin_name: str) -> str:
    return f"{instance.name}/{pin_name}"


def flop_name(instance: Instance) -> str:
    """The net that carries a flop's value; the instance's own name if none does."""
    return instance.pins.get(instance.cell.state_output() or "", instance.name)


def overridden(storage: Storage, value: Expr) -> Expr:
    """`value`, unless the pins "clear" and "preset" act. Both at once leave the bit unknown."""
    clear = FALSE if storage.clear == FALSE else pin("clear")
    preset = FALSE if storage.preset == FALSE else pin("preset")
    return any_of(all_of(any_of(value, preset), negate(clear)), all_of(clear, preset, UNKNOWN))


def check_held(wiring: Wiring, hold: Mapping[str, int]) -> dict[str, int]:
    """Input bits at 0, 1 or, where the tester cannot reach them, X. A bus's name stands for all its bits."""
    buses = {port.name: port.bits for port in wiring.netlist.ports if port.range}
    bits: dict[str, int] = {}
    for name, value in hold.items():
        names = buses.get(name, [name])
        if not all(map(wiring.is_input, names)):
            hint = suggest(name, wiring.inputs)
            raise InputError(f"'{name}' cannot be held: it is not an input", wiring.netlist.path, hint=hint)
        if value not in (0, 1, X):
            raise InputError(f"'{name}' cannot be held at {value!r}", hint="Give 0, 1 or X.")
        bits |= dict.fromkeys(names, value)
    return bits


class CellBuilder(CircuitBuilder):
    """A circuit builder that also takes cells' functions."""

    def function(self, term: Expr, nodes: Mapping[str, int], out: int | None = None) -> int:
        """Gates for a function whose pins are `nodes`. Without `out`, a lone pin is its own node."""
        inverts = term.op == "not"
        inner = term.args[0] if inverts else term
        if inner.op == "pin":
            if not inverts and out is None:
                return nodes[inner.name]
            return self.gate(Gate.NOT if inverts else Gate.BUF, (nodes[inner.name],), out)
        if not inner.args:
            return self.gate(_LEAVES[inner.op], (), out)
        op, parts = inner.op, inner.args
        if op != "xor" and 2 * sum(part.op == "not" or _all_inverted(part) for part in parts) > len(parts):
            op, parts, inverts = "or" if op == "and" else "and", tuple(map(negate, parts)), not inverts
        return self.gate(_GATES[op][inverts], [self.function(part, nodes) for part in parts], out)

    def bus(self, drivers: Sequence[tuple[int, int]], out: int) -> int:
        """A tri-state net from each driver's value and floating condition: X if it floats or they fight."""
        enables = [self.gate(Gate.NOT, (floats,)) for _, floats in drivers]
        ones = [self.gate(Gate.AND, (value, on)) for (value, _), on in zip(drivers, enables, strict=True)]
        zeros = [self.gate(Gate.NOR, driver) for driver in drivers]
        nodes = {"one": self.gate(Gate.OR, ones), "zero": self.gate(Gate.OR, zeros)}
        high, low = pin("one"), pin("zero")
        return self.function(
            any_of(all_of(high, negate(low)), all_of(UNKNOWN, any_of(high, negate(low)))), nodes, out
        )

    def port_site(self, wiring: Wiring, port: str, node: int | None, note: str = "") -> None:
        if port not in wiring.added_ports:
            self.site(port, node, note=note)

    def hidden(self, name: str, node: int) -> None:
        """Mark a node that matters though the tester cannot see it, so that its faults are not redundant."""
        self.output(name, node, observed=False)


def _all_inverted(term: Expr) -> bool:
    return term.op in ("and", "or") and all(part.op == "not" for part in term.args)


def lower(netlist: Netlist, hold: Mapping[str, int] | None = None) -> Circuit:
    """The netlist as if every flop could be loaded and read, and were clocked once.

    Clock ports, their buffers and the flops' clock pins are left out, as in a `.bench` file. Latches and
    black boxes give X.
    """
    wiring = Wiring(netlist)
    held = check_held(wiring, hold or {})
    builder = CellBuilder(netlist.name, netlist.path)
    builder.warnings += netlist.warnings
    clock_pins, clock_nets = _clock_tree(wiring)
    for net, level in wiring.constants.items():
        builder.gate(LEVELS[level], (), builder.net(net))
    for name in wiring.inputs:
        if name not in clock_nets:
            builder.port_site(wiring, name, builder.input(name, held=held.get(name)))
    for name in wiring.outputs:
        builder.port_site(wiring, name, builder.output(name, builder.net(netlist.source(name))))
    buses: dict[str, list[tuple[int, int]]] = {}
    for instance in netlist.instances.values():
        cell = instance.cell
        if not (cell.outputs or cell.opaque_because) or (
            cell.repeater and (instance, cell.inputs[0]) in clock_pins
        ):
            continue
        nodes = {}
        for name in cell.inputs:
            net = instance.net(name)
            if (instance, name) in clock_pins:
                continue
            nodes[name] = builder.net(net)
            if name in instance.pins and not instance.added:
                nodes[name] = builder.pin(site_name(instance, name), nodes[name])
        if cell.is_flop:
            _flop(builder, instance, nodes)
        elif cell.storage or cell.opaque_because:
            for name, node in nodes.items():
                builder.hidden(site_name(instance, name), node)
            nodes[STATE] = builder.gate(Gate.UNKNOWN)
        for name, net in instance.driven():
            out = builder.net() if name in cell.three_state else builder.net(net)
            builder.function(cell.outputs[name] or UNKNOWN, nodes, out)
            if not instance.added:
                builder.site(site_name(instance, name), out)
            if name in cell.three_state:
                buses.setdefault(net, []).append((out, builder.function(cell.three_state[name], nodes)))
    for net, drivers in buses.items():
        builder.bus(drivers, builder.net(net))
    for net in sorted({instance.net(name) for instance, name in clock_pins} - clock_nets):
        builder.hidden(f"{net}:clock", builder.net(net))
    builder.warnings += unknown_sources(
        netlist, [entry for entry in wiring.latches if not entry.cell.is_clock_gate]
    )
    return builder.build()


def _flop(builder: CellBuilder, instance: Instance, nodes: dict[str, int]) -> None:
    storage = instance.cell.storage
    assert storage is not None
    nodes[STATE] = builder.net()
    roles = {role: term for role, term in storage.functions.items() if role != "clock" and term != FALSE}
    values = {role: builder.function(term, nodes) for role, term in {"data": FALSE, **roles}.items()}
    builder.flop(
        flop_name(instance), nodes[STATE], builder.function(overridden(storage, pin("data")), values)
    )


def _clock_tree(wiring: Wiring) -> tuple[set[tuple[Instance, str]], set[str]]:
    """The pins that only clock flops, directly or through buffers, and the nets with no other use."""
    pins: set[tuple[Instance, str]] = set()
    for flop in wiring.netlist.flops:
        storage = flop.cell.storage
        assert storage is not None
        others = (storage.data, storage.clear, storage.preset, *flop.cell.outputs.values())
        used = {name for term in others if term for name in support(term)}
        pins |= {(flop, name) for name in support(storage.clock) if name not in used and name != STATE}
    nets: set[str] = set()
    pending = {instance.net(name) for instance, name in pins}
    while pending:
        net = pending.pop()
        loads = (
            load for load in wiring.loads.get(net, ()) if load[0].cell.outputs or load[0].cell.opaque_because
        )
        if net in wiring.output_nets or not pins.issuperset(loads):
            continue
        driver = wiring.driver(net)
        if wiring.is_input(net):
            nets.add(net)
        elif driver and driver[0].cell.repeater and len(driver[0].cell.inputs) == 1:
            nets.add(net)
            pins.add((driver[0], driver[0].cell.inputs[0]))
            pending.update(nets_in(driver[0], *driver[0].cell.outputs.values()))
    return pins, nets


def unknown_sources(netlist: Netlist, latches: Sequence[Instance] = ()) -> list[str]:
    """Warnings that name the instances whose outputs are X."""
    boxes = [instance for instance in netlist.instances.values() if instance.cell.opaque_because]
    groups = {"latches are taken as X": [latch.name for latch in latches]}
    for box in boxes:
        groups.setdefault(f"{box.cell.name} gives X, as {box.cell.opaque_because}", []).append(box.name)
    return [f"{what}: {first_few(names, 8)}" for what, names in groups.items() if names]
