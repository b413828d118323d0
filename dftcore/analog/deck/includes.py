"""Following `.include` and `.lib`, and setting `.control` blocks aside."""

from __future__ import annotations

import heapq
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from dftcore.analog.deck.cards import Card, ControlLine, split_cards
from dftcore.analog.deck.dialects import without_spectre_marks
from dftcore.analog.deck.verilog_a import VerilogAFile, model_files, names_model_files, with_module_instances
from dftcore.errors import InputError, suggest
from dftcore.files import MIB, read_text

MAX_INCLUDE_DEPTH = 40
MAX_DECK_BYTES = 512 * MIB
MAX_CARDS = 2_000_000

_ARGUMENT = re.compile(r""""([^"]*)"|'([^']*)'|“([^”]*)”|(\S+)""")
_SKIPPED_BLOCKS = {".control": ".endc", ".data": ".enddata", ".alter": ".end"}
# ngspice takes these out of a `.control` block as it loads the deck.
_NEVER_COMMANDS = (".opt", ".param")
# `*#` marks a command outside any block; most such lines are only decorated comments.
_MARKED_COMMAND = re.compile(
    r"^\*# ?((?:alter\w*|options?|set|let|reset|run|op|dc|ac|tran|noise|meas|print)\b.*)", re.MULTILINE
)


def _arguments(card: Card) -> list[str]:
    """The words after the keyword, in their own case."""
    words: list[str] = []
    for match in _ARGUMENT.finditer(re.sub(r"\n\s*\+", " ", card.raw[len(card.keyword) :])):
        if match[4] and re.match(r";|\*|\$(?![\w{])|\$(?=.)(?![A-Z_{])", match[4]):
            break
        words.append(next(group for group in match.groups() if group is not None))
    return words


def _marked_commands(text: str, path: Path | None) -> Iterator[Card]:
    for found in _MARKED_COMMAND.finditer(text) if "*#" in text else ():
        yield ControlLine(found[1], path, text.count("\n", 0, found.start()) + 1)


def _as_command(card: Card) -> Card:
    return card if card.keyword.startswith(_NEVER_COMMANDS) else ControlLine(card.raw, card.path, card.line)


def _on_disk(name: str, folders: Iterable[Path]) -> Path | None:
    """Decks from Windows use backslashes and any case."""
    wanted = Path(os.path.expandvars(name).replace("\\", "/"))
    try:
        for folder in folders:
            found = folder
            for part in wanted.expanduser().parts:
                if not (found / part).exists() and found.is_dir():
                    alike = (entry.name for entry in found.iterdir() if entry.name.lower() == part.lower())
                    part = next(alike, part)
                found /= part
            if found.is_file():
                return found.resolve()
    except (OSError, RuntimeError, ValueError):
        pass
    return None


