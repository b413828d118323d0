"""The block under test: where it sits in a deck, and which of its ports is which."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bist.analog.plan import BistPlan, Origin
from dftcore.analog import Deck
from dftcore.errors import InputError, suggest

if TYPE_CHECKING:
    from bist.analog.scheme import Scheme

INPUT_ROLES = ("input", "noninverting", "inverting")
WIRE_ROLES = ("wire_in", "wire_out")
COMMON_ROLES = ("supply", "ground", "reference", "output", *INPUT_ROLES, *WIRE_ROLES)
_SEVERAL = ("input", "output")
_SPARE_SUPPLY = "bist_supply"


@dataclass(frozen=True)
class BlockUnderTest:
    deck: Deck
    """The block in its bench, without test circuitry."""
    instance: str | None
    """None when the block is the deck's top level."""
    scope: tuple[str, ...]
    """The elements that make it up."""
    nets: Mapping[str, str]
    """The net at each port."""
    roles: Mapping[str, tuple[str, ...]]
    spare_supply: float | None = None
    solver: Mapping[str, float | str | bool] = field(default_factory=dict)
    """The options of ngspice that its self-test needs."""

    def ports(self, role: str) -> tuple[str, ...]:
        return self.roles.get(role, ())

    def port(self, role: str) -> str:
        return self.roles[role][0]

    @property
    def signal_input(self) -> str | None:
        return next(iter(self.ports("input") or self.ports("noninverting")), None)

    @property
    def ground_net(self) -> str:
        return self.nets[self.port("ground")] if self.ports("ground") else "0"

    @property
    def supply_net(self) -> str:
        return self.nets[self.port("supply")] if self.ports("supply") else _SPARE_SUPPLY

    def inner_net(self, name: str) -> str:
        """The flat name of a net inside the block."""
        return self.deck.net(f"{self.instance}.{name}" if self.instance else name)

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

    def is_global(self, port: str) -> bool:
        return self.nets[port] in self.deck.global_nets

    def cut(self, port: str, net: str) -> BlockUnderTest:
        """With one port moved to another net."""
        deck, old = self.deck, self.nets[port]
        if self.instance and not self.is_global(port):
            deck = deck.rewired(self.instance, port, net)
        else:
            # A global net reaches the devices past the ports.
            members = deck.in_scope(self.scope) if self.is_global(port) else map(deck.device, self.scope)
            for device in list(members):
                if old in device.senses:
                    cause = f"the formula of {device.path} reads '{old}', where a test switch has to go"
                    raise InputError(cause, deck.path, hint="Make the block a subcircuit with that port.")
                for terminal in (terminal for terminal, at in device.nets.items() if at == old):
                    deck = deck.rewired(device.path, terminal, net)
        return replace(self, deck=deck, nets={**self.nets, port: net})


@contextmanager
def blamed(origin: Origin, *key: str | int) -> Iterator[None]:
    """Lays an error that names no line of a deck at this key of the plan."""
    try:
        yield
    except InputError as error:
        if error.line and error.path:
            raise
        raise origin.error(key, error.cause, error.hint) from None


def find_block(
    plan: BistPlan, kind: type[Scheme], origin: Origin, deck: Deck | None = None
) -> BlockUnderTest:
    with blamed(origin, "compatibility" if plan.compatibility else "deck"):
        deck = Deck.load(deck or plan.deck, plan.compatibility)
    with blamed(origin, "params"):
        deck = deck.with_params(plan.params)
    solver = {**kind.solver, **plan.simulator}
    with blamed(origin, "simulator"):
        deck = deck.with_options(solver)
    roles = _roles(plan, (*COMMON_ROLES, *kind.roles), origin)
    instance = plan.instance.lower() if plan.instance else None
    if plan.subcircuit is not None:
        instance = instance or "xdut"
        deck = _bench(plan, deck, instance, roles, origin)
    else:
        with blamed(origin, "bench"):
            deck = deck.with_lines(plan.bench)
    with blamed(origin, "bench" if plan.bench else "deck"):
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


def _roles(plan: BistPlan, known: Collection[str], origin: Origin) -> dict[str, tuple[str, ...]]:
    roles: dict[str, tuple[str, ...]] = {}
    taken: dict[str, str] = {}
    for role, given in plan.ports.items():
        if role not in known:
            raise origin.error(["ports", role], "there is no such role", suggest(role, known))
        roles[role] = tuple(port.strip().lower() for port in ([given] if isinstance(given, str) else given))
        if not roles[role] or (len(roles[role]) > 1 and role not in _SEVERAL):
            raise origin.error(["ports", role], "needs one port")
        for port in roles[role]:
            if port in taken:
                raise origin.error(["ports", role], f"'{port}' is the {taken[port]} already")
            taken[port] = role
    return roles


def _check_ports(roles: Mapping[str, tuple[str, ...]], ports: Collection[str], of: str, at: Origin) -> None:
    for role, named in roles.items():
        for port in named:
            if port not in ports:
                raise at.error(["ports", role], f"{of} '{port}'", suggest(port, ports))


def _bench(
    plan: BistPlan, deck: Deck, instance: str, roles: Mapping[str, tuple[str, ...]], origin: Origin
) -> Deck:
    """The subcircuit alone, on nets named after its ports, with a source at each biased one."""
    with blamed(origin, "subcircuit"):
        block = deck.subcircuit(plan.subcircuit or "")
    _check_ports(roles, block.ports, f"'{block.name}' has no port", origin)
    if not (instance.startswith("x") and instance.isidentifier()):
        raise origin.error(["instance"], f"'{instance}' is not the name of an instance", "Start it with X.")
    for port in plan.bias:
        if port.lower() not in (*block.ports, *deck.global_nets):
            raise origin.error(["bias", port], f"'{block.name}' has no such port", suggest(port, block.ports))
    with blamed(origin, "bench"):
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
        f"vbias{number} {port} 0 dc {level!r}{' ac 1' * (port == stimulated)}"
        for number, (port, level) in enumerate(volts.items())
        if port not in ("0", "gnd")
    ]
    return deck.with_lines([*sources, f"{instance} {' '.join(block.ports)} {block.name}"])


def _instance(
    deck: Deck, instance: str, roles: Mapping[str, tuple[str, ...]], origin: Origin
) -> BlockUnderTest:
    found = {device.path: device for device in deck.instances}
    if instance not in found:
        cause = f"the deck has no subcircuit instance '{instance}'"
        raise origin.error(["instance"], cause, suggest(instance, found))
    _check_ports(roles, found[instance].nets, f"{instance} has no port", origin)
    return BlockUnderTest(deck, instance, (instance,), dict(found[instance].nets), roles)


def _top_level(
    deck: Deck, patterns: Sequence[str], roles: Mapping[str, tuple[str, ...]], origin: Origin
) -> BlockUnderTest:
    """By default everything but the independent sources, which are the bench."""
    with blamed(origin, "scope"):
        chosen = {device.path.partition(".")[0] for device in deck.in_scope(patterns)}
    top = [device for device in (*deck.devices, *deck.instances) if not device.parent]
    scope = tuple(device.path for device in top if device.kind not in ("vsource", "isource"))
    scope = tuple(path for path in scope if path in chosen)
    if not scope:
        raise origin.error(["subcircuit"], "this key is missing", suggest("", deck.subcircuits))
    _check_ports(roles, {*deck.top_nets, "0", "gnd"}, "the deck has no top-level net", origin)
    return BlockUnderTest(
        deck, None, scope, {port: deck.net(port) for ports in roles.values() for port in ports}, roles
    )
