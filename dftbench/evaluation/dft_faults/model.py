"""The test logic between its pads and the core, as one machine whose faults are those of the test logic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dftcore.digital.cells.expression import support
from dftcore.digital.cells.generic import primitive
from dftcore.digital.netlist.model import CONSTANT_NETS, HIGH, Instance, Netlist, NetlistPort
from dftcore.digital.sequential.machine import SequentialMachine, sequential_machine
from hdl.description.names import legal_names

PAD_IN, PAD_OUT, PAD_ENABLE = "__pad_in", "__pad_out", "__pad_oe"
_CORE = "core__"


def chip_machine(logic: Netlist, core: Netlist | None, probes: Sequence[str]) -> SequentialMachine:
    """Without `core`, its outputs are X. `probes` are outputs of the test logic to keep.

    A pad's input has the name of its pin, with `PIN:drive` beside it if the tester can let go of it. Its
    outputs are `PIN:high` and `PIN:low`, which tell how the chip drives it, and `PIN:level`, which is X
    where the chip does not.
    """
    chip = logic.copy()
    ports = {port.name: port for port in logic.ports}
    inputs, outputs = [], list(probes)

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
                    gate("buf", _in_core(inner), outer)
                else:
                    gate("buf", outer, _in_core(core.source(inner)))
    chip.ports = [NetlistPort(name, "input", added=True) for name in inputs]
    chip.ports += [NetlistPort(name, "output", added=True) for name in outputs]
    return sequential_machine(chip)


def without_racing_storage(core: Netlist) -> Netlist:
    """The core without the cells whose state a race could decide, so that their outputs are X.

    Those are its own latches, and each flop whose clock or reset is made of several signals and may glitch.
    """
    drivers = {net: each for each in core.instances.values() for _, net in each.driven()}

    def is_clean(net: str) -> bool:
        driver = drivers.get(core.source(net))
        while driver and not driver.cell.storage:
            nets = {driver.net(pin) for pin in driver.cell.inputs}.difference(CONSTANT_NETS)
            if len(nets) > 1:
                return False
            driver = drivers.get(core.source(nets.pop())) if nets else None
        return True

    def races(instance: Instance) -> bool:
        cell = instance.cell
        if cell.storage is None:
            return False
        if cell.is_latch and not (cell.is_clock_gate or instance.added):
            return True
        terms = cell.storage.clock, cell.storage.clear, cell.storage.preset
        return not all(is_clean(instance.net(pin)) for term in terms for pin in support(term))

    kept = {name: each for name, each in core.instances.items() if not races(each)}
    return core if len(kept) == len(core.instances) else replace(core, instances=kept)


def _in_core(name: str) -> str:
    return name if name in CONSTANT_NETS else f"core {name}"
