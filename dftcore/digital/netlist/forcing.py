"""Stuck-at faults wired into a netlist, for a simulator to confirm."""

from __future__ import annotations

from dftcore.digital.cells.generic import primitive
from dftcore.digital.netlist.lowering import site_name
from dftcore.digital.netlist.model import CONSTANT_NETS, Instance, Netlist, fresh_name
from dftcore.errors import InputError, suggest


def with_fault(netlist: Netlist, fault: str) -> Netlist:
    """A copy of the netlist that has a stuck-at fault, named as in faults.csv: `u1/A/0`, `reset/1`."""
    copy = netlist.copy()
    taken = copy.names()
    _, faulty, value = cut_at_fault(copy, fault, fresh_name("stuck", taken))
    name = fresh_name("stuck_gate", taken)
    copy.instances[name] = Instance(name, primitive("buf", 1), {"A": CONSTANT_NETS[value], "Y": faulty})
    return copy


def cut_at_fault(netlist: Netlist, fault: str, fresh: str) -> tuple[str, str, int]:
    """Open the wire at a fault's site, using the new net `fresh`.

    Returns the net with the good value, the net that is now left to drive, and the stuck value.
    """
    site, _, digit = fault.rpartition("/")
    owner, _, pin = site.rpartition("/")
    instance = netlist.instances.get(owner)
    inputs, outputs = netlist.signal_ports()
    on_pin = instance is not None and pin in instance.pins and pin not in instance.cell.supplies
    if digit not in ("0", "1") or not (on_pin or site in inputs or site in outputs):
        pins = [site_name(entry, name) for entry in netlist.instances.values() for name in entry.pins]
        hint = "Write SITE/0 or SITE/1. " + suggest(site or fault, [*pins, *inputs, *outputs])
        raise InputError(f"{netlist.name} has no stuck-at fault '{fault}'", hint=hint)
    if instance and on_pin:
        net, instance.pins[pin] = instance.pins[pin], fresh
        return (fresh, net, int(digit)) if pin in instance.cell.outputs else (net, fresh, int(digit))
    if site in netlist.aliases:
        net, netlist.aliases[site] = netlist.aliases[site], fresh
        return net, fresh, int(digit)
    # Everything inside moves to the new net; the port alone keeps its name.
    for entry in netlist.instances.values():
        entry.pins |= {name: fresh for name, net in entry.pins.items() if net == site}
    netlist.aliases |= {name: fresh for name, net in netlist.aliases.items() if net == site}
    return (site, fresh, int(digit)) if site in inputs else (fresh, site, int(digit))
