"""The SPICE files that a drafted bench includes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dftbench.project.document import relative
from dftcore.analog.deck.cards import Card, split_cards
from dftcore.analog.deck.deck import Deck
from dftcore.errors import InputError, suggest
from dftcore.files import AnyPath, read_text, require_file

_SECTION = re.compile(r"(?im)^\s*\.lib[ \t]+(\w+)[ \t]*$")
_TYPICAL = re.compile(r"(mos_)?(tt|typ(ical)?|nom(inal)?)")
_RELATIVE_INCLUDE = re.compile(
    r"""(?i)(\.(?:inc\w*|lib)\s+)(?:"([^"$~][^"]*)"|'([^'$~][^']*)'|([^\s"'$~]\S*))"""
)
_SETTINGS = (".opt", ".global", ".temp")


def _quoted(path: Path, folder: Path | None) -> str:
    name = relative(path, folder) if folder else path.resolve().as_posix()
    if '"' in name or not name.isprintable():
        raise InputError("a SPICE deck cannot name this file", path, hint="Give it a plainer name.")
    return f'"{name}"'


@dataclass(frozen=True)
class ModelFile:
    path: Path
    section: str
    is_guessed: bool = False

    @classmethod
    def parse(cls, argument: AnyPath) -> ModelFile:
        """`FILE` or `FILE:SECTION`. Of a file with sections the typical one is taken unless one is named."""
        name, colon, section = str(argument).rpartition(":")
        if Path(argument).is_file() or not (colon and re.fullmatch(r"\w+", section)):
            name, section = str(argument), ""
        path = require_file(name)
        sections = [each.lower() for each in _SECTION.findall(read_text(path))]
        if section and section.lower() not in sections:
            raise InputError(f"has no section '{section}'", path, hint=suggest(section, sections))
        if section or not sections:
            return cls(path, section)
        return cls(path, next(filter(_TYPICAL.fullmatch, sections), sections[0]), len(set(sections)) > 1)

    def line(self, folder: Path | None) -> str:
        name = _quoted(self.path, folder)
        return f".lib {name} {self.section}" if self.section else f".include {name}"


class SpiceFiles:
    """`netlist` keeps its top level. Of the files of `blocks` only the definitions are used."""

    def __init__(self, netlist: Path | None, blocks: Sequence[Path], models: Sequence[ModelFile]) -> None:
        self.models, self._netlist = models, netlist
        self.own = {path: Deck.load(path) for path in dict.fromkeys([netlist, *blocks]) if path}
        parts = [deck if path == netlist else _definitions(deck) for path, deck in self.own.items()]
        if models or not parts:
            parts.append(_definitions(Deck.parse("\n".join(["*", *(each.line(None) for each in models)]))))
        self.deck = parts[0]
        for part in parts[1:]:
            self.deck = self.deck.with_lines(part)

    @property
    def notes(self) -> list[str]:
        guessed = (each for each in self.models if each.is_guessed)
        return [f"the bench uses the section {each.section} of {each.path.name}" for each in guessed]

    def lines(self, folder: Path) -> Iterator[str]:
        yield from (each.line(folder) for each in self.models)
        for path, deck in self.own.items():
            first = read_text(path).partition("\n")[0].strip()
            has_title = first[:1] not in ("", "*", ".")
            if has_title or (deck.top.elements and path != self._netlist):
                yield f"* A copy from {_quoted(path, folder)}, whose title or bench cannot be included."
                yield from self._copy(path, deck, folder, has_title)
            else:
                yield f".include {_quoted(path, folder)}"

    def _copy(self, path: Path, deck: Deck, folder: Path, has_title: bool) -> Iterator[str]:
        def moved(match: re.Match[str]) -> str:
            name = next(filter(None, match.groups()[1:]))
            file = path.parent / name
            return match[1] + _quoted(file, folder) if file.is_file() else match[0]

        is_whole = path == self._netlist
        bench: list[Card] = [each.card for each in deck.top.elements]
        bench += [card for card in deck.directives if not card.keyword.startswith(_SETTINGS)]
        dropped = {card.line for card in (*bench, *deck.control) if card.path == path and not is_whole}
        for card in split_cards(read_text(path), path):
            is_frame = card.keyword == ".end" or (card.keyword in (".control", ".endc") and not is_whole)
            if not (is_frame or card.line in dropped or (has_title and card.line == 1)):
                yield _RELATIVE_INCLUDE.sub(moved, card.raw, count=1) if card.keyword else card.raw


def _definitions(deck: Deck) -> Deck:
    return replace(deck.definitions(), path=None)
