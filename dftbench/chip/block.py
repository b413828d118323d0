"""An analog block of the chip, checked against its deck."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bist import BistPlan, Scheme, prepare
from dftbench.chip.surroundings import Surroundings
from dftbench.chip.tables import BlockTable
from dftcore.analog.block import PlacedBlock, read_roles
from dftcore.analog.campaign.baseline import check_plan
from dftcore.analog.campaign.run import plan_defects
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import Device
from dftcore.analog.deck_tests import default_tests, has_analyses
from dftcore.analog.defects.defect import Defect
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
    """The block in its bench and, in a connected chip, with the parts that it is joined to. Without DFT."""
    path: Path
    key: Key
    nets_of_core: frozenset[str] = frozenset()
    """The nets that its `core_instances` were on."""
    surroundings: Surroundings = field(default_factory=Surroundings)
    tests: tuple[AnalogTest, ...] | None = None
    """In a connected chip, the user's tests as they run there."""
    dac_tests: tuple[AnalogTest, ...] = ()
    unusable: Mapping[str, str] = field(default_factory=dict)
    """The measures that need a part of its bench which the chip replaces, with the reason."""

    @classmethod
    def load(cls, table: BlockTable, path: Path, key: Key, core_instances: Sequence[str] = ()) -> AnalogBlock:
        """In its own bench, with its names checked but not yet its tests."""
        table = table.placed(path, key)
        deck = table.load_deck()
        with table.blame("core_instances"):
            nets = frozenset(net for each in core_instances for net in deck.device(each).nets.values())
        block = cls(table, deck.without(*core_instances), path, key, nets)
        check_plan(table.model_copy(update={"tests": [], "monte_carlo": None}), block.deck)
        plan_defects(table, block.deck)
        for role, ports in block.placed.roles.items():
            with table.blame("ports", role):
                for port in ports:
                    block.port_net(port)
        with table.blame("direct"):
            for port in table.direct:
                block.port_net(port)
        return block

    def check_alone(self) -> None:
        """For a chip without connections, where a block's own tests are all that it has."""
        check_plan(self.table, self.deck)
        if not self.plan.tests:
            raise self.error(["test"], "there is nothing to measure", "Add a table [[analog.test]].")
        for index, test in enumerate(self.table.tests):
            if test.core:
                raise self.error(["test", index, "core"], "the core drives no block", "Add a [[connect]].")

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

    @property
    def scope(self) -> list[str]:
        """What gets defects."""
        return self.table.scope or list(self.members)

    def on_chip(self, device: Device) -> bool:
        """It is the block's, or belongs to another part of the chip that the deck holds."""
        path = f"{device.path}."
        return self.holds(device) or path.startswith(self._others)

    @cached_property
    def _others(self) -> tuple[str, ...]:
        return tuple(f"{path}." for path in self.surroundings.elements)

    @cached_property
    def chip_nets(self) -> frozenset[str]:
        return frozenset(
            net for each in self.deck.devices if self.on_chip(each) for net in each.nets.values()
        )

    def has(self, other: AnalogBlock) -> bool:
        """The deck holds this block too."""
        return other.name == self.name or other.name in self.surroundings.prefixes

    def net_of(self, other: AnalogBlock, net: str) -> str:
        """A net of another block that the deck holds, by the name that it has here."""
        if net != "0" and net not in self.deck.global_nets:
            net = self.surroundings.prefixes.get(other.name, "") + net
        return self.surroundings.joined.get(net, net)

    def defect_of(self, other: AnalogBlock, defect: Defect, tested: Deck) -> Defect:
        """A defect of a block that the deck holds, in `tested`, which is that deck with DFT."""
        prefix = self.surroundings.prefixes.get(other.name, "")
        moved = defect.under(prefix[:-1]) if prefix else defect
        if prefix and defect.nets:
            rails = {"0", *self.deck.global_nets}
            moved = replace(moved, nets=tuple(net if net in rails else prefix + net for net in defect.nets))
        return moved.moved(self.deck, [prefix + path for path in other.members], tested)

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

    @property
    def written_tests(self) -> Sequence[AnalogTest]:
        """Those of its table, or else of its deck, unless that deck was a bench for the core too."""
        if self.table.tests or self.nets_of_core:
            return self.table.tests
        return default_tests(self.deck)[0] if has_analyses(self.deck) else []

    @cached_property
    def plan(self) -> AnalogPlan:
        """Its tests, spelt out so that leaving some away does not change which measures get limits."""
        table = self.table
        tests = (table.tests or default_tests(self.deck)[0]) if self.tests is None else self.tests
        stated = any(measure.has_limits for test in tests for measure in test.measures)
        unlimited = not stated and (tests or any(test.measures[0].check for test in self.dac_tests))
        return AnalogPlan(
            scope=[*self.scope, *self.surroundings.varying],
            timeout=table.timeout,
            confirm=table.confirm,
            defects=table.defects,
            monte_carlo=table.monte_carlo or (MonteCarlo() if unlimited else None),
            corners=table.corners,
            test=[
                *(_stated_limits_only(tests) if stated and not table.monte_carlo else tests),
                *self.dac_tests,
            ],
        )

    def scheme(self, name: str, deck: Deck) -> Scheme:
        """One of its self-tests, or a scheme with its defaults, applied to the block as it sits in `deck`."""
        key = (*self.key, "bist", name)
        given: dict[str, Any] = self.table.bist.get(name, {})
        if taken := next((each for each in _FROM_THE_BLOCK if each in given), None):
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
            "loopback": given.get("loopback", True),
            "confirm": given.get("confirm", self.table.confirm),
        }
        return prepare(plan.model_copy(update=filled | place), self.path, key, deck=deck)


def _stated_limits_only(tests: Sequence[AnalogTest]) -> Iterator[AnalogTest]:
    for test in tests:
        measures = [measure.model_copy(update={"check": measure.has_limits}) for measure in test.measures]
        yield test.model_copy(update={"measures": measures})
