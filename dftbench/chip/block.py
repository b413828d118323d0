"""An analog block of the chip, checked against its deck."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bist import BistPlan, Scheme, prepare
from dftbench.chip.tables import BlockTable
from dftcore.analog.block import PlacedBlock, read_roles
from dftcore.analog.campaign.baseline import check_plan
from dftcore.analog.campaign.run import plan_defects
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.analog.deck_tests import default_tests
from dftcore.analog.defects.universe import DefectList
from dftcore.analog.plan import AnalogPlan, AnalogTest
from dftcore.analog.variation import MonteCarlo
from dftcore.config import Key, Origin, key_error, validate
from dftcore.errors import InputError, suggest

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
        for role, ports in block.placed.roles.items():
            with table.blame("ports", role):
                for port in ports:
                    block.port_net(port)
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
    def placed(self) -> PlacedBlock:
        roles = read_roles(self.table.ports, Origin(self.path, self.key))
        return PlacedBlock.find(self.deck, self.table.scope, roles)

    @property
    def members(self) -> tuple[str, ...]:
        """The top-level elements that are on the chip. All others are the bench."""
        return self.placed.scope

    def holds(self, device: Device) -> bool:
        return self.placed.holds(device)

    @property
    def instance(self) -> Device | None:
        """The subcircuit instance that is the whole block, if there is one."""
        return self.deck.device(self.placed.instance) if self.placed.instance else None

    @property
    def nets(self) -> frozenset[str]:
        return self.placed.wired_nets

    @property
    def ports(self) -> Mapping[str, str]:
        return self.placed.nets

    def port_net(self, name: str) -> str:
        if name.lower() in self.ports:
            return self.ports[name.lower()]
        what = f"the subcircuit {self.instance.model} has no port" if self.instance else "it has no net"
        raise InputError(f"in the block '{self.name}', {what} '{name}'", hint=suggest(name, self.ports))

    @property
    def nodes(self) -> Mapping[str, str]:
        return self.placed.nodes

    def node_net(self, name: str) -> str:
        if net := self.nodes.get(name.lower()):
            return net
        raise InputError(f"the block '{self.name}' has no node '{name}'", hint=suggest(name, self.nodes))

    def node_name(self, net: str) -> str:
        """As chip.toml names a net of the deck."""
        return f"{self.name}.{next((name for name, each in self.nodes.items() if each == net), net)}"

    def role_net(self, role: str) -> str | None:
        return self.placed.role_net(role)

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
