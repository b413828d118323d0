"""A deck's cards, and the flat devices and nets that its hierarchy elaborates to."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from dftcore.analog.deck.blocks import Subcircuit
from dftcore.analog.deck.cards import Card, split_words
from dftcore.analog.deck.commands.startup import Startup
from dftcore.analog.deck.devices import Device
from dftcore.analog.deck.elements import Element
from dftcore.analog.deck.hierarchy import GROUND, Place, Site, Usage, Walker, check_cycles, option_scale
from dftcore.analog.deck.parameters import Scope
from dftcore.analog.deck.verilog_a import VerilogAFile
from dftcore.errors import InputError, suggest


def matches(path: str, pattern: str) -> bool:
    """Is `path` what the pattern names, or inside it? `*` and `?` are wildcards; brackets are not."""
    pattern = pattern.lower().replace("[", "[[]")
    return fnmatchcase(path, pattern) or fnmatchcase(path, pattern + ".*")


@dataclass(frozen=True, eq=False, repr=False)
class ElaboratedDeck:
    """The contents of a `Deck` and the look-ups in them, which is all that an editor needs."""

    top: Subcircuit
    subcircuits: Mapping[str, Subcircuit]
    options: Mapping[str, str] = field(default_factory=dict)
    global_nets: frozenset[str] = frozenset()
    directives: tuple[Card, ...] = ()
    """Analyses, measures and the other dot cards that are no part of the circuit."""
    control: tuple[Card, ...] = ()
    """The lines of its `.control` blocks. They are never run."""
    mode: str | None = None
    """The compatibility mode that was asked for."""
    device_kinds: Mapping[str, str] = field(default_factory=dict)
    """Patterns of further subcircuits that are single devices, with their kinds."""
    path: Path | None = None
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    plan_settings: str = ""
    """Those of the plan that prepared it, so that it is not prepared twice."""
    model_files: tuple[VerilogAFile, ...] = ()
    """The Verilog-A sources and OSDI libraries that it names."""
    startup: Startup = field(default_factory=Startup)
    """The start-up file that ngspice would have read with it."""
    libraries: tuple[tuple[Path, str], ...] = ()
    """The file and the section of each `.lib` that it reads."""
    branches: Mapping[Card, tuple[str, bool]] = field(default_factory=dict)
    """The conditions around analyses and measures, and whether each held when the deck was read."""
    without_inner_m: Mapping[Subcircuit, Subcircuit] = field(default_factory=dict)
    """For each subcircuit whose own `m=` were taken out, the subcircuit as it was written."""

    @cached_property
    def top_place(self) -> Place:
        return Place(
            "", Scope(self.top, mode=self.mode), {}, self.global_nets, is_pspice="ps" in (self.mode or "")
        )

    def _walker(self, usage: Usage) -> Walker:
        return Walker(self.subcircuits, option_scale(self.options), self.device_kinds, usage)

    @cached_property
    def _walked(self) -> tuple[dict[str, Site], Usage]:
        walker = self._walker(Usage())
        walker.check_size(self.top)
        sites = {site.device.path: site for site in walker.walk(self.top_place)}
        check_cycles(self.top, walker.usage.names)
        return sites, walker.usage

    @cached_property
    def usage(self) -> Usage:
        return self._walked[1]

    def usage_with(self, elements: Iterable[tuple[Element, Place]]) -> Usage:
        """What the deck would need with these elements in it as well."""
        walker = self._walker(self.usage.copy())
        for element, place in elements:
            walker.include(element, place)
        return walker.usage

    @property
    def sites(self) -> Mapping[str, Site]:
        return self._walked[0]

    def site(self, path: str) -> Site:
        if (site := self.sites.get(path.lower())) is None:
            raise InputError(f"the deck has no element '{path}'", hint=suggest(path, self.sites))
        return site

    def device(self, path: str) -> Device:
        return self.site(path).device

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        return tuple(site.device for site in self.sites.values() if site.device.kind != "subcircuit")

    @cached_property
    def instances(self) -> tuple[Device, ...]:
        return tuple(site.device for site in self.sites.values() if site.device.kind == "subcircuit")

    def in_scope(self, scope: Sequence[str]) -> tuple[Device, ...]:
        """The devices in or at these instance paths, which may hold `*`; all for an empty scope."""
        for pattern in scope:
            if not any(matches(path, pattern) for path in self.sites):
                raise InputError(f"the deck has no instance '{pattern}'", hint=suggest(pattern, self.sites))
        return tuple(d for d in self.devices if not scope or any(matches(d.path, each) for each in scope))

    def subcircuit(self, name: str) -> Subcircuit:
        if name.lower() not in self.subcircuits:
            hint = suggest(name, self.subcircuits)
            raise InputError(f"there is no subcircuit '{name}'", self.path, hint=hint)
        return self.subcircuits[name.lower()]

    @cached_property
    def nets(self) -> frozenset[str]:
        """Every flat net that an element connects to."""
        wired = (device.nets.values() or device.senses for device in self.devices)
        return frozenset(net for nets in wired for net in nets)

    @cached_property
    def top_nets(self) -> frozenset[str]:
        top = (site.device for site in self.sites.values() if not site.place.prefix)
        return frozenset(net for device in top for net in device.nets.values()) | self.global_nets

    @cached_property
    def initial_conditions(self) -> Mapping[str, Mapping[str, str]]:
        """By flat net, the values of its `.ic` and `.nodeset`, as they would stand at the top level."""
        found: dict[str, dict[str, str]] = {}
        for place in (self.top_place, *(site.inside for site in self.sites.values() if site.inside)):
            for card in place.scope.block.items:
                if not (isinstance(card, Card) and card.keyword in (".ic", ".nodeset")):
                    continue
                for word in split_words(card.text):
                    node, _, text = word.strip(",").partition(")=")
                    net = self.find_net(place.prefix + node.removeprefix("v(").strip()) or place.net(node[2:])
                    if text and (value := place.scope.value(text) if place.prefix else text) is not None:
                        found.setdefault(net, {})[card.keyword] = str(value)
        return found

    def find_net(self, name: str) -> str | None:
        name = name.lower()
        if name in (GROUND, "gnd"):
            return GROUND
        for cut in (index for index, letter in enumerate(name) if letter == "." and name not in self.nets):
            site = self.sites.get(name[:cut])
            if site and site.inside and (net := site.inside.net(name[cut + 1 :])) != name:
                return net
        return name if name in self.nets or name in self.top_nets else None

    def net(self, name: str) -> str:
        """The flat name of a net, which may be named by a port of an instance, as in `x1.out`."""
        if (net := self.find_net(name)) is None:
            raise InputError(f"the deck has no net '{name}'", hint=suggest(name, self.nets))
        return net

    def parameter(self, name: str) -> float:
        if name.lower() not in self.top.definitions:
            raise InputError(f"the deck has no parameter '{name}'", hint=suggest(name, self.top.definitions))
        if (value := self.top_place.scope.value(name.lower())) is None:
            raise self.top.definitions[name.lower()].card.error(f"'{name}' has no constant value")
        return value
