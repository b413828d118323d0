"""ngspice's start-up file: which one it would read, and what that sets. The file is read, never run."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dftcore.analog.deck import dialects
from dftcore.analog.deck.cards import Card, command_text, split_cards
from dftcore.files import MIB, read_text

_NAMES = (".spiceinit", "spice.rc")
_SETTING = re.compile(r"""([^\s=]+)(?:\s*=\s*(\([^)]*\)|"[^"]*"|'[^']*'|\S+))?""")
_WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s()]+""")
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_BLOCKS = ("if", "while", "dowhile", "repeat", "foreach")
_WITHOUT_EFFECT = ("echo", "alias", "unalias", "version", "history", "setseed", "rusage", "osdi", "pre_osdi")
# ngspice looks these options up among its variables, so `set` gives them too. It does not so for `temp`.
_READ_AS_VARIABLES = ("scale", "wnflag")
# These change the circuit that ngspice builds, and have no counterpart in a rendered deck.
CHANGES_THE_CIRCUIT = re.compile(
    r"no_auto_gnd|(?:no_)?auto_bridge\w*|diode_(?:cj0|rser)|ps_(?!quiet)\w+|enable_noisy_r|nosubckt"
)
_STEERS_THE_SOLVER = ("nostepsizelimit", "xtrtol", "dyngmin", "topo_reduce")
_HINT = "Take the line out, or put a .spiceinit without it beside the deck."


def settings_in(text: str) -> Iterator[tuple[str, str]]:
    """The names and values after `set` or `option`; a flag's value is empty."""
    return ((name.lower(), value) for name, value in _SETTING.findall(text))


def list_words(value: str) -> list[str]:
    """The words of a variable's value, which may be a list in brackets."""
    return [word.strip("\"'") for word in _WORD.findall(value)]


@dataclass(frozen=True)
class Startup:
    path: Path | None = None
    variables: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, str] = field(default_factory=dict)
    """The solver's. Those of the deck win."""
    notes: tuple[str, ...] = ()

    @property
    def mode(self) -> str | None:
        mode = self.variables.get("ngbehavior", "").strip("\"'").lower()
        return dialects.check_mode(mode) if dialects.is_mode(mode) else None

    @property
    def search_path(self) -> list[Path]:
        """ngspice takes a relative folder from where it is run: here, or beside the start-up file."""
        homes = [self.path.parent, Path()] if self.path else []
        words = list_words(self.variables.get("sourcepath", ""))
        folders = map(os.path.expanduser, words)
        return [home / folder for folder in folders for home in homes]

    @property
    def applied(self) -> dict[str, str]:
        """The settings that can change a result, for the record."""
        names = ("ngbehavior", "sourcepath", "units", "sqrnoise")
        return {name: self.variables[name] for name in names if name in self.variables} | dict(self.options)


def find_startup(folder: Path) -> Path | None:
    """The first that exists, in ngspice's order. `folder` is the deck's."""
    folders = [folder, os.environ.get("SPICE_USERINIT_DIR"), ".", os.environ.get("HOME")]
    paths = (Path(each, name) for each in folders if each for name in _NAMES)
    return next((path.absolute() for path in paths if os.path.isfile(path)), None)  # noqa: PTH113 (never raises)


def read_startup(folder: Path) -> Startup:
    if (path := find_startup(folder)) is None:
        return Startup()
    reader = _StartupReader()
    for card in split_cards(read_text(path, MIB), path):
        reader.read(card)
    return Startup(path, reader.variables, reader.options, tuple(reader.notes))


class _StartupReader:
    def __init__(self) -> None:
        self.variables: dict[str, str] = {}
        self.options: dict[str, str] = {}
        self.notes: list[str] = []
        self._depth = 0

    def read(self, card: Card) -> None:
        command, _, rest = command_text(card).partition(" ")
        command, rest = command.lower(), _VARIABLE.sub(self._value, rest)
        if command in (*_BLOCKS, "else", "end"):
            self._depth += (command in _BLOCKS) - (command == "end")
        elif command in ("set", "setcs", "option", "options"):
            for name, value in settings_in(rest):
                self._set(card, name, value, command.startswith("option"))
        elif command == "unset" and not self._depth:
            for name in rest.lower().split():
                self.variables.pop(name, None)
                self.options.pop(name, None)
        elif command == "source" or (command == "optran" and rest.startswith("0")):
            raise card.error(f"'{command}' in a start-up file can change every result, and is not run", _HINT)
        elif command not in _WITHOUT_EFFECT:
            self.notes.append(str(card.error(f"'{command[:40]}' is not run")))

    def _value(self, found: re.Match[str]) -> str:
        name = found[1] or found[2]
        if name.lower() in self.variables:
            return self.variables[name.lower()].strip("() ")
        return os.environ.get(name, "." if name == "sourcepath" else found[0])

    def _set(self, card: Card, name: str, value: str, is_option: bool) -> None:
        is_solvers = name in dialects.OPTIONS and (is_option or name in _READ_AS_VARIABLES)
        if CHANGES_THE_CIRCUIT.fullmatch(name):
            raise card.error(f"'{name}' changes the circuit in a way that is not supported", _HINT)
        if self._depth and (is_solvers or name in ("ngbehavior", "units", "sqrnoise")):
            raise card.error(f"'{name}' is set under a condition, which is not worked out here", _HINT)
        if self._depth or name in _STEERS_THE_SOLVER or "`" in value:
            self.notes.append(str(card.error(f"'{name}' is not set")))
        elif name == "ngbehavior" and not dialects.is_mode(value.strip("\"'").lower()):
            self.notes.append(str(card.error(f"'{value[:40]}' is not a compatibility mode")))
        elif not is_solvers:
            self.variables[name] = value
        elif name not in dialects.MATRIX_SOLVERS:
            self.options[name] = value.lower() or ("1" if name == "wnflag" else "")
