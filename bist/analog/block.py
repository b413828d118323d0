"""The block under test: where it sits in a deck, and which of its ports is which."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bist.analog.plan import BistPlan
from dftcore.analog import Deck
from dftcore.analog.block import (
    COMMON_ROLES,
    INPUT_ROLES,
    WIRE_ROLES,
    PlacedBlock,
    Roles,
    members,
    read_roles,
)
from dftcore.config import Origin
from dftcore.errors import InputError, suggest

_SEVERAL = ("input", "output")
_SPARE_SUPPLY = "bist_supply"


@dataclass(frozen=True)
class BlockUnderTest(PlacedBlock):
    """A block with what its test circuitry needs of the bench."""

    spare_supply: float | None = None
    solver: Mapping[str, float | str | bool] = field(default_factory=dict)
    """The options of ngspice that its self-test needs."""

    @property
    def supply_net(self) -> str:
        return self.role_net("supply") or _SPARE_SUPPLY

    def powered(self) -> BlockUnderTest:
        """With a supply for the test circuitry, if the block has none to share."""
        if self.spare_supply is None or self.deck.find_net(_SPARE_SUPPLY):
            return self
        source = f"v{_SPARE_SUPPLY} {_SPARE_SUPPLY} {self.ground_net} {self.spare_supply!r}"
        return replace(self, deck=self.deck.with_lines(source))

    def within(self, deck: Deck, instance: str | None = None) -> BlockUnderTest:
        """The same block where it sits in another deck, such as a whole chip's."""
        if self.instance is None:
            return replace(self, deck=deck).powered()
        device = deck.device(instance or self.instance)
        if tuple(device.nets) != tuple(self.nets):
            cause = f"{device.path} does not have the ports of the block that the self-test was made for"
            raise InputError(cause, deck.path, hint=f"They are: {' '.join(self.nets)}.")
        return replace(
            self, deck=deck, instance=device.path, scope=(device.path,), nets=device.nets
        ).powered()


def find_block(
    plan: BistPlan,
    origin: Origin,
    deck: Deck | None,
    own_roles: Sequence[str],
    own_solver: Mapping[str, float | str],
) -> BlockUnderTest:
    """The block that a plan names. `own_roles` and `own_solver` are those of its scheme."""
    with origin.blame("compatibility" if plan.compatibility else "deck", unless_line=True):
        deck = Deck.load(deck or plan.deck, plan.compatibility)
    with origin.blame("params", unless_line=True):
        deck = deck.with_params(plan.params)
    solver = {**own_solver, **plan.simulator}
    with origin.blame("solver", unless_line=True):
        deck = deck.with_options(solver)
    roles = read_roles(plan.ports, origin, (*COMMON_ROLES, *own_roles))
    _check_roles(roles, origin)
    instance = plan.instance.lower() if plan.instance else None
    if plan.subcircuit is not None:
        instance = instance or "xdut"
        deck = _bench(plan, deck, instance, roles, origin)
    else:
        with origin.blame("bench", unless_line=True):
            deck = deck.with_lines(plan.bench)
    with origin.blame("bench" if plan.bench else "deck", unless_line=True):
        deck.render()
    block = (
        _instance(deck, instance, roles, origin) if instance else _top_level(deck, plan.scope, roles, origin)
    )
    if ("supply" in roles) == (plan.supply is not None):
        if plan.supply is not None:
            raise origin.error(["supply"], "the block has a supply port already", "Give its volts in `bias`.")
        hint = "Name the block's supply port, or give the volts in the key `supply`."
        raise origin.error(["ports"], "the test circuitry has no supply", hint)
    return replace(block, spare_supply=plan.supply, solver=solver).powered()


def _check_roles(roles: Roles, origin: Origin) -> None:
    """The test circuitry switches each port for one purpose."""
    taken: dict[str, str] = {}
    for role, ports in roles.items():
        if not ports or (len(ports) > 1 and role not in _SEVERAL):
            raise origin.error(["ports", role], "needs one port")
        for port in ports:
            if port in taken:
                raise origin.error(["ports", role], f"'{port}' is the {taken[port]} already")
            taken[port] = role


