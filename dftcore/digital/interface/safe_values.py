"""Gates that keep a core's outputs at safe values while the chains shift."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from dftcore.digital.interface.electrical import Resistances, cell_drive
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.netlist.model import Netlist, Terminal
from dftcore.digital.netlist.wiring import Wiring
from dftcore.errors import InputError, suggest

_WEAKER = 1.25
"""A driver with up to this many times the resistance counts as equally strong."""


def with_safe_outputs(
    netlist: Netlist, safe: Mapping[str, int], enables: Mapping[str, int], liberty: Sequence[Path] = ()
) -> Netlist:
    """A copy in which the outputs `safe` have their values while one of `enables` is at its own.

    An output that has a buffer or an inverter to itself is gated ahead of that. Any other gets a gate at the
    port and, if `liberty` shows that the gate is weaker than the old driver, a buffer after it.
    """
    copy = netlist.copy()
    if not (safe and enables):
        return copy
    wiring, editor = Wiring(copy), NetlistEditor(copy, "safe")
    _check(wiring, safe)
    uses = Counter(map(copy.source, wiring.outputs))
    drivers = {port: wiring.driver(copy.source(port)) for port in safe}
    own = {
        port: driver[0]
        for port, driver in drivers.items()
        if driver and driver[0].cell.repeater
        if uses[copy.source(port)] == 1 and copy.source(port) not in wiring.loads
    }
    sources = _free_ports(editor, [port for port in safe if port not in own])
    active = [editor.level(control, 1) for control in enables.items()]
    shifting = editor.gate("or", *active) if len(active) > 1 else active[0]
    for port, value in safe.items():
        if port in own:
            instance = own[port]
            assert instance.cell.repeater is not None
            pin, passes = instance.cell.repeater
            instance.pins[pin] = editor.force(instance.net(pin), value if passes else 1 - value, shifting)
        else:
            gated = editor.force(sources[port], value, shifting)
            copy.aliases[port] = _as_strong(editor, gated, _drive(liberty, drivers[port]), liberty)
    return copy


def _check(wiring: Wiring, safe: Mapping[str, int]) -> None:
    netlist = wiring.netlist
    for port, value in safe.items():
        if port not in wiring.outputs:
            raise InputError(f"{netlist.name} has no output '{port}'", hint=suggest(port, wiring.outputs))
        if value not in (0, 1):
            raise InputError(f"{value!r} cannot be the safe value of '{port}'", hint="Give 0 or 1.")
        if any(pin in owner.cell.three_state for owner, pin in wiring.drivers.get(netlist.source(port), ())):
            hint = "Leave out its safe value, or give the core a two-state output."
            raise InputError(f"'{port}' is a three-state output, which a gate would drive", hint=hint)


def _free_ports(editor: NetlistEditor, ports: Sequence[str]) -> dict[str, str]:
    """Moves everything inside off these outputs' own nets. Returns the net that now carries each value."""
    netlist = editor.netlist
    moved = {port: editor.name() for port in ports if port not in netlist.aliases}
    for instance in netlist.instances.values():
        instance.pins = {pin: moved.get(net, net) for pin, net in instance.pins.items()}
    netlist.aliases = {name: moved.get(net, net) for name, net in netlist.aliases.items()} | moved
    return {port: netlist.aliases[port] for port in ports}


def _drive(liberty: Sequence[Path], driver: Terminal | None) -> Resistances | None:
    return cell_drive(liberty, driver[0].cell.name, driver[1]) if driver else None


def _as_strong(editor: NetlistEditor, net: str, wanted: Resistances | None, liberty: Sequence[Path]) -> str:
    """`net`, which the newest cell drives; or the smallest buffer of it that is as strong as `wanted`."""
    if wanted is None:
        return net

    def weakness(cell: str, output: str) -> float:
        drive = cell_drive(liberty, cell, output)
        return max(_WEAKER, drive[0] / wanted[0], drive[1] / wanted[1]) if drive else float("inf")

    gate = next(reversed(editor.netlist.instances.values())).cell
    options = [(gate, next(iter(gate.outputs)))]
    options += [
        (cell, output) for cell, output, _ in editor.library.gates() if cell.repeater and cell.repeater[1]
    ]
    cell, output = min(options, key=lambda option: weakness(option[0].name, option[1]))
    if cell is gate:
        return net
    return editor.add(cell, {cell.inputs[0]: net, output: editor.name()}).pins[output]
