"""The two levels of BSDL's syntax: VHDL statements, and the lists inside their strings."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dftcore.errors import InputError

MAX_NESTING = 16
_TOKEN = re.compile(r'(--[^\n]*|\s+)|("[^"\n]*")|(\w[\w.]*(?:(?<=[\d.][eE])[+-]\d+)?|:=|.)', re.DOTALL)
_WORD = re.compile(r"[(),:]|[^\s(),:]+")


class Token(NamedTuple):
    text: str
    line: int

    @property
    def key(self) -> str:
        return self.text.upper()

    @property
    def is_string(self) -> bool:
        return self.text[0] == '"'


def _tokens(text: str, start: int) -> Iterator[Token]:
    line = text.count("\n", 0, start) + 1
    for match in _TOKEN.finditer(text, start):
        if match[1]:
            line += match[1].count("\n")
        elif match[0] == '"':
            raise InputError("a string is not closed on its line", line=line, hint='Add the missing ".')
        elif match[0] in "“”":
            raise InputError("a typographic quote", line=line, hint='Replace it with a plain ".')
        else:
            yield Token(match[0], line)


def statements(text: str) -> tuple[str, list[list[Token]]]:
    """The name of the first entity, and its statements up to its `end`."""
    uncommented = re.sub(r"--[^\n]*", lambda comment: " " * len(comment[0]), text)
    head = re.search(r"\bentity\s+(\w[\w.-]*)\s+is\b", uncommented, re.IGNORECASE)
    if head is None:
        raise InputError("there is no 'entity NAME is'", hint="Is it a BSDL file?")
    found: list[list[Token]] = []
    current: list[Token] = []
    depth = 0
    for token in _tokens(text, head.end()):
        if not current and token.key == "END":
            return head[1], found
        if current and token.key in ("ATTRIBUTE", "CONSTANT"):
            cause = f"'{current[0].text}' has no closing {')' if depth else ';'}"
            raise InputError(cause, line=current[0].line, hint=f"It runs on into line {token.line}.")
        depth += (token.text == "(") - (token.text == ")")
        if depth < 0:
            raise InputError("this ) closes nothing", line=token.line, hint="Remove it.")
        if token.text != ";" or depth:
            current.append(token)
        elif current:
            found.append(current)
            current = []
    raise InputError(
        "the file ends before the entity does", line=text.count("\n") + 1, hint="Is it cut short?"
    )


@dataclass
class Item:
    """Words and the list in brackets that follows them, as in `3 (BC_1, D(2), input, X)`."""

    line: int
    words: list[str] = field(default_factory=list)
    inner: list[Item] | None = None

    @property
    def head(self) -> str:
        return " ".join(self.words)

    @property
    def text(self) -> str:
        """Without spaces: `D(2)`."""
        inner = "" if self.inner is None else f"({','.join(item.text for item in self.inner)})"
        return "".join(self.words) + inner

    @property
    def arguments(self) -> list[str]:
        return [item.text for item in self.inner or ()]


@dataclass(frozen=True)
class Value:
    """What follows `is` or `:=`."""

    name: str
    line: int
    tokens: Sequence[Token]

    def error(self, cause: str, line: int | None = None, hint: str | None = None) -> InputError:
        return InputError(f"{self.name}: {cause}", line=line or self.line, hint=hint)

    @property
    def text(self) -> str:
        """Strings joined; anything else as it stands."""
        if all(token.is_string or token.text == "&" for token in self.tokens):
            return "".join(token.text[1:-1] for token in self.tokens if token.is_string)
        return " ".join(token.text for token in self.tokens)

    def integer(self, text: str, most: int, line: int | None = None) -> int:
        if not re.fullmatch(r"[0-9]+", text):
            raise self.error(f"'{text:.40}' is not a whole number", line)
        if len(text.lstrip("0")) > 12 or len(text) > 100 or int(text) > most:
            raise self.error(f"{text:.40} is over the limit of {most}", line)
        return int(text)

    def items(self) -> list[Item]:
        """The string as a list. A comma too many or, after a bracket, too few is forgiven."""
        starts, lines, size = [], [], 0
        for token in self.tokens:
            if not token.is_string and token.text != "&":
                raise self.error(f"'{token.text}' is outside the quotes", token.line)
            if token.is_string:
                starts.append(size)
                lines.append(token.line)
                size += len(token.text) - 2
        levels: list[list[Item]] = [[]]
        item: Item | None = None
        for match in _WORD.finditer(self.text):
            word, line = match[0], lines[bisect_right(starts, match.start()) - 1]
            if word in ",)":
                item = None
                if word == ")":
                    levels.pop()
                if not levels:
                    raise self.error("a ) closes nothing", line)
                continue
            if item is None:
                levels[-1].append(item := Item(line))
            if word != "(":
                item.words.append(word)
                continue
            if len(levels) > MAX_NESTING:
                raise self.error(f"brackets are nested over {MAX_NESTING} deep", line, "Is a ) missing?")
            item.inner = []
            levels.append(item.inner)
            item = None
        if len(levels) > 1:
            raise self.error("a ( is not closed", levels[0][-1].line)
        return levels[0]
