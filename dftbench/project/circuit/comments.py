"""The directions of ports that schematic editors leave in comments."""

from __future__ import annotations

import re
from pathlib import Path

from dftcore.analog.deck.blocks import Subcircuit
from dftcore.files import read_text

_DIRECTIONS = {"i": "input", "o": "output", "b": "inout", "io": "inout"}
_COMMENT = re.compile(r"(?m)^\s*\*\.(pininfo|ipin|opin|iopin)\b(.*(?:\n\*\+.*)*)")


def declared_directions(subcircuit: Subcircuit) -> dict[str, str]:
    """From `*.PININFO a:I`, and from `*.ipin a` and its like."""
    card = subcircuit.card
    if card.path is None or card.line is None:
        return {}
    return _directions("\n".join(read_text(card.path).split("\n")[card.line :]))


def top_directions(path: Path) -> dict[str, str]:
    """The same for a top level whose `.subckt` line is a comment."""
    return _directions(read_text(path))


def _directions(text: str) -> dict[str, str]:
    own = re.split(r"(?m)^\s*\.(?:ends|subckt)\b", text.lower(), maxsplit=1)[0]
    directions = {}
    for keyword, listed in _COMMENT.findall(own):
        for word in re.findall(r"[^\s,]+", listed.replace("\n*+", " ")):
            port, _, letter = word.rpartition(":") if keyword == "pininfo" else (word, "", keyword[:-3])
            if letter in _DIRECTIONS:
                directions[port] = _DIRECTIONS[letter]
    return directions
