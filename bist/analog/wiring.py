"""Joining test circuitry to its block, in a deck or as a subcircuit of their own."""

from __future__ import annotations

from collections.abc import Mapping

from bist.analog.block import BlockUnderTest
from bist.analog.circuitry import NAME, CircuitryNetlist, CircuitryPort
from dftcore.analog import Deck
from hdl.readout.layout import line_port

DEFAULT_PREFIX = "bist"


def insert(netlist: CircuitryNetlist, block: BlockUnderTest, prefix: str = DEFAULT_PREFIX) -> Deck:
    """The block's deck with the instance `x<prefix>`, whose lines are on the nets `<prefix>_<line>`."""
    prefix, parted = prefix.lower(), block
    for port in netlist.cuts:
        parted = parted.cut(port, f"{prefix}_cut{netlist.cuts.index(port)}")

    def net(pin: CircuitryPort) -> str:
        if pin.side == "line":
            return line_port(prefix, pin.name)
        if pin.side == "inside":
            return parted.inner_net(pin.name)
        rails = {"supply": block.supply_net, "ground": block.ground_net}
        return rails.get(pin.side) or (parted if pin.side == "inner" else block).nets[pin.name]

    name = f"{prefix}_circuitry"
    nets = " ".join(map(net, netlist.pins.values()))
    return parted.deck.with_lines(f"{netlist.subcircuit(name)}x{prefix} {nets} {name}")


def with_sources(
    deck: Deck, block: BlockUnderTest, lines: Mapping[str, str], prefix: str = DEFAULT_PREFIX
) -> Deck:
    """With a voltage source, given as its SPICE text, on each of these lines."""
    nets = {line: line_port(prefix, line) for line in lines}
    return deck.with_lines([f"v{nets[line]} {nets[line]} {block.ground_net} {lines[line]}" for line in lines])


def export(netlist: CircuitryNetlist, block: BlockUnderTest, lines: tuple[str, ...]) -> str:
    """The test circuitry as SPICE and, where the block is a subcircuit, one that holds them both."""
    legend = [f"*   {node}: {_meaning(pin, netlist)}" for node, pin in netlist.pins.items()]
    text = "\n".join(["* dftbench BIST circuitry, format 1. Its ports:", *legend, netlist.subcircuit(NAME)])
    if block.instance is None or any(map(block.is_global, netlist.cuts)):
        return text
    inner = {
        port: f"bist_cut{netlist.cuts.index(port)}" if port in netlist.cuts else port for port in block.nets
    }
    rails = {"supply": "bist_supply", "ground": "0"} | {role: ports[0] for role, ports in block.roles.items()}

    def net(pin: CircuitryPort) -> str:
        if pin.side in ("supply", "ground"):
            return rails[pin.side]
        named = {"line": line_port(DEFAULT_PREFIX, pin.name), "inside": f"xdut.{pin.name}", "outer": pin.name}
        return named.get(pin.side) or inner[pin.name]

    name = block.deck.device(block.instance).model
    parameters = [
        f"{key}={value}" for key, value in block.deck.site(block.instance).element.parameters.items()
    ]
    spare = [] if block.ports("supply") else ["bist_supply"]
    ports = [*block.nets, *spare, *(line_port(DEFAULT_PREFIX, line) for line in lines)]
    wrapper = [
        f".subckt {name}_bist {' '.join(ports)}",
        " ".join(["xdut", *inner.values(), str(name), *parameters]),
        f"xbist {' '.join(map(net, netlist.pins.values()))} {NAME}",
        f".ends {name}_bist",
    ]
    return "\n".join([text, *wrapper, ""])


def _meaning(pin: CircuitryPort, netlist: CircuitryNetlist) -> str:
    if pin.side == "inner" and pin.name not in netlist.cuts:
        return f"the block's port {pin.name}"
    return {
        "supply": "supply rail",
        "ground": "ground rail",
        "outer": f"what the block's port {pin.name} was connected to",
        "inner": f"the block's port {pin.name}, cut from it",
        "inside": f"the net {pin.name} inside the block",
        "line": "line of the read-out",
    }[pin.side]
