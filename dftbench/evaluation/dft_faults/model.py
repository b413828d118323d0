"""The test logic between its pads and the core, as one machine whose faults are those of the test logic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dftcore.digital.cells.expression import support
from dftcore.digital.cells.generic import primitive
from dftcore.digital.netlist.model import CONSTANT_NETS, HIGH, Instance, Netlist, NetlistPort
from dftcore.digital.scan.description import Scan
from dftcore.digital.sequential.machine import SequentialMachine, sequential_machine
from hdl.description.names import legal_names

PAD_IN, PAD_OUT, PAD_ENABLE = "__pad_in", "__pad_out", "__pad_oe"
GLITCHING = "core:glitching"
"""An input of the machine alone. While it is 1, all inputs of the core are X."""
_CORE = "core__"


def chip_machine(logic: Netlist, core: Netlist | None, probes: Sequence[str]) -> SequentialMachine:
    """Without `core`, its outputs are X. `probes` are outputs of the test logic to keep.

    A pad's input has the name of its pin, with `PIN:drive` beside it if the tester can let go of it. Its
    outputs are `PIN:high` and `PIN:low`, which tell how the chip drives it, and `PIN:level`, which is X
    where the chip does not.
    """
    chip = logic.copy()
    ports = {port.name: port for port in logic.ports}
    inputs, outputs = [GLITCHING], list(probes)

    def gate(kind: str, out: str, *nets: str) -> None:
        cell = primitive(kind, len(nets))
        name = f"wrapper {len(chip.instances)}"
        pins = dict(zip(cell.inputs, map(chip.source, nets), strict=True))
        chip.instances[name] = Instance(name, cell, {**pins, "Y": out}, added=True)

    for name, port in ports.items():
        pin = name.removesuffix(PAD_IN).removesuffix(PAD_OUT)
        if name.endswith(PAD_OUT):
            enable = pin + PAD_ENABLE if pin + PAD_ENABLE in ports else HIGH
            gate("not", f"{pin}:inverse", name)
            gate("and", f"{pin}:high", name, enable)
            gate("and", f"{pin}:low", f"{pin}:inverse", enable)
            gate("bufif1", f"{pin}:level", name, enable)
            outputs += [f"{pin}:high", f"{pin}:low", f"{pin}:level"]
            if pin + PAD_IN in ports:
                gate("bufif1", pin + PAD_IN, name, enable)
                gate("bufif1", pin + PAD_IN, pin, f"{pin}:drive")
                inputs += [pin, f"{pin}:drive"]
        elif name.endswith(PAD_IN):
            if pin + PAD_OUT not in ports:
                gate("buf", name, pin)
                inputs.append(pin)
        elif port.direction == "input" and not name.startswith(_CORE):
            inputs += port.bits
    if core:
        for instance in core.instances.values():
            pins = {pin: _in_core(net) for pin, net in instance.pins.items()}
            name = _in_core(instance.name)
            chip.instances[name] = replace(instance, name=name, pins=pins, added=True)
        names = legal_names(port.name for port in core.ports)
        for port in (each for each in core.ports if each.direction != "inout"):
            for inner, outer in zip(port.bits, ports[_CORE + names[port.name]].bits, strict=True):
                if port.direction == "input":
                    gate("bufif0", _in_core(inner), outer, GLITCHING)
                else:
                    gate("buf", outer, _in_core(core.source(inner)))
    chip.ports = [NetlistPort(name, "input", added=True) for name in inputs]
    chip.ports += [NetlistPort(name, "output", added=True) for name in outputs]
    return sequential_machine(chip)


def without_races(core: Netlist, scan: Scan | None) -> Netlist:
    """The core, in which each cell whose state a race could decide is X.

    Those are the latches that no clock opens, and each flop whose clock or reset is made of several signals.
    Such a cell in a chain is known while scan controls those signals: in test mode, or else in shift.
    """
    drivers = {net: each for each in core.instances.values() for _, net in each.driven()}

    def origin(net: str) -> str | None:
        """The one port, stored bit or constant that a net follows; None if it is made of several."""
        while (driver := drivers.get(net := core.source(net))) and not driver.cell.storage:
            nets = {driver.net(pin) for pin in driver.cell.inputs}.difference(CONSTANT_NETS)
            if len(nets) != 1:
                return None if nets else net
            net = nets.pop()
        return net

    def races(instance: Instance) -> bool:
        cell, origins = instance.cell, {origin(instance.net(pin)) for pin in _controls(instance)}
        if cell.is_latch and not (cell.is_clock_gate or instance.added):
            # Only a clock is sure to move in a cycle of its own.
            return not (scan and origins.issubset(scan.clocks))
        return None in origins

    racing = [each for each in core.instances.values() if races(each)]
    if not racing:
        return core
    steady, scanned = core.copy(), {cell.instance for cell in scan.cells} if scan else set()
    added = {bit for port in core.ports if port.added for bit in port.bits}
    test_mode = {port: level for port, level in scan.held.items() if port in added} if scan else {}
    for instance in racing:
        del steady.instances[instance.name]
        if scan and (instance.added or instance.name in scanned):
            pins = dict(instance.pins)
            for pin in sorted(_controls(instance)):
                for port, level in (test_mode or scan.enables).items():
                    name, cell = f"{instance.name} {pin} under {port}", primitive(f"bufif{level}", 2)
                    links = dict(zip(cell.inputs, (pins[pin], port), strict=True))
                    steady.instances[name], pins[pin] = Instance(name, cell, {**links, "Y": name}), name
            steady.instances[instance.name] = replace(instance, pins=pins)
    return steady


def _controls(instance: Instance) -> set[str]:
    """The connected pins that clock, clear or preset a cell."""
    storage = instance.cell.storage
    terms = (storage.clock, storage.clear, storage.preset) if storage else ()
    return {pin for term in terms for pin in support(term) if pin in instance.pins}


def _in_core(name: str) -> str:
    return name if name in CONSTANT_NETS else f"core {name}"
