"""What the devices of a block do to each of its nets."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import TRANSISTORS, Device

_CHANNELS = {"mosfet": "ds", "jfet": "ds", "bjt": "ce", "diode": "ak"}
_GATES = {"mosfet": "g", "jfet": "g", "bjt": "b"}
_CONTROLS = ("cp", "cn", "formula")
# Layout extraction cuts a net into pieces, such as out.t0 and out:3, with wiring resistors between them.
_PIECE = re.compile(r"(.+)(?:\.[nt]|:)\d+")


def channel(device: Device) -> list[str]:
    """The two nets between which a direct current can flow."""
    if device.kind == "capacitor":
        return []
    return [device.nets[name] for name in _CHANNELS.get(device.kind, "pn") if name in device.nets]


def gate(device: Device) -> str | None:
    return device.nets.get(_GATES.get(device.kind, ""))


def _is_idle(device: Device) -> bool:
    """A dummy, a MOS capacitor, or a protection device whose gate is tied off."""
    is_tied_off = device.kind == "mosfet" and gate(device) == device.nets.get("b") in channel(device)
    return is_tied_off or len(set(channel(device))) < 2


class NetContacts:
    def __init__(self, deck: Deck, devices: Iterable[Device]) -> None:
        self._deck = deck
        self._on: dict[str, list[tuple[Device, str]]] = {}
        self._polarities: dict[frozenset[str], set[int]] = {}
        for device in devices:
            whole = replace(device, nets={name: self._whole(net) for name, net in device.nets.items()})
            for terminal, net in (*whole.nets.items(), *(("formula", net) for net in whole.senses)):
                self._on.setdefault(net, []).append((whole, terminal))
            if whole.kind == "mosfet":
                self._polarities.setdefault(frozenset(channel(whole)), set()).add(whole.polarity)

    def _whole(self, net: str) -> str:
        piece = _PIECE.fullmatch(net)
        return (piece and self._deck.find_net(piece[1])) or net

    def devices(self, net: str) -> list[Device]:
        return list({device.path: device for device, _ in self._on.get(net, ())}.values())

    def conducting(self, net: str) -> list[Device]:
        return [each for each in self.devices(net) if net in channel(each) and not _is_idle(each)]

    def gated(self, net: str) -> list[Device]:
        """The transistors that the net controls."""
        return [each for each in self.devices(net) if gate(each) == net and not _is_idle(each)]

    def is_sensed(self, net: str) -> bool:
        return bool(self.gated(net)) or any(name in _CONTROLS for _, name in self._on.get(net, ()))

    def bodies(self, net: str, own_source: bool) -> Counter[int]:
        """How many wells on the net ask for a high level, 1, and for a low one, 0.

        `own_source` also counts those that are tied to their own source, as in a follower.
        """
        levels: Counter[int] = Counter()
        for device, terminal in self._on.get(net, ()):
            is_body = (device.kind, terminal) in (("mosfet", "b"), ("resistor", "b"), ("bjt", "s"))
            if is_body and (own_source or net not in channel(device)):
                levels[int(device.kind == "mosfet" and device.polarity < 0)] += 1
        return levels

    def is_mirror_input(self, net: str) -> bool:
        transistors = [each for each in self.conducting(net) if each.kind in TRANSISTORS]
        return bool(transistors) and all(gate(each) == net for each in transistors)

    def is_logic_input(self, net: str) -> bool:
        """It is the input of a CMOS gate: it controls an NMOS and a PMOS that share a net."""
        gated = [each for each in self.gated(net) if each.kind == "mosfet"]
        low, high = ({end for d in gated if d.polarity == sign for end in channel(d)} for sign in (1, -1))
        return not low.isdisjoint(high)

    def reached(self, net: str, ends: Collection[str]) -> set[str]:
        """Those of `ends` that pull on the net, through resistors and transistors of one polarity."""
        return {end for polarity in (1, -1) for end in self._joined(net, ends, polarity) if end in ends} - {
            net
        }

    def _joined(self, net: str, ends: Collection[str], polarity: int) -> set[str]:
        seen, pending = {net}, [net]
        while pending:
            for device in self.conducting(pending.pop()):
                is_other = device.kind in TRANSISTORS and device.polarity != polarity
                if not (is_other or device.kind == "diode" or self._is_transmission_gate(device)):
                    fresh = set(channel(device)) - seen
                    seen |= fresh
                    pending += [each for each in fresh if each not in ends]
        return seen

    def _is_transmission_gate(self, device: Device) -> bool:
        return device.kind == "mosfet" and len(self._polarities[frozenset(channel(device))]) > 1

    def has_output_stage(self, net: str) -> bool:
        """A transistor that something else controls has its channel on the net."""
        stages = (each for each in self.conducting(net) if each.kind in TRANSISTORS and gate(each) != net)
        return any(not self._is_transmission_gate(each) for each in stages)

    def is_forced(self, net: str) -> bool:
        """A controlled voltage source sets it."""
        for device in self.conducting(net):
            element = self._deck.site(device.path).element
            if device.nets.get("p") == net and (element.letter in "eh" or "v" in element.parameters):
                return True
        return False

    def is_pair(self, first: str, second: str, rails: Collection[str]) -> bool:
        """The two nets are the inputs of a differential pair, or of one controlled source."""
        for one in self.gated(first):
            for other in self.gated(second):
                tail = set(channel(one)) & set(channel(other))
                alike = (one.model, one.width, one.length) == (other.model, other.width, other.length)
                if alike and len(tail) == 1 and tail.isdisjoint(rails):
                    return True
        controls = ({each.nets.get("cp"), each.nets.get("cn"), *each.senses} for each in self.devices(first))
        return any({first, second} <= nets for nets in controls)
