"""The rule check of a scanned netlist: what a tester still cannot reach, and what that costs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from dftcore.digital.netlist.lowering import site_name
from dftcore.digital.netlist.model import Instance, Netlist
from dftcore.digital.netlist.wiring import Mode, Wiring, nets_in
from dftcore.digital.scan.controls import async_terms, glitch_sources, storage_of, uncontrolled_sources
from dftcore.digital.scan.description import Scan, Violation
from dftcore.digital.scan.proof import contended_buses
from dftcore.digital.scan.tracing import ShiftMode, some
from dftcore.progress import Progress, silent


def out_of_reach(rule: str, instance: Instance, reason: str) -> Violation:
    """A finding about an instance whose inputs cannot be seen and whose outputs are X."""
    inputs = tuple(instance.pins[name] for name in instance.cell.inputs if name in instance.pins)
    return Violation(rule, instance.name, reason, "", inputs, tuple(net for _, net in instance.driven()))


def check_rules(netlist: Netlist, scan: Scan) -> list[Violation]:
    wiring = Wiring(netlist)
    shift = ShiftMode(wiring, scan.in_shift, scan.clocks)
    scanned = {cell.instance for cell in scan.cells}
    found = []
    for flop in netlist.flops:
        if flop.name not in scanned:
            rule, reason = shift.obstacle(flop) or _chain_trouble(shift, flop)
            found.append(out_of_reach(rule, flop, reason))
    found += _unsafe_in_capture(wiring, scan)
    found += _missing_lockups(shift, scan)
    idle = Mode(wiring, scan.in_capture | dict(scan.clocks))
    lockups = {name for chain in scan.chains for name in chain.lockups}
    closed = {latch for latch in wiring.latches if idle.evaluate(latch, storage_of(latch).clock) != 1}
    looped = wiring.looped(latch for latch in wiring.latches if idle.evaluate(latch, storage_of(latch).clock))
    for latch in wiring.latches:
        if latch.name not in lockups and (latch in closed or latch in looped):
            reason = "the latch is in a loop" if latch in looped else "the latch is not transparent in test"
            found.append(out_of_reach("latch", latch, reason))
    for net, drivers in contended_buses(wiring, scan.held).items():
        reason = f"it can drive '{net}' together with another driver, in shift or capture"
        found += [Violation("tri-state", instance.name, reason) for instance, _ in drivers]
    for bit in (bit for port in netlist.ports if port.direction == "inout" for bit in port.bits):
        if not wiring.is_input(bit) and (net := netlist.source(bit)) in wiring.loads:
            reason = "the tester never drives a bidirectional port, so it reads X while the design lets go"
            found.append(Violation("tri-state", bit, reason, unknown_nets=(net,)))
    boxes = (instance for instance in netlist.instances.values() if instance.cell.opaque_because)
    return found + [out_of_reach("black-box", box, box.cell.opaque_because) for box in boxes]


def digest(violations: Sequence[Violation]) -> list[str]:
    """One line for each group of findings that differ only in their instance."""
    groups: dict[tuple[str, str, str], list[Violation]] = {}
    for entry in violations:
        groups.setdefault((entry.rule, entry.reason, entry.fix), []).append(entry)
    lines = []
    for (rule, reason, fix), entries in groups.items():
        names = some([entry.instance for entry in entries])
        worst = max(entries, key=lambda entry: entry.faults_lost or 0)
        most = "up to " if len({entry.faults_lost for entry in entries}) > 1 else ""
        cost = (
            f" (costs {most}{worst.faults_lost} faults, {worst.coverage_lost:.2%})"
            if worst.faults_lost
            else ""
        )
        lines.append(f"{rule}: {names}: {reason}{'; ' if fix else ''}{fix}{cost}")
    return lines


def _chain_trouble(shift: ShiftMode, flop: Instance) -> tuple[str, str]:
    link = shift.link_into(flop)
    if link is None:
        return "flop", "it has no scan input"
    if not shift.moves_one_step(link, flop):
        return "chain", "it takes its bit on a clock edge that would skip or repeat a place in the chain"
    return "chain", "it is on no unbroken path from an input port to an output port"


def _unsafe_in_capture(wiring: Wiring, scan: Scan) -> Iterator[Violation]:
    capture = Mode(wiring, scan.in_capture)
    idle = Mode(wiring, scan.in_capture | dict(scan.clocks))
    culprits: dict[tuple[str, ...], dict[str, list[str]]] = {}
    for cell in scan.cells:
        flop = wiring.netlist.instances[cell.instance]
        resets = nets_in(flop, *async_terms(flop))
        key = (str(cell.trailing), *nets_in(flop, storage_of(flop).clock), *resets)
        if key not in culprits:
            on_reset = uncontrolled_sources(capture, resets, scan.clocks)
            culprits[key] = {"clock": glitch_sources(capture, idle, flop, cell.trailing), "reset": on_reset}
        for rule, names in culprits[key].items():
            if names:
                reason = f"it shifts, but in capture its {rule} depends on {some(names)}"
                yield out_of_reach(rule, flop, reason)


def _missing_lockups(shift: ShiftMode, scan: Scan) -> Iterator[Violation]:
    for chain in scan.chains:
        for before, cell in pairwise(chain.cells):
            if before.clock != cell.clock and before.trailing == cell.trailing:
                link = shift.link_into(shift.wiring.netlist.instances[cell.instance])
                if link and not link.latches:
                    reason = f"no lock-up latch guards the shift from '{before.clock}' to '{cell.clock}'"
                    yield Violation("chain", cell.instance, reason)


def measure_costs(
    netlist: Netlist, scan: Scan, violations: Sequence[Violation], progress: Progress = silent
) -> tuple[list[Violation], float]:
    """The findings with the stuck-at faults that each leaves without a test, and the share of them all.

    Test generation decides the faults in the logic that feeds a hidden net or reads an unknown one. A fault
    that lies around several findings counts for each, and once in the total.
    """
    wiring = Wiring(netlist)
    zones = {
        (entry.hidden_nets, entry.unknown_nets)
        for entry in violations
        if entry.hidden_nets or entry.unknown_nets
    }
    if not zones:
        return [replace(entry, faults_lost=0, coverage_lost=0.0) for entry in violations], 0.0
    from dftcore.digital import Status, fault_list, generate_tests
    from dftcore.digital.scan.model import scan_circuit

    faults = fault_list(scan_circuit(netlist, scan))
    site_of = {name: index for index, name in enumerate(faults.circuit.sites.names)}
    ports = {port: netlist.source(port) for port in (*wiring.inputs, *wiring.outputs)}
    on_net: dict[str, list[int]] = {}
    for name, net in ports.items():
        if name in site_of:
            on_net.setdefault(net, []).append(site_of[name])
    for instance in netlist.instances.values():
        for name, net in instance.pins.items():
            if site_name(instance, name) in site_of:
                on_net.setdefault(net, []).append(site_of[site_name(instance, name)])

    def faults_around(hidden: tuple[str, ...], unknown: tuple[str, ...]) -> set[int]:
        nets = wiring.fan_in([*hidden, *wiring.fan_out(unknown)])
        return {2 * site + value for net in nets for site in on_net.get(net, ()) for value in (0, 1)}

    hidden, unknown = (tuple(net for zone in zones for net in zone[side]) for side in (0, 1))
    suspects = sorted(faults_around(hidden, unknown))
    status = generate_tests(faults, only=suspects, progress=progress).status
    lost = {fault for fault in suspects if status[fault] in (Status.UNTESTABLE, Status.ABORTED)}
    counts = {zone: len(faults_around(*zone) & lost) for zone in zones}
    total = 2 * len(site_of)
    costs = [counts.get((entry.hidden_nets, entry.unknown_nets), 0) for entry in violations]
    pairs = zip(violations, costs, strict=True)
    return [replace(entry, faults_lost=cost, coverage_lost=cost / total) for entry, cost in pairs], len(
        lost
    ) / total
