"""Mistakes in a chip's connections that the tables alone do not show."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.nets import BlockNode, Connections, CoreTerminal
from dftbench.chip.connected.shared_bench import SharedBench
from dftbench.chip.core import CoreSource
from dftcore.analog.block import INPUT_ROLES
from dftcore.analog.deck.devices import Device
from hdl.description.access import ChipAccess

_SENSING = {"mosfet": "g", "jfet": "g", "bjt": "b", "vcvs": "cp cn", "vccs": "cp cn", "switch": "cp cn"}
_PASSIVE = ("resistor", "capacitor", "inductor", "diode")
_NEEDS_DRIVE = ("supply", "ground", "reference", *INPUT_ROLES)


def check_core_ports(connections: Connections, core: CoreSource, access: ChipAccess) -> None:
    """An input of the core has one driver, and one that passes its pin on to a block has a pin."""
    assert access.core is not None
    on_pins = {core.bits(pin.to_core)[0]: pin.name for pin in access.pins if pin.to_core}
    tied = {bit for reference in access.core.ties for bit in core.bits(reference)}
    for net in connections.nets:
        for bit in net.captures:
            if bit in on_pins or bit in tied:
                other = f"the pin '{on_pins[bit]}'" if bit in on_pins else "jtag.ties"
                cause = (
                    f"'{CoreTerminal(bit, True)}' has two drivers: {net.driver or net.nodes[0]} and {other}"
                )
                raise net.origin.error(["to"], cause, "A net has one driver: correct or remove one.")
        if net.driver and net.driver.is_input and net.driver.bit not in on_pins:
            cause = f"'{net.driver}' is an input that no pin feeds, so nothing drives '{net.nodes[0]}'"
            raise net.origin.error(["from"], cause, "Name an output, or give this input a pin.")


def check_inputs_are_driven(
    block: AnalogBlock, bench: SharedBench, connections: Connections, pin_nets: Collection[str]
) -> None:
    """Ports and, where the core has been taken out of the deck, the nets that it was on."""
    on_chip_net = {node: net for net in connections.nets for node in net.nodes}
    roles = {block.placed.nets[port]: role for role, ports in block.placed.roles.items() for port in ports}
    terminals = _terminals_by_net(block)
    ports = block.ports.values() if block.instance else roles
    for net in sorted({*ports, *block.nets_of_core} - {"0"}):
        node = BlockNode(bench.name, net)
        chip_net = on_chip_net.get(node)
        here = terminals.get(net, [])
        own = [(device, terminal) for device, terminal in here if block.holds(device)]
        if not own or len(own) < len(here) or (chip_net and (chip_net.driver or chip_net.supply)):
            continue
        only_senses = all(_senses(device, terminal) for device, terminal in own)
        is_input = only_senses or roles.get(net) in _NEEDS_DRIVE
        if chip_net and (chip_net.nodes[0] != node or not is_input):
            continue
        may_drive = any(device.kind not in _PASSIVE and not _senses(device, each) for device, each in own)
        if is_input or not (may_drive or net in pin_nets or roles.get(net) == "output"):
            hint = "Add a [[connect]] to it, or a source in the bench."
            hint += "" if is_input else " If it is an output, say so in `ports`."
            raise block.error(["ports"], f"nothing drives '{block.node_name(net)}'", hint)


def _senses(device: Device, terminal: str) -> bool:
    return terminal in _SENSING.get(device.kind, "").split()


def _terminals_by_net(block: AnalogBlock) -> Mapping[str, list[tuple[Device, str]]]:
    found: dict[str, list[tuple[Device, str]]] = {}
    for device, terminal, net in _terminals(block):
        found.setdefault(net, []).append((device, terminal))
    return found


def _terminals(block: AnalogBlock) -> Iterator[tuple[Device, str, str]]:
    return ((device, terminal, net) for device in block.deck.devices for terminal, net in device.nets.items())
