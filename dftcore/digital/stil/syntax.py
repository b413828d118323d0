"""STIL text as a tree of statements."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from dftcore.errors import InputError

MAX_DEPTH = 32
_COMMENT = r"//[^\n]*+|/\*.*?\*/"
_TOKEN = re.compile(
    rf"""(?>(?:\s++|{_COMMENT}|Ann\s*+\{{\*.*?\*\}})*)
    (?:(?P<word>(?:"[^"\n]*+"|[\w.$]++)(?:\[[\d.\s]++\])?|'(?>(?:[^'"]++|"[^"\n]*+")*)'|[!/#%+-])|(?P<mark>[{{}};:=])|(?P<end>\Z))""",
    re.DOTALL | re.VERBOSE,
)
_VALUE = re.compile(
    rf"""(?>(?:[^;{{}}'/=]++|'(?>(?:[^'"]++|"[^"\n]*+")*)'|{_COMMENT}|/(?!\*))*)""", re.DOTALL
)
_COMMENTS = re.compile(rf"""("[^"\n]*+")|{_COMMENT}""", re.DOTALL)
_ANNOTATION = re.compile(r"\s*\{\*")


@dataclass(slots=True)
class Statement:
    """`label: words = value;` or `words { body }`."""

    offset: int
    words: list[str] = field(default_factory=list)
    value: str | None = None
    body: list[Statement] = field(default_factory=list)
    label: str = ""

    @property
    def keyword(self) -> str:
        return self.words[0] if self.words else ""

    @property
    def name(self) -> str:
        """The word after the keyword, without its quotes."""
        return unquote(self.words[1]) if len(self.words) > 1 else ""

    def each(self, *keywords: str) -> Iterator[Statement]:
        return (statement for statement in self.body if statement.keyword in keywords)

    def setting(self, keyword: str) -> str:
        return next((statement.name for statement in self.each(keyword)), "")


def unquote(word: str) -> str:
    return word.replace('"', "")


@dataclass
class Document:
    text: str
    path: str | os.PathLike[str] | None

    def error(self, cause: str, at: Statement | int | None, hint: str | None = None) -> InputError:
        offset = at.offset if isinstance(at, Statement) else at
        return InputError(
            cause, self.path, None if offset is None else self.text.count("\n", 0, offset) + 1, hint
        )

    def parse(self) -> Statement:
        """A statement whose body is the file."""
        text = self.text
        stack = [Statement(0)]
        current = Statement(0)
        position = 0
        while match := _TOKEN.match(text, position):
            position = match.end()
            mark = match["mark"]
            if match["word"]:
                if not current.words:
                    current.offset = match.start("word")
                if match["word"] == "Ann" and _ANNOTATION.match(text, position):
                    raise self.error("this annotation is never closed", position, "Is the file cut short?")
                if len(stack) == 1 and not stack[0].body and not current.words and match["word"] != "STIL":
                    break
                current.words.append(match["word"])
            elif mark == ":":
                current.label, current.words = unquote(" ".join(current.words)), []
            elif mark == "=":
                value = _VALUE.match(text, position)
                assert value is not None
                position = value.end()
                if text[position : position + 1] not in (";", "{"):
                    raise self.error("this assignment has no ';'", current, "Is the file cut short?")
                current.value = (
                    _COMMENTS.sub(lambda found: found[1] or " ", value[0]) if "/" in value[0] else value[0]
                )
            elif mark in (";", "{"):
                if current.words or mark == "{":
                    stack[-1].body.append(current)
                if mark == "{":
                    stack.append(current)
                current = Statement(position)
                if len(stack) > MAX_DEPTH:
                    raise self.error(f"blocks are nested more than {MAX_DEPTH} deep", position)
            elif current.words:
                raise self.error(f"'{current.keyword[:40]}' has no ';'", current, "Is the file cut short?")
            elif mark:
                if len(stack) == 1:
                    raise self.error("this '}' closes nothing", position, "Check the braces.")
                stack.pop()
            elif len(stack) > 1:
                raise self.error(
                    f"'{stack[-1].keyword[:40]}' is never closed", stack[-1], "Is the file cut short?"
                )
            elif stack[0].body:
                return stack[0]
            else:
                break
        if not stack[0].body:
            raise self.error("is not a STIL file", None, "It must start with 'STIL 1.0'.")
        position += len(text[position:]) - len(text[position:].lstrip())
        raise self.error(f"cannot read {text[position : position + 30]!r}", position, "Is a quote left open?")
