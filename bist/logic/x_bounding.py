"""X-bounding: keeps unknown values out of the signature, where a single one would spoil every bit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from bist.logic.session import BistSession
from bist.logic.test_points import Instrumented
from dftcore.digital import X, node_values, random_patterns, simulate
from dftcore.digital.circuit.model import Array
from dftcore.digital.netlist.model import Instance, Netlist
from dftcore.digital.netlist.wiring import Mode, Wiring, nets_in
from dftcore.digital.scan.controls import storage_of
from dftcore.digital.scan.cycle import cycle_circuit
from dftcore.digital.scan.description import Scan
from dftcore.errors import InputError
from dftcore.wording import first_few

_TRIAL_PATTERNS = 256
_NAMES_SHOWN = 5


def group_clocks(netlist: Netlist, scan: Scan) -> list[list[str]]:
    """Clocks share a capture only if pulsing them together makes no flop's value a matter of skew."""
    if len(scan.clocks) < 2:
        return [list(scan.clocks)]
    circuit = cycle_circuit(Wiring(netlist), scan, {**scan.in_capture, **scan.resets})
    patterns = random_patterns(circuit, _TRIAL_PATTERNS)

    def unknown(pulsed: Sequence[str]) -> Array:
        for clock in scan.clocks:
            patterns[:, circuit.input_names.index(clock)] = clock in pulsed
        return simulate(circuit, patterns) == X

    groups: list[list[str]] = []
    for clock in scan.clocks:
        alone = unknown([clock])
        fitting = (
            group for group in groups if not (unknown([*group, clock]) & ~alone & ~unknown(group)).any()
        )
        if (group := next(fitting, None)) is None:
            groups.append(group := [])
        group.append(clock)
    return groups


def safe_resets(netlist: Netlist, scan: Scan) -> list[str]:
    """The resets that may be asserted in capture: those that make no value unknown."""
    ports = [port for port in scan.resets if port not in scan.in_capture]
    if not ports:
        return []
    circuit = cycle_circuit(Wiring(netlist), scan, scan.in_capture)
    quiet = random_patterns(circuit.constrained({port: scan.resets[port] for port in ports}), _TRIAL_PATTERNS)
    known = simulate(circuit, quiet) != X

    def is_safe(port: str) -> bool:
        asserted = quiet.copy()
        asserted[:, circuit.input_names.index(port)] ^= 1
        return not (known & (simulate(circuit, asserted) == X)).any()

    return list(filter(is_safe, ports))


def settle_unknowns(core: Instrumented, start: Callable[..., BistSession], may_block: bool) -> BistSession:
    """Block X sources until no pattern leaves an X in a chain. Outputs that can still be X are masked."""
    cells = core.scan.cells
    while True:
        session = start()
        circuit, first_flop = session.circuit, session.circuit.primary_outputs
        unknown = (session.responses == X) & circuit.observed
        columns = np.flatnonzero(unknown.any(axis=0))
        if not len(columns):
            return session
        in_chains = columns[columns >= first_flop]
        flops = [core.netlist.instances[cells[column - first_flop].instance] for column in in_chains]
        if flops and not may_block:
            found = _describe(core.netlist, _sources(session, unknown, in_chains)) or flops[0].name
            cause = f"unknown values would reach the signature from {found}"
            hint = 'Let them be blocked (x_sources = "block"), or give them known values in test.'
            raise InputError(cause, core.netlist.path, hint=hint)
        blocked = {point.net for point in core.points if point.kind == "block"}
        read = {entry.net(pin) for entry in core.netlist.instances.values() for pin in entry.cell.inputs}
        sources = _sources(session, unknown, columns) if may_block else []
        nets = [net for net in sources if net in read and net not in blocked]
        nets = nets or [net for net in _data_nets(core, session, flops) if net not in blocked]
        if nets:
            core.add([(net, "block") for net in nets])
        elif flops:
            cause = f"the scan flop {flops[0].name} captures an unknown value that cannot be blocked"
            hint = "Its clock, set or reset is not under control in test: fix that, or exclude it from scan."
            raise InputError(cause, core.netlist.path, hint=hint)
        else:
            return start(masked={circuit.output_names[column] for column in columns})


def _sources(session: BistSession, responses: Array, columns: Array) -> list[str]:
    """The first named nets on the paths by which X reaches these outputs, where `responses` is True."""
    witnesses = np.unique(responses[:, columns].argmax(axis=0))[:_TRIAL_PATTERNS]
    rows = np.union1d(witnesses, np.arange(min(_TRIAL_PATTERNS, len(responses))))
    circuit, patterns = session.circuit, session.patterns[rows]
    packed = np.packbits(node_values(circuit, patterns) == X, axis=0).T
    unknown = [int.from_bytes(row.tobytes(), "big") for row in packed]
    nodes = [node for node, mask in enumerate(unknown) if mask]
    matters = [0] * len(circuit)
    for node in circuit.outputs[columns].tolist():
        matters[node] = unknown[node]
    for node in reversed(nodes):
        for source in circuit.fanins(node):
            matters[source] |= matters[node] & unknown[source]
    found = []
    unnamed = [0] * len(circuit)
    for node in nodes:
        fanins = circuit.fanins(node)
        arriving = 0 if fanins else unknown[node]
        for source in fanins:
            arriving |= unnamed[source] & unknown[node]
        if not circuit.net_names[node]:
            unnamed[node] = arriving
        elif arriving & matters[node]:
            found.append(circuit.net_names[node])
    return found


def _data_nets(core: Instrumented, session: BistSession, flops: Sequence[Instance]) -> list[str]:
    """Where an X has no net of its own, as when a clock is also data, the flop's input is cut."""
    wiring = Wiring(core.netlist)
    mode = Mode(wiring, session.layout.core.in_capture)
    nets = (net for flop in flops for net in nets_in(flop, mode.restrict(flop, storage_of(flop).data)))
    return [net for net in dict.fromkeys(nets) if core.mode not in wiring.fan_in([net])]


def _describe(netlist: Netlist, nets: Sequence[str]) -> str:
    drivers = netlist.drivers()
    names = [
        f"net '{net}' ({', '.join(entry.name for entry, _ in drivers.get(net, ())) or 'no driver'})"
        for net in nets
    ]
    return first_few(names, _NAMES_SHOWN)
