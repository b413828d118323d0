"""Which nets of a SPICE netlist are pins of the chip, and which way each one goes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from dftbench.project.circuit.roles import PortGuess
from dftbench.project.circuit.stimuli import BenchStimuli
from dftbench.project.netlist.model import ChipWiring, DraftNet, SourceLine, TopPin, bracketed
from dftcore.analog.deck.deck import Deck


def pins_of_ports(
    chip: ChipWiring,
    ports: Mapping[str, str],
    declared: Mapping[str, str],
    bench: BenchStimuli | None,
    place: SourceLine,
) -> Iterator[TopPin]:
    """`ports` has the net of each pin, and `declared` the directions in the netlist's comments."""
    nets = chip.nets
    for name, net in ports.items():
        here = nets.get(net, DraftNet())
        if net in chip.rails:
            direction = "inout"
        elif here.core_bits("output") or any(port.guess == PortGuess("output") for port in here.ports):
            direction = "output"
        elif bench is None:
            direction = declared.get(name, "inout")
        elif here.ports:
            direction = "input" if bench.source_on(net) and not here.block_drives else "output"
        else:
            direction = "input" if here.links or bench.source_on(net) else "inout"
        yield TopPin(bracketed(name), direction, net, place)


def likely_pins(chip: ChipWiring, deck: Deck, bench: BenchStimuli | None) -> Iterator[str]:
    """Of a top level with no list of ports: the rails, what the bench touches, and what leads nowhere."""
    yield from (net for net in chip.rails if net in deck.top_nets and net != "0")
    for name, net in chip.signals.items():
        if name in deck.top_nets and _is_pin(name, net, bench):
            yield name


def _is_pin(name: str, net: DraftNet, bench: BenchStimuli | None) -> bool:
    if bench and bench.touches(name):
        # A source there only stands for the core.
        return not (net.core_bits("output") and bench.source_on(name) and net.ports)
    if not net.ports:
        return not net.core_bits("output") or not net.core_bits("input")
    block, node = net.ports[0]
    if net.block_drives:
        is_port = block.roles.block.instance or block.roles.table(block.guesses).get("output") == node
        return len(net.ports) == 1 and not net.links and bool(is_port)
    is_open = len(net.ports) == 1 or not any(port.guess.may_drive for port in net.ports)
    return bench is None and is_open and not net.core_bits("output")


def outermost_port(deck: Deck, path: str, port: str) -> str | None:
    """The port of the instance at the top level that a port of the instance `path` is wired up to."""
    while parent := deck.device(path).parent:
        site = deck.site(path)
        assert site.inside is not None
        port = dict(zip(site.inside.ports, site.element.positional, strict=False)).get(port, "")
        path = parent
    return port if port in deck.device(path).nets else None
