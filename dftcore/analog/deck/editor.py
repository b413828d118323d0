"""Changing single instances, at any depth, while their siblings stay as they are."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Generic, TypeVar

from dftcore.analog.deck.blocks import Definition, ModelCard, Subcircuit
from dftcore.analog.deck.cards import Card, split_words
from dftcore.analog.deck.devices import PASSIVES, TRANSISTORS, value_place, value_text
from dftcore.analog.deck.elaborated import ElaboratedDeck
from dftcore.analog.deck.elements import Element
from dftcore.analog.deck.hierarchy import Place, Site
from dftcore.analog.deck.render import N_FACTOR, bare, braced
from dftcore.analog.expressions import parse_number
from dftcore.errors import InputError, suggest
from dftcore.quantity import parse_quantity

DeckT = TypeVar("DeckT", bound=ElaboratedDeck)
Change = float | str
"""A new value, `*factor`, `+=offset`, or SPICE text."""


_AC_PART = re.compile(r"\bac\b=?(?: ?(?:[-+.\d]\S*|\{[^}]*\}|'[^']*'|(?!dc\b)\w+(?= dc\b|$))){0,2}")


def _relative(change: Change) -> tuple[str, float] | None:
    found = re.fullmatch(r"\s*(\*|\+=|-=)(.+)", change) if isinstance(change, str) else None
    return (found[1][0], parse_quantity(found[2])) if found else None


def changed(old: str | None, change: Change, target: str) -> str:
    """The text of a value after a change."""
    if not isinstance(change, str):
        return repr(float(change))
    relative = _relative(change)
    if relative is None:
        if "\n" in change or not change.strip():
            raise InputError(f"the new value of '{target}' must be one line of text")
        return Element.of(Card(f"r a b {change}")).text[6:]
    if old is None:
        raise InputError(
            f"'{target}' has no value to change by '{change}'", hint="Give the new value itself."
        )
    operator, amount = relative
    if (number := parse_number(bare(old))) is not None:
        return repr({"*": number * amount, "+": number + amount, "-": number - amount}[operator])
    return f"{{({bare(old)}){operator}({amount!r})}}"


class DeckEditor(Generic[DeckT]):
    """Collects changes to one deck; `done` gives the new deck.

    A changed instance gets private copies of the subcircuits on its path. New elements go to the top level,
    where ngspice lets them name any flat net.
    """

    def __init__(self, deck: DeckT) -> None:
        self.deck = deck
        self._elements: dict[str, list[Element]] = {}
        self._added: list[Card | Element] = []
        self._unchecked: list[Element] = []
        self._models: dict[str, dict[str, tuple[ModelCard, ...]]] = {}
        self._parameters: dict[str, Definition] = {}
        self._holders: set[str] = set()
        """The instances with a change inside."""
        self._resized: set[str] = set()
        self._numbers: defaultdict[str, Iterator[int]] = defaultdict(lambda: count(1))

    def element(self, path: str) -> Element:
        site = self.deck.site(path)
        parts = self._elements.get(site.device.path, [site.element])
        if not parts:
            raise InputError(f"'{path}' has been removed")
        return parts[0]

    def put(self, path: str, *elements: Element) -> None:
        """Replace a device by these elements, of which the first stands for it from now on."""
        site = self.deck.site(path)
        self._set(site, list(elements))
        self._resized.add(site.device.path)

    def _set(self, site: Site, elements: list[Element]) -> None:
        self._elements[site.device.path] = elements
        holder = site.place.prefix[:-1]
        while holder and holder not in self._holders:
            self._holders.add(holder)
            holder = self.deck.sites[holder].place.prefix[:-1]

    def _update(self, site: Site, element: Element) -> None:
        self._set(site, [element, *self._elements.get(site.device.path, [])[1:]])

    def fresh(self, stem: str, prefix: str = "") -> str:
        """A name that no net or element has, inside the instance that `prefix` names."""
        for number in self._numbers[prefix + stem]:
            name = f"{stem}{number}"
            flat = prefix + name
            if flat not in self.deck.nets and flat not in self.deck.sites:
                return name
        raise AssertionError

    def add(self, text: str) -> None:
        """Add a top-level element, which may name flat nets."""
        element = Element.of(Card(text))
        self._added.append(element)
        self._unchecked.append(element)

    def start_like(self, new: str, old: str, offset: float) -> None:
        """Give a new net the `.ic` and `.nodeset` of an old one, plus `offset` volts."""
        for keyword, value in self.deck.initial_conditions.get(old, {}).items():
            self._added.append(Card(f"{keyword} v({new})={changed(value, f'+={offset!r}', new)}"))

    def add_between(self, letter: str, first: str, second: str, rest: float | str) -> None:
        """Add a top-level element that needs no model or parameter."""
        name = self.fresh(f"{letter}dft_")
        self._added.append(Element((name, first, second, *str(rest).split()), Card(name)))

    def _node_index(self, site: Site, terminal: str) -> int:
        terminals = list(site.device.nets)
        if terminal.lower() not in terminals:
            cause = f"{site.device.path} has no terminal '{terminal}'"
            raise InputError(cause, hint=f"Its terminals are: {', '.join(terminals)}.")
        return terminals.index(terminal.lower()) + 1

    def net_at(self, path: str, terminal: str) -> str:
        site = self.deck.site(path)
        return site.place.net(self.element(path).words[self._node_index(site, terminal)])

    def cut(self, path: str, terminal: str) -> tuple[str, str]:
        """Move a terminal to a net of its own. Returns the net that it left, and the new one."""
        site, old = self.deck.site(path), self.net_at(path, terminal)
        node = self.fresh("dft_cut", site.place.prefix)
        self._update(site, self.element(path).with_word(self._node_index(site, terminal), node))
        return old, site.place.prefix + node

    def rewire(self, path: str, terminal: str, net: str) -> None:
        site = self.deck.site(path)
        place, net = site.place, self.deck.find_net(net) or net.lower()
        nodes = [net.removeprefix(place.prefix), *place.ports]
        node = next((node for node in nodes if place.net(node) == net), None)
        if node is None:
            self.add_between("v", self.cut(path, terminal)[1], net, 0)
        else:
            self._update(site, self.element(path).with_word(self._node_index(site, terminal), node))

    def change(self, target: str, change: Change) -> None:
        """Change `path`, `path:parameter`, `path:model.parameter` or the global `:parameter`."""
        path, colon, name = target.lower().strip().rpartition(":")
        if not colon or name == "value":
            self._change_value(self.deck.site(path or name), change)
        elif not path:
            self._change_global(name, change)
        elif name.startswith("model."):
            self._change_model(self.deck.site(path), name.removeprefix("model."), change)
        else:
            self._change_parameter(self.deck.site(path), name, change)

    def _change_global(self, name: str, change: Change) -> None:
        definitions = self.deck.top.definitions
        if name not in definitions:
            raise InputError(f"the deck has no parameter '{name}'", hint=suggest(name, definitions))
        old = self._parameters.get(name, definitions[name])
        self._parameters[name] = Definition(changed(old.expression, change, name), old.card)

    def _change_value(self, site: Site, change: Change) -> None:
        path, scope = site.device.path, site.place.scope
        element, relative = self.element(path), _relative(change)
        if element.letter in "vib" and not relative:
            text = changed(None, change, path)
            # A new level keeps the small-signal stimulus.
            is_level = parse_number(text) is not None and element.letter != "b"
            kept = _AC_PART.search(" ".join(element.words[3:])) if is_level else None
            words = split_words(f"dc {text} {kept[0]}" if kept else text)
            self.put(path, Element((*element.words[:3], *words), element.card))
        elif (place := value_place(element, scope)) is not None:
            text = changed(value_text(element, scope), change, path)
            is_named = isinstance(place, str)
            self._update(
                site,
                element.with_parameter(str(place), text) if is_named else element.with_word(int(place), text),
            )
            if not relative:
                self._resized.add(path)
        elif site.device.kind in (*PASSIVES, *TRANSISTORS, "diode", "verilog_a"):
            self.scale(path, self._factor(site, change))
        else:
            raise InputError(f"'{path}' has no single value", hint=f"Name a parameter, as in '{path}:w'.")

    @staticmethod
    def _factor(site: Site, change: Change) -> float:
        """The factor on the current of a device whose value a model or a PDK works out."""
        device, relative = site.device, _relative(change)
        if relative and relative[0] == "*":
            ratio = relative[1]
        elif device.value and not isinstance(change, str):
            ratio = change / device.value
        else:
            raise InputError(f"'{device.path}' can only be scaled", hint="Write the change as '*1.2'.")
        if ratio <= 0:
            raise InputError(f"the factor on '{device.path}' must be above zero")
        return 1 / ratio if device.kind in ("resistor", "inductor") else ratio

    def scale(self, path: str, factor: float) -> None:
        """Multiply all the currents of a device, whatever its model."""
        site, element = self.deck.site(path), self.element(path)
        text = changed(element.parameters.get("m", "1"), f"*{factor!r}", path)
        if site.inside and site.inside.scope.block.hides_n_from_m:
            own = changed(element.parameters.get(N_FACTOR, "1"), f"*{factor!r}", path)
            element = element.with_parameter(N_FACTOR, own)
        self._update(site, element.with_parameter("m", text))

    def drop_small_signal(self, path: str) -> None:
        """Take the AC part out of an independent source."""
        element = self.element(path)
        text = " ".join(element.words[3:])
        if _AC_PART.search(text):
            words = split_words(_AC_PART.sub("", text)) or ["0"]
            self.put(path, Element((*element.words[:3], *words), element.card))

    def shorten(self, path: str, factor: float) -> None:
        """Give a MOSFET this share of its length or, if no bin covers that, of its resistance."""
        site, whole = self.deck.site(path), self.element(path)
        if "l" in whole.parameters or site.inside:
            self.change(f"{path}:l", f"*{factor!r}")
            with suppress(InputError):
                self.deck.usage_with([(self.element(path), site.place)])
                return
            self.put(path, whole)
        self.scale(path, 1 / factor)

    def _change_parameter(self, site: Site, name: str, change: Change) -> None:
        path, element = site.device.path, self.element(site.device.path)
        old = element.parameters.get(name, "1" if name in ("m", "area") else None)
        if site.inside and name != "m":
            declared = site.inside.scope.own
            if name not in declared:
                raise InputError(f"{path} has no parameter '{name}'", hint=suggest(name, declared))
            old = old or declared[name].expression
        text = braced(changed(old, change, f"{path}:{name}"))
        self._update(site, element.with_parameter(name, text))
        self._resized.add(path)

    def _change_model(self, site: Site, name: str, change: Change) -> None:
        """Gives the device a model of its own."""
        path, element, scope = site.device.path, self.element(site.device.path), site.place.scope
        if site.inside or not site.device.model:
            hint = "Change one of its instance parameters, or scale it with '*1.2'."
            raise InputError(f"'{path}' has no model card of its own to change", hint=hint)
        index = (
            len(site.device.nets)
            + 1
            + site.element.words[len(site.device.nets) + 1 :].index(site.device.model)
        )
        own = self._models.setdefault(site.place.prefix[:-1], {})
        old_name = element.words[index]
        new_name = old_name if old_name in own else self.fresh("dft_model")
        family = []
        for model in own.get(old_name) or scope.models(old_name):
            values = dict(model.parameters)
            values[name] = changed(values.get(name), change, f"{path}:model.{name}")
            flags = re.sub(r"[^ (]*=.*|\(", " ", model.card.text).split()[2:]
            title = new_name + model.name.removeprefix(old_name)
            text = " ".join([".model", title, *flags, *(f"{key}={value}" for key, value in values.items())])
            family.append(ModelCard(title, model.card.reworded(text)))
        own[new_name] = tuple(family)
        self._update(site, element.with_word(index, new_name))

    def done(self) -> DeckT:
        deck = self.deck
        if not (self._elements or self._added or self._parameters):
            return deck
        touched = {*self._elements, *self._holders}
        subcircuits = dict(deck.subcircuits)
        top = self._copy(deck.top_place, touched, subcircuits) if touched else deck.top
        top = replace(top, body=(*top.items, *self._added))
        if self._parameters:
            top = replace(top, definitions={**top.definitions, **self._parameters})
        edited = replace(deck, top=top, subcircuits=subcircuits)
        if not self._parameters and not self._models:
            # Spares the new deck a walk through the whole hierarchy.
            vars(edited)["usage"] = deck.usage_with(self._visits())
        return edited

    def _visits(self) -> Iterable[tuple[Element, Place]]:
        """The elements that may need a model or a parameter that the deck did not."""
        for path in self._resized:
            yield from ((element, self.deck.site(path).place) for element in self._elements[path])
        yield from ((element, self.deck.top_place) for element in self._unchecked)

    def _copy(self, place: Place, touched: set[str], subcircuits: dict[str, Subcircuit]) -> Subcircuit:
        """The block at `place` with its changes; the copies that it needs are added to `subcircuits`."""
        block = place.scope.block
        body: list[Card | Element] = []
        for item in block.items:
            path = place.prefix + item.name if isinstance(item, Element) else ""
            site = self.deck.sites[path] if path in touched and path else None
            if site is None or site.element is not item:
                body.append(item)
                continue
            parts = self._elements.get(path, [site.element])
            if parts and site.inside and path in self._holders:
                inner = self._copy(site.inside, touched, subcircuits)
                names = (f"dft{number}_{inner.name}" for number in count(len(subcircuits)))
                name = next(name for name in names if name not in subcircuits)
                subcircuits[name] = replace(inner, name=name)
                parts = [part.with_word(len(part.positional), name) for part in parts]
            body += parts
        own = self._models.get(place.prefix[:-1])
        return replace(block, body=tuple(body), models={**block.models, **own} if own else block.models)
