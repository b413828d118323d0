"""An analog block of the chip, checked against its deck."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bist import BistPlan, Scheme, prepare
from bist.analog.block import COMMON_ROLES
from dftbench.chip.tables import BlockTable
from dftcore.analog.campaign.baseline import check_plan
from dftcore.analog.campaign.run import plan_defects
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.analog.deck_tests import default_tests
from dftcore.analog.defects.universe import DefectList
from dftcore.analog.plan import AnalogPlan, AnalogTest
from dftcore.analog.variation import MonteCarlo
from dftcore.config import Key, key_error, validate
from dftcore.errors import InputError, suggest

_SOURCES = ("vsource", "isource")
_FROM_THE_BLOCK = ("deck", "subcircuit", "instance", "scope", "bias", "params", "compatibility", "defects")


@dataclass(frozen=True, eq=False)
class AnalogBlock:
    table: BlockTable
    deck: Deck
    """The block in its bench, without DFT."""
    path: Path
    key: Key

    @classmethod
    def load(cls, table: BlockTable, path: Path, key: Key) -> AnalogBlock:
        table = table.placed(path, key)
        block = cls(table, table.load_deck(), path, key)
        check_plan(table, block.deck)
        if not (block.defects.defects and block.plan.tests):
            raise block.error(["test"], "there is nothing to measure", "Add a table [[analog.test]].")
        for role, ports in table.ports.items():
            with table.blame("ports", role):
                if role not in COMMON_ROLES:
                    raise InputError("there is no such role", hint=suggest(role, COMMON_ROLES))
                list(map(block.port_net, [ports] if isinstance(ports, str) else ports))
        with table.blame("direct"):
            list(map(block.port_net, table.direct))
        for name in table.bist:
            block.scheme(name, block.deck)
        return block

    @property
    def name(self) -> str:
        return self.table.name

    def error(self, key: Key, cause: str, hint: str | None = None) -> InputError:
        return key_error(self.path, (*self.key, *key), cause, hint)

    @cached_property
    def defects(self) -> DefectList:
        return plan_defects(self.table, self.deck)

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The top-level elements that are on the chip. All others are the bench."""
        scope = self.deck.in_scope(self.table.scope)
        circuit = [device for device in scope if device.parent or device.kind not in _SOURCES]
        nets = {net for device in circuit for net in device.nets.values()} - {"0"}
        ammeters = [
            device
            for device in self.deck.devices
            if not device.parent and device.kind == "vsource" and device.value == 0
            if nets.issuperset(device.nets.values()) and len(self.deck.site(device.path).element.words) <= 5
        ]
        return tuple(dict.fromkeys(device.path.partition(".")[0] for device in (*circuit, *ammeters)))

    def holds(self, device: Device) -> bool:
        return device.path.partition(".")[0] in self.members

    @cached_property
    def instance(self) -> Device | None:
        """The subcircuit instance that is the whole block, if there is one."""
        first = self.deck.device(self.members[0])
        return first if len(self.members) == 1 and first.kind == "subcircuit" else None

    @cached_property
    def nets(self) -> frozenset[str]:
        return frozenset(net for each in self.deck.devices if self.holds(each) for net in each.nets.values())

    @cached_property
    def ports(self) -> Mapping[str, str]:
        """The net at each port; a block that is no single subcircuit has its top-level nets for ports."""
        outer = {net: net for net in sorted(self.nets & self.deck.top_nets)}
        if self.instance is None:
            return outer | ({"gnd": "0"} if "0" in outer else {})
        return {net: net for net in outer if net in self.deck.global_nets} | dict(self.instance.nets)

    def port_net(self, name: str) -> str:
        if name.lower() in self.ports:
            return self.ports[name.lower()]
        what = f"the subcircuit {self.instance.model} has no port" if self.instance else "it has no net"
        raise InputError(f"in the block '{self.name}', {what} '{name}'", hint=suggest(name, self.ports))

    @cached_property
    def nodes(self) -> Mapping[str, str]:
        """The net of every node, by its name within the block."""
        prefix = f"{self.instance.path}." if self.instance else ""
        inner = sorted(self.nets - set(self.ports.values()) - {"0"})
        return {**self.ports, **{net.removeprefix(prefix): net for net in inner}}

    def node_net(self, name: str) -> str:
        if net := self.nodes.get(name.lower()):
            return net
        raise InputError(f"the block '{self.name}' has no node '{name}'", hint=suggest(name, self.nodes))

    def node_name(self, net: str) -> str:
        """As chip.toml names a net of the deck."""
        return f"{self.name}.{next((name for name, each in self.nodes.items() if each == net), net)}"

    def role_net(self, role: str) -> str | None:
        port = self.table.ports.get(role)
        return self.port_net(port if isinstance(port, str) else port[0]) if port else None

    @property
    def always_reached(self) -> frozenset[str]:
        rails = filter(None, map(self.role_net, ("supply", "ground")))
        return frozenset({"0", *rails, *map(self.port_net, self.table.direct)})

    @cached_property
    def plan(self) -> AnalogPlan:
        """Its tests, spelt out so that leaving some away does not change which measures get limits."""
        table = self.table
        tests = table.tests or default_tests(self.deck)[0]
        stated = any(measure.has_limits for test in tests for measure in test.measures)
        return AnalogPlan(
            scope=table.scope or list(self.members),
            timeout=table.timeout,
            defects=table.defects,
            monte_carlo=table.monte_carlo or (None if stated else MonteCarlo()),
            test=list(_stated_limits_only(tests)) if stated and not table.monte_carlo else list(tests),
        )

    def scheme(self, name: str, deck: Deck) -> Scheme:
        """One of its self-tests, or a scheme with its defaults, applied to the block as it sits in `deck`."""
        key = (*self.key, "bist", name)
        given: dict[str, Any] = self.table.bist.get(name, {})
        for taken in (each for each in _FROM_THE_BLOCK if each in given):
            raise key_error(self.path, (*key, taken), "this comes from the block", "Remove it here.")
        place = {"instance": self.instance.path} if self.instance else {"scope": list(self.members)}
        spreads = self.table.monte_carlo
        shared = spreads.model_dump(exclude_unset=True, exclude={"sigma", "samples"}) if spreads else {}
        plan = validate(
            {"scheme": name, "ports": {}, "deck": self.table.deck, **given}, BistPlan, self.path, key
        )
        own = plan.monte_carlo.model_dump(exclude_unset=True)
        filled = {
            "ports": self.table.ports | plan.ports,
            "defects": self.table.defects,
            "monte_carlo": validate(shared | own, type(plan.monte_carlo), self.path, (*key, "monte_carlo")),
            "bist_defects": False,
        }
        return prepare(plan.model_copy(update=filled | place), self.path, key, deck=deck)


def _stated_limits_only(tests: Sequence[AnalogTest]) -> Iterator[AnalogTest]:
    for test in tests:
        measures = [measure.model_copy(update={"check": measure.has_limits}) for measure in test.measures]
        yield test.model_copy(update={"measures": measures})
