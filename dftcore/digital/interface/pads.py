"""Three-state, open-drain and bidirectional pads around the circuit of a tester cycle.

A pad shows the core's data while its driver is known to be on. The tester drives it only if the driver is
known to be off all through the cycle, after the clock pulse too, and otherwise releases it.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dftcore.digital.cells.expression import UNKNOWN, Expr, all_of, any_of, choose, negate, pin, support
from dftcore.digital.circuit.model import STEM, Array, Circuit, Gate, X
from dftcore.digital.interface.dual_rail import cone_of
from dftcore.digital.netlist.lowering import CellBuilder
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.netlist.wiring import Mode, Wiring
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.patterns import Pad, ScanTest, scan_test
from dftcore.digital.simulation.responses import node_values
from dftcore.digital.simulation.results import TestResult

_RELEASED, _BEHIND = ":released", ":behind"
_AGREED = any_of(all_of(pin("a"), pin("b")), all_of(UNKNOWN, any_of(pin("a"), pin("b"))))


def _driver_on(pad: Pad) -> Expr:
    """In terms of the core's outputs."""
    return all_of(*(pin(port) if level else negate(pin(port)) for port, level in pad.on_when.items()))


def stays_off(pad: Pad, mode: Mode) -> bool:
    """Whether the mode's constants keep the pad's driver off, whatever the flops hold."""
    source = mode.wiring.netlist.source
    return any(mode.value(source(port)) == 1 - level for port, level in pad.on_when.items())


def shift_levels(netlist: Netlist, scan: Scan, inputs: Sequence[str], pads: Sequence[Pad]) -> Array:
    """`ScanTest.shift` for these inputs: X for a pad whose driver may turn on in shift."""
    fixed = {port: level for port, level in scan.in_shift.items() if level != X}
    levels = {port: fixed.get(port, 0) for port in inputs}
    if pads:
        unsure = {*scan.clocks, *(chain.scan_in for chain in scan.chains), *(pad.to_core for pad in pads)}
        resting = {port: 0 for port in inputs if port not in unsure and port not in scan.in_shift}
        mode = Mode(Wiring(netlist), resting | fixed)
        levels |= {pad.to_core: X for pad in pads if pad.to_core and not stays_off(pad, mode)}
    return np.array([1 if port in scan.clocks else levels[port] for port in inputs], np.uint8)


def release_columns(circuit: Circuit) -> dict[str, int]:
    """For each input on a pad, the masked output of `with_pads` that is 0 while the tester may drive it."""
    names = enumerate(circuit.output_names[: circuit.primary_outputs])
    return {name.removesuffix(_RELEASED): column for column, name in names if name.endswith(_RELEASED)}


def level_column(circuit: Circuit, port: str) -> int:
    """The output column that has a port as the rest of the chip sees it: on the core's side of any pad."""
    names = circuit.output_names
    return names.index(port + _BEHIND if port + _BEHIND in names else port)


def padded_scan_test(netlist: Netlist, scan: Scan, result: TestResult, pads: Sequence[Pad]) -> ScanTest:
    """`scan_test` for stuck-at patterns that were made on `with_pads`."""
    test, circuit = scan_test(netlist, scan, result), result.faults.circuit
    if not pads:
        return test
    shift = shift_levels(netlist, scan, test.inputs, pads)
    columns = {port: column for port, column in release_columns(circuit).items() if port in test.inputs}
    if columns and test.patterns:
        released = node_values(circuit, result.patterns, circuit.outputs[list(columns.values())])
        places, drive = [test.inputs.index(port) for port in columns], test.drive[-test.patterns :, 0]
        drive[:, places] = np.where(released == 0, drive[:, places], X)
    return replace(test, shift=shift, pads=tuple(pads))


def with_pads(circuit: Circuit, pads: Sequence[Pad]) -> Circuit:
    """The circuit as a tester sees it through these pads, with the same faults and the same inputs.

    The pads' inputs become free if they were held at X. The pads themselves have no faults.
    """
    return _PaddedCircuit(circuit, pads).build() if pads else circuit


