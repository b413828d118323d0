"""One element card, as words that can be replaced one by one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from dftcore.analog.deck.cards import Card, names_in, quoted_names, split_words

_PARAMETER = re.compile(r"[a-z_][\w.]*=(?!=)")
_OPERATORS = tuple("+-*/^?:<>&|,")
# What LTspice notes about a part, and no simulator uses.
_RATINGS = ("v=", "irms=", "ipk=", "tol=", "pwr=", "mfg=", "pn=", "type=")
_RKM = re.compile(r"(\d+)(meg|[rkmunpf])(\d+)[a-z]*")


def _words(card: Card) -> tuple[str, ...]:
    text = card.text
    if not re.match(r"[a-z]", text):
        hint = "Start a comment with *." if text[:1] != "+" else "There is no line for it to continue."
        raise card.error(f"'{card.raw.split()[0][:40]}' is not an element or a dot card", hint)
    if text.count("{") != text.count("}") or text.count("'") % 2:
        raise card.error("a brace or a quote is not closed")
    if text[0] == "x":
        text = re.sub(r" params ?: ?", " ", text)
    words: list[str] = []
    for word in split_words(text):
        is_last_value = bool(words) and _PARAMETER.match(words[-1]) and not _PARAMETER.match(word)
        if is_last_value and (words[-1].endswith(_OPERATORS) or word.startswith((*_OPERATORS, "("))):
            words[-1] += " " + word
        elif _is_node_list(words, word):
            words += re.findall(r"[^(), ]+", word)
        else:
            words.append(word)
    if text[0] in "rcl" and len(words) > 3:
        return (*words[:3], _plain_value(words[3]), *_plain_parameters(words[4:]))
    return tuple(words)


def _plain_value(word: str) -> str:
    """ngspice would read `4k7` as 4k, and HSPICE's `2x` (mega) as 2."""
    if coded := _RKM.fullmatch(word):
        return f"{coded[1]}.{coded[3]}{coded[2].strip('r')}"
    return re.sub(r"^([\d.]+)x$", r"\1meg", word)


def _plain_parameters(words: list[str]) -> Iterator[str]:
    for word in words:
        if pair := re.fullmatch(r"tc=([^,(]+), ?([^,(]+)", word):
            yield from (f"tc1={pair[1]}", f"tc2={pair[2]}")
        elif not word.startswith(_RATINGS):
            yield word


def _is_node_list(before: list[str], word: str) -> bool:
    """`(a,b)` or `a,b` where nodes are due."""
    if not before or not re.fullmatch(r"\([^(){}'=]*\),?|[^(){}'=]*,[^(){}'=]*", word):
        return False
    is_controlled = before[0][0] in "egs" and len(before) == 3
    return len(before) < 3 or is_controlled


@dataclass(frozen=True, eq=False)
class Element:
    words: tuple[str, ...]
    card: Card
    """Where it came from."""

    @classmethod
    def of(cls, card: Card) -> Element:
        return cls(_words(card), card)

    @property
    def name(self) -> str:
        return self.words[0]

    @property
    def letter(self) -> str:
        return self.words[0][0]

    @property
    def text(self) -> str:
        return " ".join(self.words)

    @cached_property
    def positional(self) -> tuple[str, ...]:
        """The words between the name and the first `name=value`."""
        count = next((i for i, word in enumerate(self.words) if _PARAMETER.match(word)), len(self.words))
        return self.words[1:count]

    @cached_property
    def parameters(self) -> dict[str, str]:
        pairs = (word.split("=", 1) for word in self.words[1:] if _PARAMETER.match(word))
        return {name: value.rstrip(",") for name, value in pairs}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters that it certainly reads."""
        found = quoted_names(self.text)
        if self.letter not in "ak":
            values = (value for value in self.parameters.values() if not value.startswith('"'))
            found += [name for value in values for name in names_in(value)]
        return tuple(dict.fromkeys(found))

    def with_word(self, index: int, word: str) -> Element:
        return Element((*self.words[:index], word, *self.words[index + 1 :]), self.card)

    def with_parameter(self, name: str, value: str | None) -> Element:
        kept = tuple(word for word in self.words if not word.startswith(name + "="))
        return Element(kept if value is None else (*kept, f"{name}={value}"), self.card)
