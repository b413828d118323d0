"""One deck's whole circuit as an instance in another, where each keeps its own names and values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dftcore.analog.deck.blocks import Subcircuit
from dftcore.analog.deck.cards import Card
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.devices import device_kind
from dftcore.analog.deck.elements import Element
from dftcore.analog.deck.hierarchy import option_scale
from dftcore.analog.deck.render import reachable
from dftcore.errors import InputError

_HINT = "Connected blocks are simulated in one circuit: give their decks the same {}."


def nested(deck: Deck, other: Deck, name: str) -> Deck:
    """`deck` with the top level of `other` as the instance `x<name>`, joined to it by ground alone.

    A parameter, model or subcircuit that the two define differently stays private to the instance.
    """
    if option_scale(deck.options) != option_scale(other.options):
        raise InputError(f"its `scale` is not that of {deck.path}", other.path, hint=_HINT.format("scale"))
    if other.compatibility and deck.compatibility not in (None, other.compatibility):
        cause = f"it is in another dialect than {deck.path}"
        raise InputError(cause, other.path, hint=_HINT.format("`compatibility`"))
    ours, theirs = deck.top, other.top
    parameters = _private_parameters(ours, theirs)
    models = {
        key: family
        for key, family in theirs.models.items()
        if any(model in other.usage.models for model in family)
        and (
            _raw(model.card for model in ours.models.get(key, family)) != _raw(model.card for model in family)
            or any(parameters.intersection((*model.names, *model.bare_names)) for model in family)
        )
    }
    names = _private_subcircuits(deck, other, name, every=bool(models))

    def private(block: Subcircuit, new_name: str) -> Subcircuit:
        body = tuple(_calling(item, names) for item in block.items)
        return replace(block, name=new_name, body=body, models={**models, **block.models})

    definitions = {key: each for key, each in theirs.definitions.items() if key in parameters}
    whole = private(replace(theirs, ports=("dft_ground",), definitions=definitions, models={}), name)
    copies = {new: private(other.subcircuits[old], new) for old, new in names.items()}
    top = replace(
        ours,
        body=(*ours.items, Element.of(Card(f"x{name} 0 {name}"))),
        definitions={**theirs.definitions, **ours.definitions},
        models={**theirs.models, **ours.models},
    )
    return replace(
        deck,
        top=top,
        subcircuits={**other.subcircuits, **deck.subcircuits, **copies, name: whole},
        options={**other.options, **deck.options},
        global_nets=deck.global_nets | other.global_nets,
        mode=deck.mode or other.mode,
        device_kinds={**other.device_kinds, **deck.device_kinds},
        files=deck.files + other.files,
        libraries=deck.libraries + other.libraries,
        notes=deck.notes + other.notes,
        model_files=deck.model_files + other.model_files,
        without_inner_m={**other.without_inner_m, **deck.without_inner_m},
    )


def _raw(items: Iterable[Card | Element]) -> list[str]:
    return [item.raw if isinstance(item, Card) else item.text for item in items]


def _private_parameters(ours: Subcircuit, theirs: Subcircuit) -> set[str]:
    """Those with another value here, and those that read them."""
    found = {
        key
        for key, definition in theirs.definitions.items()
        if ours.definitions.get(key, definition).expression != definition.expression
    }
    while found and (
        readers := {key for key, each in theirs.definitions.items() if found.intersection(each.names)} - found
    ):
        found |= readers
    return found


def _text(block: Subcircuit) -> list[object]:
    values = {key: each.expression for key, each in (*block.defaults.items(), *block.definitions.items())}
    models = _raw(model.card for family in block.models.values() for model in family)
    return [block.ports, values, models, _raw(block.body)]


def _private_subcircuits(deck: Deck, other: Deck, name: str, every: bool) -> dict[str, str]:
    """New names for those that differ and those that call them or, with `every`, for all."""
    used = reachable(other.top, other.subcircuits)
    found = {
        block.name
        for block in used
        if _text(deck.subcircuits.get(block.name, block)) != _text(block)
        or (every and not device_kind(block, other.device_kinds))
    }
    while callers := {block.name for block in used if found.intersection(block.calls)} - found:
        found |= callers
    for block in used:
        if device_kind(block, other.device_kinds) and (block.name in found or every):
            cause = f"its device '{block.name}' is not the one in {deck.path}"
            raise InputError(cause, other.path, hint=_HINT.format("models and corner"))
    return {old: f"{name}__{old}" for old in sorted(found)}


def _calling(item: Card | Element, names: Mapping[str, str]) -> Card | Element:
    if isinstance(item, Element) and item.letter == "x" and item.positional[-1] in names:
        return item.with_word(len(item.positional), names[item.positional[-1]])
    return item
