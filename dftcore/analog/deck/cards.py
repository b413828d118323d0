"""Cards, the logical lines of a deck, and the words in them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dftcore.analog.expressions import PROBE
from dftcore.errors import InputError

# A line, then its continuations: lines that start with `+`, past comments and blanks, or follow a `\\`.
_CARD = re.compile(
    r"^[^\S\n]*+((?!//)[^\s*;$#].*+"
    r"(?>(?:\n\+.*+|(?<=\\\\)\n.*+|(?>(?:\n[^\S\n]*+(?>(?:(?:[*;$#]|//).*+)?)(?=\n))*)\n[^\S\n]*+\+.*+)*))",
    re.MULTILINE,
)
# PSpice has nets such as $N_0001 and $G_VDD; any other `$` after a space starts a comment.
_COMMENT = re.compile(r"(?:\n[^\S\n]*+[*#]|;|\$(?<=[\s,]\$)(?![ngd]_)|//).*+")
_COMMAND_COMMENT = re.compile(r"(?:\n[^\S\n]*+[*#]|;|\$(?=\s|$)|(?<=\s)//).*+")
_JOINT = re.compile(r"\\\\\n|\n\s*+\+?")
_TYPOGRAPHY = str.maketrans(
    {"µ": "u", "μ": "u", "§": "_", "ω": "", "−": "-", "–": "-", "‘": "'", "’": "'", "“": '"', "”": '"'}
    | {"\u200b": ""}
)
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|[(){} ]|[^(){} '"]+|['"]""")
_BRACKET = re.compile(r"""[(){}'"]""")
_ASSIGNED = re.compile(r"(?<![^\s,(])([a-z_][\w./]*+(?:\([\w, ]*\))?)=(?!=)")
_QUOTED = re.compile(r"\{[^{}]*\}|'[^']*'")
_NAME = re.compile(r"(?<![\w.])([a-z_][\w.]*+)( ?\()?")


@dataclass(frozen=True, eq=False)
class Card:
    raw: str
    """As written, with its comments and continuation lines."""
    path: Path | None = None
    line: int | None = None

    @cached_property
    def text(self) -> str:
        """On one line, in lower case, without comments or spaces around `=`."""
        text = self.raw.lower()
        if not text.isascii():
            text = text.translate(_TYPOGRAPHY)
        text = " ".join(_JOINT.sub(" ", _COMMENT.sub("", text)).split())
        return text.replace(" =", "=").replace("= ", "=")

    @property
    def keyword(self) -> str:
        """A dot card's first word, such as `.model`; empty for an element."""
        found = re.match(r"\.\w*", self.raw)
        return found[0].lower() if found else ""

    def reworded(self, text: str) -> Card:
        return Card(text, self.path, self.line)

    def error(self, cause: str, hint: str | None = None) -> InputError:
        return InputError(cause, self.path, self.line, hint)


class ControlLine(Card):
    """A line of a `.control` block."""


def command_text(card: Card) -> str:
    """A command on one line, in its own case. Here `$` starts a comment only before a space."""
    return " ".join(_JOINT.sub(" ", _COMMAND_COMMENT.sub("", card.raw)).split())


def split_cards(text: str, path: Path | None) -> Iterator[Card]:
    line, counted = 1, 0
    for match in _CARD.finditer(text):
        line += text.count("\n", counted, match.start())
        counted = match.start()
        yield Card(match[1], path, line)


def split_words(text: str) -> list[str]:
    """Split at the spaces that are outside brackets and quotes."""
    if not _BRACKET.search(text):
        return text.split()
    words, depth = [""], 0
    for piece in _PIECE.findall(text):
        if piece == " " and depth <= 0:
            words.append("")
        else:
            depth += (piece in "({") - (piece in ")}")
            words[-1] += piece
    return [word for word in words if word]


def assignments(text: str) -> dict[str, str]:
    """The `name=value` pairs of a card; a value runs up to the next name."""
    parts = _ASSIGNED.split(text)
    return {name: value.strip(" ,") for name, value in zip(parts[1::2], parts[2::2], strict=True)}


def names_in(expression: str) -> list[str]:
    """The parameters that an expression reads, and the functions that it calls, these with a `(`."""
    found = _NAME.findall(PROBE.sub("0", expression))
    return [name + "(" if call else name for name, call in found]


def quoted_names(text: str) -> list[str]:
    """`names_in` for the parts of a card that are in braces or quotes."""
    return names_in(" , ".join(_QUOTED.findall(text)))
