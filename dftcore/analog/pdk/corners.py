"""Corners: the library sections, supplies and temperatures at which a good block must pass."""

# pydantic copies mutable defaults.

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.settings import Change
from dftcore.analog.pdk.sections import Section, read_sections, sections_in, with_sections
from dftcore.config import Names, Quantity, Table, invalid
from dftcore.errors import InputError, suggest


class Corner(Table):
    """One condition at which a good block must pass. What it does not name stays as in the deck."""

    name: str | None = Field(default=None, min_length=1)
    """By default, its settings."""
    sections: Names = []
    """Sections of the deck's libraries. Each replaces the one that defines the same things."""
    supplies: dict[str, Change] = {}
    """New values of sources, such as `{ VDD = 3.0 }` or `{ VDD = "*0.9" }`."""
    temperature: Annotated[Quantity, Field(gt=-273.15)] | None = None
    """In °C. A test's own temperature wins."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.sections or self.supplies or self.temperature is not None):
            raise invalid("this corner changes nothing", "Give sections, supplies or a temperature.")
        return self

    @property
    def label(self) -> str:
        settings = [*self.sections, *(f"{name} = {value}" for name, value in self.supplies.items())]
        if self.temperature is not None:
            settings.append(f"{self.temperature:g} °C")
        return self.name or ", ".join(settings)

    def apply(self, deck: Deck) -> Deck:
        changes: dict[Section, list[str]] = {}
        for name in map(str.lower, self.sections):
            for old in _replaced_by(deck, name):
                if changes.setdefault(old, [name]) != [name]:
                    cause = f"both '{changes[old][0]}' and '{name}' would replace the section '{old[1]}'"
                    raise InputError(cause, hint="Give each a corner of its own.")
        deck = with_sections(deck, changes).with_values(self.supplies)
        return deck if self.temperature is None else deck.with_options({"temp": self.temperature})


def _from_sections(value: Any) -> Any:
    return {"sections": value.split()} if isinstance(value, str) else value


Corners = list[Annotated[Corner, BeforeValidator(_from_sections, json_schema_input_type=str | Corner)]]
"""A text stands for its sections, as in `"ss res_ss"`."""


def _replaced_by(deck: Deck, name: str) -> list[Section]:
    """In each library that has this section, the deck's own section that is most like it."""
    offered = {path: sections_in(path) for path in dict(deck.libraries)}
    found = []
    for path in (path for path, names in offered.items() if name in names):
        new = _defined(deck, (path, name))
        shared = {each: len(new & _defined(deck, each)) for each in deck.libraries if each[0] == path}
        best = max(shared, key=shared.__getitem__)
        if 2 * shared[best] < len(new):
            cause = f"the section '{name}' of {path.name} replaces none that the deck reads"
            raise InputError(cause, hint="Remove it, or add its typical counterpart to the deck.")
        found.append(best)
    if not found:
        known = sorted({each for names in offered.values() for each in names})
        hint = suggest(name, known) if known else "Read the models with `.lib FILE SECTION`."
        raise InputError(f"no library of the deck has a section '{name}'", hint=hint)
    return found


def _defined(deck: Deck, section: Section) -> set[str]:
    library = read_sections(deck, [section])
    return {*library.top.definitions, *library.top.models, *library.subcircuits}