class _PaddedCircuit:
    def __init__(self, circuit: Circuit, pads: Sequence[Pad]) -> None:
        self.circuit, self.pads, self.builder = circuit, pads, CellBuilder(circuit.name)
        ports, ends = circuit.primary_inputs, circuit.primary_outputs
        self.inputs = dict(zip(circuit.input_names[:ports], circuit.inputs.tolist(), strict=False))
        self.outputs = dict(zip(circuit.output_names[:ends], circuit.outputs.tolist(), strict=False))
        self.captures = dict(
            zip(circuit.inputs[ports:].tolist(), circuit.outputs[ends:].tolist(), strict=True)
        )
        self.nets = [self.builder.net(name) for name in circuit.net_names]
        # What the tester applies, ahead of any fault on the port.
        self.applied = {node: self.builder.net() for node in circuit.inputs.tolist()}
        self.receivers = {self.inputs[pad.to_core]: pad for pad in pads if pad.to_core}
        self.cones = {
            node: set(cone_of(circuit, (self.outputs[port] for port in pad.on_when)))
            for node, pad in self.receivers.items()
        }

    def build(self) -> Circuit:
        circuit, builder, nets = self.circuit, self.builder, self.nets
        for node in np.flatnonzero(circuit.kind != Gate.INPUT).tolist():
            builder.gate(
                Gate(circuit.kind[node]), [nets[source] for source in circuit.fanins(node)], nets[node]
            )
        released = self._add_inputs()
        self._add_outputs()
        for port, net in released.items():
            builder.hidden(port + _RELEASED, net)
        for flop, (state, capture) in enumerate(self.captures.items(), -circuit.flops):
            name, held, observed = circuit.input_names[flop], circuit.held[flop], circuit.observed[flop]
            builder.flop(name, self.applied[state], nets[capture], held, observed)
        for node, number in zip(circuit.sites.node.tolist(), circuit.sites.pin.tolist(), strict=True):
            builder.site("", nets[node] if node >= 0 else None, number if node >= 0 else STEM)
        built = builder.build()
        return replace(built, sites=replace(circuit.sites, node=built.sites.node), warnings=circuit.warnings)

    def _add_inputs(self) -> dict[str, int]:
        """Returns, for each pad with an input, the net that tells the tester to release it."""
        circuit, builder = self.circuit, self.builder
        released = self._released()
        in_enables = set().union(*self.cones.values())
        for column, node in enumerate(circuit.inputs.tolist()):
            held, pad = int(circuit.held[column]), self.receivers.get(node)
            if pad and held == X:
                held = -1
            if column < circuit.primary_inputs:
                builder.input(circuit.input_names[column], self.applied[node], held)
            if pad is None:
                builder.gate(Gate.BUF, [self.applied[node]], self.nets[node])
            elif node in in_enables and not self.cones[node].isdisjoint(self.receivers):
                # Pads that turn each other on may form a loop.
                builder.gate(Gate.UNKNOWN, (), self.nets[node])
            else:
                # A fault that turns the driver on fights the tester; one that turns it off floats the pad.
                busy = builder.gate(Gate.OR, [released[node], self._is_on(pad, self.nets)])
                self._received(node, busy, self.nets[node])
        return {str(pad.to_core): released[node] for node, pad in self.receivers.items()}

    def _received(self, node: int, busy: int, out: int | None = None) -> int:
        nodes = {"busy": busy, "level": self.applied[node]}
        return self.builder.function(choose(pin("busy"), pin("level"), UNKNOWN), nodes, out)

    def _is_on(self, pad: Pad, nets: Sequence[int] | Mapping[int, int]) -> int:
        term = _driver_on(pad)
        return self.builder.function(term, {port: nets[self.outputs[port]] for port in support(term)})

    def _released(self) -> dict[int, int]:
        """From copies of the logic without faults, since the tester goes by the good chip."""
        circuit, builder, receivers = self.circuit, self.builder, self.receivers
        unknown = builder.gate(Gate.UNKNOWN)
        idle = {node: unknown for name, node in self.inputs.items() if name.endswith(":idle")}
        sources = self.applied | dict.fromkeys(receivers, unknown)
        plain = [node for node, cone in self.cones.items() if cone.isdisjoint([*receivers, *self.captures])]
        early = self._copy(set().union(*(self.cones[node] for node in plain)), sources | idle)
        sources |= {node: self._received(node, self._is_on(receivers[node], early)) for node in plain}
        needed = set().union(*self.cones.values())
        states = sorted(needed & self.captures.keys())
        after = self._copy(cone_of(circuit, (self.captures[state] for state in states)), sources)
        for state in states:
            sources[state] = builder.function(
                _AGREED, {"a": sources[state], "b": after[self.captures[state]]}
            )
        throughout = self._copy(needed, sources | idle)
        return {node: self._is_on(pad, throughout) for node, pad in receivers.items()}

    def _copy(self, nodes: Collection[int], sources: Mapping[int, int]) -> dict[int, int]:
        circuit, nets = self.circuit, dict(sources)
        for node in sorted(nodes):
            if node not in nets:
                nets[node] = self.builder.gate(
                    Gate(circuit.kind[node]), [nets[at] for at in circuit.fanins(node)]
                )
        return nets

    def _add_outputs(self) -> None:
        circuit, builder = self.circuit, self.builder
        senders = {pad.from_core: pad for pad in self.pads}
        behind = {}
        for column, name in enumerate(circuit.output_names[: circuit.primary_outputs]):
            net, pad = self.nets[circuit.outputs[column]], senders.get(name)
            if pad:
                behind[name + _BEHIND] = net
                nodes = {"on": self._is_on(pad, self.nets), "data": net}
                net = builder.function(choose(pin("on"), UNKNOWN, pin("data")), nodes)
            builder.output(name, net, bool(pad or circuit.observed[column]))
        for name, net in behind.items():
            builder.hidden(name, net)
