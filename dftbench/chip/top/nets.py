"""The ports and nets of the whole chip's top level."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dftcore.digital.netlist.model import fresh_name
from hdl.description.core import Direction, Port, split_bus
from hdl.description.names import VERILOG_WORDS, is_identifier, legal_name
from hdl.description.pins import Pin
from hdl.verilog.module import VerilogModule, bit_of

_DIRECTIONS: dict[str, Direction] = {
    "input": "input",
    "clock": "input",
    "output": "output",
    "tristate": "output",
}


def plain_name(name: str) -> str:
    return name if is_identifier(name) and name not in VERILOG_WORDS else legal_name(name)


class TopNets:
    """`reserved` are names that the test logic's ports will take."""

    def __init__(self, module: VerilogModule, reserved: Iterable[str]) -> None:
        self.module = module
        self.pins: dict[str, str] = {}
        """The port, or the bit of a port, of each pin."""
        self._taken = set(reserved)

    def name(self, wanted: str) -> str:
        return fresh_name(plain_name(wanted), self._taken)

    def wire(self, wanted: str, like: Port | None = None) -> str:
        msb, lsb = (like.msb, like.lsb) if like else (0, 0)
        return self.module.net(Port(self.name(wanted), "output", msb, lsb))

    def port(self, wanted: str, like: Port | None = None, note: str = "") -> str:
        like = like or Port(wanted, "inout")
        return self.module.port(Port(self.name(wanted), like.direction, like.msb, like.lsb), note)

    def add_pins(self, pins: Sequence[Pin], passing: dict[str, Direction]) -> None:
        """Pins `d[0]` to `d[n]` become one bus. `passing` has the directions of the passthrough pins."""
        buses: dict[str, dict[int, Pin]] = {}
        for pin in pins:
            stem, indices = split_bus(pin.name)
            if len(indices) == 1 and pin.name == f"{stem}[{indices[0]}]":
                buses.setdefault(stem, {})[indices[0]] = pin
        for pin in (pin for pin in pins if pin.name not in self.pins):
            stem = split_bus(pin.name)[0]
            members = buses.get(stem, {})
            is_bus = pin in members.values() and 1 < len(members) == max(members) - min(members) + 1
            members = members if is_bus else {0: pin}
            ways = {
                passing.get(each.name) or _DIRECTIONS.get(each.kind, "inout") for each in members.values()
            }
            like = Port(stem, ways.pop() if len(ways) == 1 else "inout", max(members), min(members))
            wanted = stem if is_bus else pin.name
            name = self.port(wanted, like, "" if plain_name(wanted) == wanted else f"Pin {wanted}")
            for position, index in enumerate(like.indices):
                self.pins[members[index].name] = bit_of(name, like, position)
