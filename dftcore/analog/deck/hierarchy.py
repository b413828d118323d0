"""Walking the hierarchy: the flat devices and nets, and the models and parameters that they need."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

from dftcore.analog.deck.blocks import (
    CONDITIONALS,
    MAX_NESTING,
    Definition,
    ModelCard,
    Subcircuit,
    condition_text,
)
from dftcore.analog.deck.cards import Card, names_in, quoted_names
from dftcore.analog.deck.devices import PASSIVES, Device, classify, device_kind, terminal_names, value_text
from dftcore.analog.deck.elements import Element
from dftcore.analog.deck.parameters import BUILT_IN_NAMES, Scope
from dftcore.analog.expressions import PROBE, parse_number
from dftcore.analog.toolchain.versions import Habit, has_habit
from dftcore.errors import InputError, suggest

MAX_ELEMENTS = 1_000_000
GROUND = "0"
# Wider than the tolerance with which ngspice picks a bin, so that its choice is always among those kept.
_BIN_MARGIN = 2e-9


@dataclass(frozen=True, eq=False)
class Place:
    """The inside of one instance of a subcircuit, or the top level."""

    prefix: str
    scope: Scope
    ports: Mapping[str, str]
    global_nets: frozenset[str]
    multiplier: float = 1.0
    depth: int = 0
    is_pspice: bool = False

    def net(self, node: str) -> str:
        if node == "gnd" and self.is_pspice and node in self.ports and has_habit(Habit.GND_PINS):
            return self.ports[node]
        if node in (GROUND, "gnd"):
            return GROUND
        if node == "gnd!" and node not in self.ports:
            return node
        return node if node in self.global_nets else self.ports.get(node, self.prefix + node)


@dataclass(frozen=True, eq=False)
class Site:
    """A device, with what it takes to edit it."""

    device: Device
    element: Element
    place: Place
    inside: Place | None = None
    primitive: str = ""
    """ngspice's name of the element that does the device's work, such as `m.x1.xm1.m0`."""


@dataclass
class Usage:
    """What a rendered deck must keep."""

    models: set[ModelCard] = field(default_factory=set)
    names: set[str] = field(default_factory=set)
    """Of the top-level parameters and functions."""
    bins_by_finger: bool = False
    """Some transistor fits a bin only by its width per finger."""
    modules: dict[str, Element] = field(default_factory=dict)
    """The Verilog-A modules, each with the first element that uses it."""

    def copy(self) -> Usage:
        return Usage(set(self.models), set(self.names), self.bins_by_finger, dict(self.modules))


class Walker:
    def __init__(
        self,
        subcircuits: Mapping[str, Subcircuit],
        scale: float,
        device_kinds: Mapping[str, str],
        usage: Usage,
    ) -> None:
        self.subcircuits, self.scale, self.device_kinds, self.usage = subcircuits, scale, device_kinds, usage
        self._sizes: dict[str, int] = {}
        self._checked: set[tuple[Scope, str]] = set()

    def walk(self, place: Place) -> Iterator[Site]:
        """Every device and instance at and below `place`, an instance before its contents."""
        seen: dict[str, Card] = {}
        for element, is_active in self._branches(place.scope):
            if not is_active:
                # ngspice expands every branch before it picks one.
                modules = dict(self.usage.modules)
                with suppress(InputError):
                    self.include(element, place)
                self.usage.modules = modules
                continue
            if (first := seen.setdefault(element.name, element.card)) is not element.card:
                hint = f"Rename it or the one on line {first.line}."
                raise element.card.error(f"there are two elements named '{element.name}'", hint)
            yield from self.visit(element, place)

    def visit(self, element: Element, place: Place) -> Iterator[Site]:
        if element.letter == "x":
            yield from self._instance(element, place)
        else:
            yield self._primitive(element, place)

    def include(self, element: Element, place: Place) -> None:
        """Add what an element and all inside it need to the usage."""
        for _ in self.visit(element, place):
            pass

    def need(self, names: Iterable[str], scope: Scope, card: Card, strict: bool = True) -> None:
        """Keep the definitions of `names`, and of what these read in turn."""
        pending = [(name, scope, card, strict) for name in names]
        while pending:
            name, scope, card, strict = pending.pop()
            found = scope.find(name)
            if found is None:
                if strict and not name.endswith("(") and name not in BUILT_IN_NAMES:
                    known = (key for outer in scope.outwards() for key in outer.own if key[-1] != "(")
                    raise card.error(f"the parameter '{name}' is not defined", suggest(name, known))
            elif (found[0], name) not in self._checked:
                home, definition = found
                self._checked.add((home, name))
                if home.parent is None:
                    self.usage.names.add(name)
                # A function's body is expanded where it is called.
                inner = scope if definition.arguments is not None else home
                for used in definition.names:
                    outer = home.parent if used == name and home.parent else inner
                    pending.append((used, outer, definition.card, used != name))

    def _branches(self, scope: Scope) -> Iterator[tuple[Element, bool]]:
        """Each element, and whether the `.if` cards around it let it through."""
        levels: list[tuple[bool, bool]] = []  # per open .if: this branch is taken; one has been
        for item in scope.block.items:
            if isinstance(item, Element):
                yield item, all(taken for taken, _ in levels)
            elif item.keyword not in CONDITIONALS:
                self.need(quoted_names(item.text), scope, item)
                self.need(names_in(item.text), scope, item, strict=False)
            elif item.keyword != ".if" and not levels:
                raise item.error(f"{item.keyword} has no .if before it")
            elif item.keyword == ".endif":
                levels.pop()
            else:
                done = item.keyword != ".if" and levels.pop()[1]
                taken = (item.keyword == ".else" or self._condition(item, scope)) and not done
                levels.append((taken, done or taken))

    def _condition(self, card: Card, scope: Scope) -> bool:
        text = condition_text(card)
        self.need(names_in(text), scope, card)
        if (value := scope.value(text.strip())) is None:
            raise card.error("this condition has no constant value")
        return value != 0

    def _primitive(self, element: Element, place: Place) -> Site:
        scope, words = place.scope, element.positional
        kind, count, model = classify(element, scope)
        self.need(element.names, scope, element.card)
        # Bare words may be parameters, as in `v1 a 0 dc vdd`, or keywords.
        rest = " ".join(element.words[count + 1 :])
        self.need(names_in(rest), scope, element.card, strict=False)
        value = value_text(element, scope)
        if kind in PASSIVES:
            _check_value(element, value, model)
        if value is not None:
            self.need(names_in(value), scope, element.card)
        width, length, multiple, fingers = (
            scope.value(element.parameters[name]) if name in element.parameters else None
            for name in ("w", "l", "m", "nf")
        )
        width, length = (
            size and size * self.scale for size in (width, length if kind != "inductor" else None)
        )
        family = self._use_model(model, element, scope, width, length, fingers or 1) if model else ()
        if element.letter == "n":
            self.usage.modules.setdefault(family[0].type, element)
        nodes, sensed = words[:count], [node for found in PROBE.finditer(rest) for node in _nodes_read(found)]
        if element.letter == "a":
            # The bridges that ngspice puts between digital and analog nets take their levels from these.
            for outer in scope.outwards():
                self.need(("vcc", "family"), outer, element.card, strict=False)
            nodes, sensed = (), re.findall(r"(?<![%\w])[^\s%()\[\]~,]+", " ".join(nodes))
        elif kind == "behavioural" and "poly" in rest:
            sensed += re.findall(r"[^\s(),]+", rest.partition(")")[2])
        device = Device(
            place.prefix + element.name,
            kind,
            dict(zip(terminal_names(kind, len(nodes)), map(place.net, nodes), strict=True)),
            None if value is None else scope.value(value),
            width,
            length,
            place.multiplier * (multiple or 1),
            model,
            _polarity(element, family[0], scope) if family else 1,
            place.prefix + words[2] if element.letter in "fhw" and words[2:] and "poly" not in rest else None,
            tuple(map(place.net, sensed)),
        )
        primitive = f"{element.letter}.{device.path}" if place.prefix else device.path
        return Site(device, element, place, None, primitive)

    def _use_model(
        self,
        name: str,
        element: Element,
        scope: Scope,
        width: float | None,
        length: float | None,
        fingers: float,
    ) -> tuple[ModelCard, ...]:
        family = scope.models(name)
        if family[0].name != name and width and length:
            whole, by_finger = (_bins(family, each, length) for each in (width, width / fingers))
            if not whole and not by_finger:
                size = f"W={width:.4g} m, L={length:.4g} m"
                hint = "Check the sizes and their unit: some PDKs take micrometres."
                raise element.card.error(f"no bin of the model '{name}' covers {size}", hint)
            self.usage.bins_by_finger |= not whole
            family = (*whole, *by_finger)
        for model in family:
            self.usage.models.add(model)
            self.usage.models.update(scope.models(model.base) if model.base else ())
            if (scope, model.name + " ") not in self._checked:
                self._checked.add((scope, model.name + " "))
                self.need(model.names, scope, model.card)
                self.need(model.bare_names, scope, model.card, strict=False)
        return family

    def _size(self, block: Subcircuit, chain: tuple[str, ...] = ()) -> int:
        """How many elements one instance expands to, without expanding it."""
        if block.name in chain or len(chain) > MAX_NESTING:
            cause = "contains itself" if block.name in chain else f"is nested over {MAX_NESTING} deep"
            raise block.card.error(f"the subcircuit '{block.name}' {cause}")
        if block.name not in self._sizes:
            called = (
                self.subcircuits.get(x.positional[-1])
                for x in block.elements
                if x.letter == "x" and x.positional
            )
            below = sum(self._size(inner, (*chain, block.name)) for inner in called if inner)
            self._sizes[block.name] = len(block.elements) + below
        return self._sizes[block.name]

    def check_size(self, top: Subcircuit) -> None:
        if self._size(top) > MAX_ELEMENTS:
            raise top.elements[0].card.error(f"the circuit expands to more than {MAX_ELEMENTS:,} elements")

    def _instance(self, element: Element, place: Place) -> Iterator[Site]:
        *nodes, name = element.positional or ("",)
        block = self.subcircuits.get(name)
        if block is None:
            cause = f"the subcircuit '{name}' of {element.name} is not defined"
            raise element.card.error(cause, suggest(name, self.subcircuits))
        if len(nodes) != len(block.ports):
            cause = f"{element.name} has {len(nodes)} nodes, but '{name}' has {len(block.ports)} ports"
            raise element.card.error(cause, f"The ports are: {' '.join(block.ports)}.")
        given = {key: Definition(text, element.card) for key, text in element.parameters.items()}
        scope = Scope(block, given, place.scope)
        self.need(list(scope.own), scope, element.card)
        path, nets = place.prefix + element.name, [place.net(node) for node in nodes]
        multiplier = place.multiplier * ((scope.value("m") if "m" in given else None) or 1)
        ports = dict(zip(block.ports, nets, strict=True))
        inside = Place(
            path + ".", scope, ports, place.global_nets, multiplier, place.depth + 1, place.is_pspice
        )
        kind = device_kind(block, self.device_kinds)
        if kind is None:
            # By position if two ports share a name.
            named = (
                ports
                if len(ports) == len(nets)
                else dict(zip(terminal_names("other", len(nets)), nets, strict=True))
            )
            yield Site(
                Device(path, "subcircuit", named, multiplier=multiplier, model=name), element, place, inside
            )
            yield from self.walk(inside)
            return
        try:
            parts = list(self.walk(inside))
        except InputError as error:
            # The user's line is the one to change, not the PDK's.
            if error.cause.startswith("no bin"):
                raise element.card.error(error.cause, error.hint) from None
            raise
        terminals = dict(zip(terminal_names(kind, len(nets)), nets, strict=True))
        device = Device(path, kind, terminals, multiplier=multiplier, model=name)
        yield self._as_one(Site(device, element, place, inside), parts)

    def _as_one(self, site: Site, parts: list[Site]) -> Site:
        """A device subcircuit, with the size and the value of what is inside it."""
        device = site.device
        alike = [part for part in parts if part.device.kind in (device.kind, "verilog_a")]
        if not alike:
            return site
        core, value = alike[0].device, None
        if device.kind in PASSIVES:
            texts = [(value_text(part.element, part.place.scope), part.place.scope) for part in alike]
            values = [scope.value(text, at_rest=True) or 0 for text, scope in texts if text]
            value = (max if device.kind == "capacitor" else sum)(values or [0]) or None
        device = replace(device, value=value, width=core.width, length=core.length, polarity=core.polarity)
        return replace(site, device=device, primitive=alike[0].primitive)


def _polarity(element: Element, model: ModelCard, scope: Scope) -> int:
    if element.letter != "n":
        return -1 if re.match(r"\S+ \S+ (?:l?p|vdmos.*\bpchan)", model.card.text) else 1
    sign, is_pnp = (scope.value(model.parameters.get(name, "0")) or 0 for name in ("type", "pnp"))
    return -1 if sign < 0 or is_pnp else 1


def _check_value(element: Element, value: str | None, model: str | None) -> None:
    """ngspice would take the digits that it can read, and say nothing of the rest."""
    if value is None and not model and not element.parameters:
        raise element.card.error(f"the element '{element.name}' has no value")
    rest = element.positional[3:]
    if value and len(rest) == 1 and not model and re.fullmatch(r"(?!noiseless)[a-z]\w*", rest[0]):
        hint = "If it is a unit, write it next to the number."
        raise element.card.error(f"the model '{rest[0]}' of {element.name} is not defined", hint)
    if value and re.fullmatch(r"[-+]?[\d.][\w.,]*", value) and parse_number(value) is None:
        raise element.card.error(f"'{value}' is not a value", "Write it like 4.7k.")


def check_cycles(top: Subcircuit, names: Iterable[str]) -> None:
    try:
        TopologicalSorter({name: top.definitions[name].names for name in sorted(names)}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        cause = f"the parameter '{cycle[0].rstrip('(')}' is defined by itself ({' <- '.join(cycle)})"
        raise top.definitions[cycle[0]].card.error(cause) from None


def _nodes_read(probe: re.Match[str]) -> list[str]:
    return re.findall(r"[^\s,]+", probe[2]) if (probe[1] or "").startswith("v") else []


def _bins(family: tuple[ModelCard, ...], width: float, length: float) -> list[ModelCard]:
    def fits(model: ModelCard) -> bool:
        if model.bin_range is None:
            return True
        l_min, l_max, w_min, w_max = model.bin_range
        return l_min - _BIN_MARGIN <= length <= l_max + _BIN_MARGIN and (
            w_min - _BIN_MARGIN <= width <= w_max + _BIN_MARGIN
        )

    return [model for model in family if fits(model)]


def option_scale(options: Mapping[str, str]) -> float:
    return parse_number(options.get("scale", "1")) or 1.0