def _check_ports(roles: Roles, ports: Collection[str], of: str, at: Origin) -> None:
    for role, named in roles.items():
        for port in named:
            if port not in ports:
                raise at.error(["ports", role], f"{of} '{port}'", suggest(port, ports))


def _bench(plan: BistPlan, deck: Deck, instance: str, roles: Roles, origin: Origin) -> Deck:
    """The subcircuit alone, on nets named after its ports, with a source at each biased one."""
    with origin.blame("subcircuit", unless_line=True):
        block = deck.subcircuit(plan.subcircuit or "")
    _check_ports(roles, block.ports, f"'{block.name}' has no port", origin)
    if not (instance.startswith("x") and instance.isidentifier()):
        raise origin.error(["instance"], f"'{instance}' is not the name of an instance", "Start it with X.")
    for port in plan.bias:
        if port.lower() not in (*block.ports, *deck.global_nets):
            raise origin.error(["bias", port], f"'{block.name}' has no such port", suggest(port, block.ports))
    with origin.blame("bench", unless_line=True):
        deck = deck.definitions().with_lines(plan.bench)
        wired = {*deck.top_nets - deck.global_nets, "0", "gnd"}
    volts = {port.lower(): level for port, level in plan.bias.items()}
    for port in roles.get("ground", ()):
        if port not in wired:
            volts.setdefault(port, 0.0)
    for port in block.ports:
        role = next((role for role, ports in roles.items() if port in ports), None)
        if port not in volts and port not in wired and role in (None, "supply", "reference"):
            hint = "Give its volts in `bias`, or connect it in `bench`."
            raise origin.error(["bias"], f"nothing drives or loads the port '{port}'", hint)
    rails = [volts.get(port) for role in ("ground", "supply") for port in roles.get(role, ("0",))]
    rest = volts.get(roles.get("reference", ("",))[0], sum(level or 0 for level in rails) / 2)
    for port in (port for role in INPUT_ROLES for port in roles.get(role, ()) if port not in wired):
        volts.setdefault(port, rest)
    for port in (port for role in WIRE_ROLES for port in roles.get(role, ()) if port not in wired):
        volts.setdefault(port, rails[0] or 0.0)
    stimulated = (roles.get("input") or roles.get("noninverting") or ("",))[0]
    sources = [
        f"vbias{number} {port} 0 dc {level!r}{' ac 1' if port == stimulated else ''}"
        for number, (port, level) in enumerate(volts.items())
        if port not in ("0", "gnd")
    ]
    return deck.with_lines([*sources, f"{instance} {' '.join(block.ports)} {block.name}"])


def _instance(deck: Deck, instance: str, roles: Roles, origin: Origin) -> BlockUnderTest:
    found = {device.path: device for device in deck.instances}
    if instance not in found:
        cause = f"the deck has no subcircuit instance '{instance}'"
        raise origin.error(["instance"], cause, suggest(instance, found))
    _check_ports(roles, found[instance].nets, f"{instance} has no port", origin)
    return BlockUnderTest(deck, instance, (instance,), dict(found[instance].nets), roles)


def _top_level(deck: Deck, patterns: Sequence[str], roles: Roles, origin: Origin) -> BlockUnderTest:
    """By default everything but the independent sources, which are the bench."""
    with origin.blame("scope", unless_line=True):
        scope = members(deck, patterns)
    if not scope:
        raise origin.error(["subcircuit"], "this key is missing", suggest("", deck.subcircuits))
    _check_ports(roles, {*deck.top_nets, "0", "gnd"}, "the deck has no top-level net", origin)
    return BlockUnderTest(
        deck, None, scope, {port: deck.net(port) for ports in roles.values() for port in ports}, roles
    )
