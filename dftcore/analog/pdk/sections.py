"""A deck, with all its edits, on other sections of the libraries that it reads."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from dftcore.analog.deck.blocks import Sorter
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.includes import Reader
from dftcore.files import read_text

Section = tuple[Path, str]
T = TypeVar("T")
_OPENING = re.compile(r"^[ \t]*\.lib[ \t]+([\w+-]+)[ \t\r]*(?:[$;*].*)?$", re.IGNORECASE | re.MULTILINE)


def sections_in(path: Path) -> set[str]:
    return {name.lower() for name in _OPENING.findall(read_text(path))}


@functools.lru_cache(maxsize=12)
def _read(sections: tuple[Section, ...], search_path: tuple[Path, ...], _versions: tuple[int, ...]) -> Deck:
    text = "\n".join(f'.lib "{path}" {name}' for path, name in sections)
    reader = Reader(Path(), search_path)
    cards = Sorter(reader.read(text, None))
    return Deck(cards.top, cards.subcircuits, files=reader.files)


def read_sections(deck: Deck, sections: Sequence[Section]) -> Deck:
    """These sections alone. They are read again only after a file has changed."""
    files = sorted(set(deck.files) - {deck.path and deck.path.resolve()})
    folders = (*([deck.path.parent] if deck.path else []), *deck.startup.search_path)
    return _read(tuple(sections), folders, tuple(path.stat().st_mtime_ns for path in files))


def _swapped(
    own: Mapping[str, T], old: Mapping[str, T], new: Mapping[str, T], origin: Callable[[T], object]
) -> dict[str, T]:
    """What the deck has defined itself, or changed, stays."""
    kept = {name: each for name, each in own.items() if name not in old or origin(old[name]) != origin(each)}
    return {**own, **new, **kept}


def with_sections(deck: Deck, changes: Mapping[Section, Sequence[str]]) -> Deck:
    """`deck` as if it had named these sections in the place of each of its own."""
    replaced = [each for each in dict.fromkeys(deck.libraries) if each in changes]
    if not replaced:
        return deck
    wanted = [(path, name) for path, old in replaced for name in changes[path, old]]
    old, new = read_sections(deck, replaced), read_sections(deck, wanted)
    definitions = _swapped(
        deck.top.definitions,
        old.top.definitions,
        new.top.definitions,
        lambda each: (each.card.path, each.card.line, each.expression),
    )
    models = _swapped(
        deck.top.models, old.top.models, new.top.models, lambda each: (each[0].card.path, each[0].card.line)
    )
    subcircuits = _swapped(
        deck.subcircuits, old.subcircuits, new.subcircuits, lambda each: (each.card.path, each.card.line)
    )
    return replace(
        deck,
        top=replace(deck.top, definitions=definitions, models=models),
        subcircuits=subcircuits,
        files=deck.files + new.files,
        libraries=(*(each for each in deck.libraries if each not in changes), *wanted),
    )