class Reader:
    """Reads one deck, each of its files once."""

    def __init__(self, folder: Path, search_path: Sequence[Path] = ()) -> None:
        self.folder, self.search_path = folder, search_path
        self.control: list[Card] = []
        """The lines of the `.control` blocks, which are never run."""
        self.notes: list[str] = []
        self.model_files: list[VerilogAFile] = []
        self.libraries: list[tuple[Path, str]] = []
        """The sections that are read, without those that a library takes from itself."""
        self._files: dict[Path, dict[str, list[Card]]] = {}
        self._size = self._count = 0

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self._files)

    def read(self, text: str, path: Path | None) -> list[Card]:
        sections = self._sections(text, path)
        if path:
            self._files[path.resolve()] = sections
        cards = list(self._expand(sections[""], [(path and path.resolve(), "")]))
        self.control = [card for card in cards if isinstance(card, ControlLine)]
        cards = [card for card in cards if not isinstance(card, ControlLine)]
        return with_module_instances(cards, self.model_files)

    def _sections(self, text: str, path: Path | None) -> dict[str, list[Card]]:
        """A file's cards by `.lib` section; those outside any are under the empty name."""
        cards = self._without_blocks(without_spectre_marks(split_cards(text, path)))
        if marked := list(_marked_commands(text, path)):
            cards = list(heapq.merge(cards, marked, key=lambda card: card.line or 0))
        ends = [index for index, card in enumerate(cards) if card.keyword == ".endl"]
        sections: dict[str, list[Card]] = {"": []}
        current = sections[""]
        for index, card in enumerate(cards):
            keyword = card.keyword
            if keyword == ".endl":
                current = sections[""]
            elif keyword == ".lib" and ends and index < ends[-1] and self._opens_section(card):
                current = sections.setdefault(_arguments(card)[0].lower(), [])
            else:
                current.append(card)
        return sections

    @staticmethod
    def _opens_section(card: Card) -> bool:
        words = _arguments(card)
        return len(words) == 1 and not re.search(r"[/\\]|\.[a-z]\w*$", words[0])

    def _without_blocks(self, cards: Iterable[Card]) -> list[Card]:
        kept: list[Card] = []
        block, after_end = "", None
        for card in cards:
            keyword = card.keyword
            self._spend(card)
            if block:
                if keyword.startswith(_SKIPPED_BLOCKS[block]) and (block != ".alter" or keyword == ".end"):
                    block = ""
                elif block == ".control" and names_model_files(card):
                    # Among the cards, it counts only if its `.lib` section does.
                    kept.append(card.reworded(f".osdi {card.raw.split(maxsplit=1)[1]}"))
                elif block == ".control":
                    kept.append(_as_command(card))
            elif keyword in _SKIPPED_BLOCKS:
                block = keyword
                if block == ".alter":
                    self.notes.append(str(card.error("the .alter blocks are left out")))
            elif keyword == ".end":
                after_end = len(kept)
            else:
                kept.append(card)
        # Like ngspice we read on after `.end`, but some authors leave their notes there.
        tail = kept[after_end:] if after_end is not None else []
        commands = [card for card in tail if isinstance(card, ControlLine)]
        tail = [card for card in tail if not isinstance(card, ControlLine)]
        prose = any(not re.match(r"[a-z]\S* \S+ .*[\d{']|x\S* \S+ \S", card.text) for card in tail)
        return kept[:after_end] + commands if prose and not any(card.keyword for card in tail) else kept

    def _spend(self, card: Card) -> None:
        self._count += 1
        self._size += len(card.raw)
        if self._count > 2 * MAX_CARDS or self._size > 2 * MAX_DECK_BYTES:
            limit = f"{MAX_CARDS:,} cards or {MAX_DECK_BYTES // MIB} MiB"
            raise card.error(f"the deck is over the limit of {limit}", "Is a file included many times?")

    def _expand(self, cards: list[Card], chain: list[tuple[Path | None, str]]) -> Iterator[Card]:
        for card in cards:
            self._spend(card)
            keyword = card.keyword
            if keyword in (".hdl", ".osdi"):
                self.model_files += model_files(card, self.folder)
                continue
            if not keyword.startswith((".inc", ".lib")):
                yield card
                continue
            path, section = self._target(card)
            if path is None:
                continue
            if (path, section) in chain:
                loop = [*chain[chain.index((path, section)) :], (path, section)]
                names = " -> ".join(f"{file.name} {part}".strip() for file, part in loop if file)
                raise card.error(f"include cycle: {names}", "Remove one of these includes.")
            if len(chain) > MAX_INCLUDE_DEPTH:
                raise card.error(f"includes are nested more than {MAX_INCLUDE_DEPTH} deep")
            if path not in self._files:
                self._files[path] = self._sections(read_text(path), path)
            sections = self._files[path]
            if section not in sections:
                hint = suggest(section, filter(None, sections))
                raise card.error(f"{path.name} has no section '{section}'", hint)
            if section and all(path != file or not part for file, part in chain):
                self.libraries.append((path, section))
            included = self._expand(sections[section], [*chain, (path, section)])
            yield from map(_as_command, included) if isinstance(card, ControlLine) else included

    def _target(self, card: Card) -> tuple[Path | None, str]:
        words = _arguments(card)
        if not words:
            raise card.error(f"{card.keyword} names no file")
        folders = [card.path.parent, self.folder] if card.path else [self.folder]
        folders += self.search_path
        # A path with spaces often comes without quotes.
        readings = [(" ".join(words), "")] if len(words) > 1 else []
        if card.keyword.startswith(".lib") and len(words) > 1:
            readings.append((" ".join(words[:-1]), words[-1].lower()))
            readings.append((words[0], words[1].lower()))
        else:
            readings.append((words[0], ""))
        for name, section in readings:
            if path := _on_disk(name, folders):
                return path, section
        name = readings[min(1, len(readings) - 1)][0]
        # LTspice names its own model collections in every netlist; a model needed from one is reported later.
        if re.search(r"cmp[\\/]standard\.\w+$", " ".join(words), re.IGNORECASE):
            return None, ""
        raise self._missing(card, name, folders[0])

    @staticmethod
    def _missing(card: Card, name: str, folder: Path) -> InputError:
        hint = "Paths are relative to the file that names them."
        wanted = Path(name.replace("\\", "/"))
        if unset := re.search(r"\$\{?(\w+)", os.path.expandvars(name)):
            hint = f"Set the environment variable {unset[1]}."
        elif os.path.isdir(folder / wanted.parent):  # noqa: PTH112 (Path.is_dir raises on long names)
            hint = suggest(wanted.name, (entry.name for entry in (folder / wanted.parent).iterdir()))
        return card.error(f"the included file '{name[:200]}' does not exist", hint)
