"""An analog block in its bench: which elements make it up, its ports, and the role of each."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.config import Origin
from dftcore.errors import InputError, suggest

INPUT_ROLES = ("input", "noninverting", "inverting")
WIRE_ROLES = ("wire_in", "wire_out")
COMMON_ROLES = ("supply", "ground", "reference", "output", *INPUT_ROLES, *WIRE_ROLES)
Roles = Mapping[str, tuple[str, ...]]
"""The ports that play each role."""


@dataclass(frozen=True)
class PlacedBlock:
    deck: Deck
    """The block in its bench, without DFT."""
    instance: str | None
    """None when the block is the deck's top level."""
    scope: tuple[str, ...]
    """The top-level elements, or the instance, that make it up. All others are the bench."""
    nets: Mapping[str, str]
    """The net at each port."""
    roles: Roles

    @classmethod
    def find(cls, deck: Deck, patterns: Sequence[str], roles: Roles) -> Self:
        """The block of the elements that `patterns` name, with the 0 V ammeters between them.

        A single subcircuit instance has its own ports and the global nets that it uses. Any other block has
        its top-level nets for ports.
        """
        scope = members(deck, patterns)
        wired = {net for each in deck.in_scope(patterns) if _is_circuit(each) for net in each.nets.values()}
        ammeters = [
            device.path
            for device in deck.devices
            if not device.parent and device.kind == "vsource" and device.value == 0
            if (wired - {"0"}).issuperset(device.nets.values())
            and len(deck.site(device.path).element.words) <= 5
        ]
        block = cls(deck, None, (*scope, *ammeters), {}, roles)
        outer = {net: net for net in sorted(block.wired_nets & deck.top_nets)}
        if len(block.scope) == 1 and (whole := deck.device(block.scope[0])).kind == "subcircuit":
            shared = {net: net for net in outer if net in deck.global_nets}
            return replace(block, instance=whole.path, nets=shared | dict(whole.nets))
        return replace(block, nets=outer | ({"gnd": "0"} if "0" in outer else {}))

    def holds(self, device: Device) -> bool:
        return any(f"{device.path}.".startswith(f"{member}.") for member in self.scope)

    @cached_property
    def wired_nets(self) -> frozenset[str]:
        """Every flat net that one of its devices connects to."""
        return frozenset(net for each in self.deck.devices if self.holds(each) for net in each.nets.values())

    @cached_property
    def nodes(self) -> Mapping[str, str]:
        """The net of every port and inner node, by its name within the block."""
        prefix = f"{self.instance}." if self.instance else ""
        inner = sorted(self.wired_nets - set(self.nets.values()) - {"0"})
        return {**self.nets, **{net.removeprefix(prefix): net for net in inner}}

    def ports(self, role: str) -> tuple[str, ...]:
        return self.roles.get(role, ())

    def port(self, role: str) -> str:
        return self.roles[role][0]

    def role_net(self, role: str) -> str | None:
        """The net at the first port in this role, if there is one."""
        return self.nets[self.port(role)] if self.ports(role) else None

    @property
    def signal_input(self) -> str | None:
        return next(iter(self.ports("input") or self.ports("noninverting")), None)

    @property
    def ground_net(self) -> str:
        return self.role_net("ground") or "0"

    def inner_net(self, name: str) -> str:
        """The flat name of a net inside the block."""
        return self.deck.net(f"{self.instance}.{name}" if self.instance else name)

    def is_global(self, port: str) -> bool:
        return self.nets[port] in self.deck.global_nets

    def cut(self, port: str, net: str) -> Self:
        """With one port moved to another net."""
        deck, old = self.deck, self.nets[port]
        if self.instance and not self.is_global(port):
            deck = deck.rewired(self.instance, port, net)
        else:
            # A global net reaches the devices past the ports.
            devices = deck.in_scope(self.scope) if self.is_global(port) else map(deck.device, self.scope)
            for device in list(devices):
                if old in device.senses:
                    cause = f"the formula of {device.path} reads '{old}', where a test switch has to go"
                    raise InputError(cause, deck.path, hint="Make the block a subcircuit with that port.")
                for terminal in (terminal for terminal, at in device.nets.items() if at == old):
                    deck = deck.rewired(device.path, terminal, net)
        return replace(self, deck=deck, nets={**self.nets, port: net})


def _is_circuit(device: Device) -> bool:
    return bool(device.parent) or device.kind not in ("vsource", "isource")


def members(deck: Deck, patterns: Sequence[str]) -> tuple[str, ...]:
    """The top-level elements that hold what `patterns` name. The independent sources there are the bench."""
    devices = filter(_is_circuit, deck.in_scope(patterns))
    return tuple(dict.fromkeys(device.path.partition(".")[0] for device in devices))


def read_roles(
    ports: Mapping[str, str | Sequence[str]], origin: Origin, known: Collection[str] = COMMON_ROLES
) -> Roles:
    """The table `ports` of the plan or block at `origin`."""
    roles = {}
    for role, given in ports.items():
        if role not in known:
            raise origin.error(["ports", role], "there is no such role", suggest(role, known))
        roles[role] = tuple(port.strip().lower() for port in ([given] if isinstance(given, str) else given))
    return roles
