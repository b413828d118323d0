"""Settles what drives each net, and refuses a net with two drivers or with none."""

from __future__ import annotations

from collections.abc import Iterable

from dftbench.project.circuit.roles import RAIL_KINDS, PortGuess
from dftbench.project.netlist.model import BlockPort, ChipWiring, DigitalLink, DraftNet

_ONE_DRIVER = "A net has one driver: correct or remove one."


def check_digital_drivers(links: Iterable[DigitalLink]) -> None:
    drivers: dict[str, DigitalLink] = {}
    for link in links:
        first = drivers.setdefault(link.net, link) if link.direction == "output" else link
        if first is not link and not (first.is_three_state and link.is_three_state):
            raise link.place.error(f"{first} and {link} are two drivers on one net", _ONE_DRIVER)


def settle_drivers(chip: ChipWiring) -> None:
    """Afterwards a net has one block port of the kind output at the most, and only if that drives it."""
    # A wire on the wrong port leaves another net open as well, but this error points at it.
    for net in chip.signals.values():
        _refuse_two_drivers(net)
    for name, net in chip.nets.items():
        if name in chip.rails:
            _settle_rail(net, chip.rails[name])
        else:
            _settle_signal(net)


def _is_sure_output(port: BlockPort) -> bool:
    return port.guess == PortGuess("output")


def _settle_rail(net: DraftNet, level: int) -> None:
    rail = f"the {RAIL_KINDS[level]}"
    for link in net.links:
        if link.direction == "output":
            raise link.place.error(f"{rail} and {link} are two drivers on one net", _ONE_DRIVER)
    for port in net.ports:
        if _is_sure_output(port):
            raise port.block.places[port.node].error(
                f"{rail} and {port} are two drivers on one net", _ONE_DRIVER
            )
        if port.guess.kind == "output" or port.guess.kind in RAIL_KINDS:
            port.block.guesses[port.node] = PortGuess(RAIL_KINDS[level])
        else:
            port.block.guesses[port.node] = PortGuess("tied")


def _refuse_two_drivers(net: DraftNet) -> None:
    digital = [link for link in net.links if link.direction == "output"]
    # Two ports of one block may well be one output.
    analog = list({port.block.name: port for port in net.ports if _is_sure_output(port)}.values())
    drivers = [f"the input {pin.name}" for pin in net.pins if pin.direction == "input"][:1]
    drivers += map(str, [*digital, *analog])
    if len(drivers) > 1:
        place = analog[-1].block.places[analog[-1].node] if analog else digital[-1].place
        raise place.error(f"{drivers[0]} and {drivers[-1]} are two drivers on one net", _ONE_DRIVER)


def _settle_signal(net: DraftNet) -> None:
    driver = next(filter(_is_sure_output, net.ports), None)
    if not (driver or net.core_bits("output") or any(pin.direction == "input" for pin in net.pins)):
        driver = _likely_driver(net)
    for port in net.ports:
        if port == driver:
            port.block.guesses[port.node] = PortGuess("output", _is_sure_output(port))
        elif port.guess.kind == "output":
            port.block.guesses[port.node] = PortGuess("input", False)


def _likely_driver(net: DraftNet) -> BlockPort | None:
    """None if a pin drives the net, or if nothing reads it."""
    either = [port for port in net.ports if not port.guess.is_sure]
    if likely := [port for port in either if port.guess.kind == "output"]:
        return likely[0]
    if any(pin.direction == "inout" for pin in net.pins):
        return None
    is_read = len(net.ports) > 1 or net.links or net.pins
    if able := [port for port in either if is_read and port.guess.kind == "input" and port.guess.may_drive]:
        return able[0]
    hint = "Connect it to a pin, to a constant or to an output."
    if net.ports:
        port = net.ports[0]
        if either:
            hint += f" If it is an output, mark it in its subcircuit: *.PININFO {port.node}:O"
        raise port.block.places[port.node].error(f"nothing drives the input {port}", hint)
    if net.links and all(link.direction == "input" for link in net.links):
        raise net.links[0].place.error(f"nothing drives the input {net.links[0]}", hint)
    return None
