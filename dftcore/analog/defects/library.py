"""Mutants and saboteurs from the user's fault library."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.elaborated import matches
from dftcore.analog.defects.defect import Defect, inject
from dftcore.analog.defects.settings import DefectSettings, FaultLibrary, Mutant, Saboteur
from dftcore.config import key_error, load_toml
from dftcore.errors import InputError, suggest


def _target(deck: Deck, path: str, name: str) -> str:
    """With `match`, a target is the matched element's value or parameter, or something inside it."""
    name = name.lower()
    if not path or name.startswith(":"):
        return name
    if f"{path}.{name.partition(':')[0]}" in deck.sites:
        return f"{path}.{name}"
    return path if name == "value" else name if name.partition(":")[0] in deck.sites else f"{path}:{name}"


def _entry_defects(deck: Deck, entry: Mutant, scope: Sequence[str]) -> Iterator[Defect]:
    paths = [""]
    if entry.match is not None:
        pattern = entry.match.lower().replace("[", "[[]")
        inside = [path for path in deck.sites if not scope or any(matches(path, each) for each in scope)]
        paths = [
            path
            for path in inside
            if fnmatchcase(path, pattern) and entry.kind in (None, deck.device(path).kind)
        ]
        if not paths:
            raise InputError(
                f"no {entry.kind or 'element'} in scope matches '{entry.match}'",
                hint=suggest(entry.match, inside),
            )
    for path in paths:
        changes = tuple((_target(deck, path, name), change) for name, change in entry.change.items())
        name = f"{path}:{entry.name}" if path else entry.name
        defect = Defect(name, "mutant", path, changes=changes, weight=entry.weight)
        if isinstance(entry, Saboteur):
            cuts, lines = tuple(entry.cut), tuple(entry.insert)
            defect = replace(
                defect,
                kind="saboteur",
                terminals=cuts,
                lines=lines,
                position=entry.split,
                length=entry.length,
            )
        # A mistake in the library is reported now, and not as an unknown defect later.
        inject(deck, defect).render()
        yield defect


def library_defects(deck: Deck, settings: DefectSettings, scope: Sequence[str]) -> Iterator[Defect]:
    sources: list[tuple[Path | None, FaultLibrary | DefectSettings]] = [(None, settings)]
    sources += [(path, load_toml(path, FaultLibrary)) for path in settings.library]
    for path, tables in sources:
        for table in ("mutant", "saboteur"):
            for index, entry in enumerate(getattr(tables, table)):
                try:
                    yield from _entry_defects(deck, entry, scope)
                except InputError as error:
                    if path:
                        raise key_error(path, (table, index), error.cause, error.hint) from None
                    raise InputError(f"the {table} '{entry.name}': {error.cause}", hint=error.hint) from None
