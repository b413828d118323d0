"""The groups and attributes of a Liberty file. Timing and power tables are skipped unread."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from dftcore.errors import InputError

MAX_DEPTH = 32
_STORAGE_GROUPS = ("ff", "latch", "ff_bank", "latch_bank", "statetable")
_KEPT = frozenset(
    ("library", "cell", "pin", "bus", "bundle", "type", "pg_pin", "test_cell", *_STORAGE_GROUPS)
)
_GAP = r"(?>(?:[\s\\;]++|/\*.*?\*/|//[^\n]*+)*)"
_BLANK = r"(?>(?:[\s\\]++|/\*.*?\*/)*)"
_STRING = r'"(?>(?:[^"\\]++|\\.)*)"'
_STATEMENT = re.compile(
    rf"""{_GAP}(?:(?P<close>\}})|(?P<end>\Z)|(?P<name>[\w.$-]++|{_STRING}){_BLANK}(?:
        :{_BLANK}(?P<value>(?>(?:{_STRING}|\\[ \t]*+\n|[^;\n"}}/]|/(?![*/]))*))
        |\((?P<arguments>(?>(?:[^()"]++|{_STRING}|\([^()]*+\))*))\){_BLANK}(?>(?://[^\n]*+{_BLANK})?)(?P<open>\{{)?
    ))""",
    re.DOTALL | re.VERBOSE,
)
_NEXT_BRACE = re.compile(rf'(?>(?:[^{{}}"/]++|{_STRING}|/\*.*?\*/|//[^\n]*+|/(?!\*))*)([{{}}])', re.DOTALL)
_LEADING_GAP = re.compile(_GAP, re.DOTALL)
_CONTINUATION = re.compile(r"\\[ \t]*\n")


@dataclass(slots=True)
class LibertyGroup:
    kind: str
    arguments: list[str]
    offset: int
    attributes: dict[str, str] = field(default_factory=dict)
    groups: list[LibertyGroup] = field(default_factory=list)
    end: int = 0

    def each(self, *kinds: str) -> Iterator[LibertyGroup]:
        return (group for group in self.groups if group.kind in kinds)

    def flag(self, name: str) -> bool:
        return self.attributes.get(name, "").lower() == "true"


def _unquote(text: str) -> str:
    text = text.strip() if "\\" not in text else _CONTINUATION.sub(" ", text).strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def parse_groups(
    text: str, path: str | os.PathLike[str] | None = None, also: Iterable[str] = ()
) -> LibertyGroup:
    """A nameless group that holds the file's top-level groups. Kinds in `also` are not skipped."""
    kept = _KEPT.union(also)

    def error(cause: str, offset: int, hint: str) -> InputError:
        return InputError(cause, path, text.count("\n", 0, offset) + 1, hint)

    def unclosed(kind: str, offset: int) -> InputError:
        return error(f"the group '{kind}' is never closed", offset, "Is the file cut short?")

    stack = [LibertyGroup("", [], 0)]
    position = 0
    while True:
        match = _STATEMENT.match(text, position)
        if match is None:
            gap = _LEADING_GAP.match(text, position)
            start = gap.end() if gap else position
            found = text[start : start + 40].split("\n")[0]
            raise error(f"cannot read {found!r} as Liberty", start, "Expected name : value; or name (...).")
        position = match.end()
        name = match["name"]
        if match["value"] is not None:
            stack[-1].attributes[name.lower()] = _unquote(match["value"])
        elif match["open"] and name.lower() in kept:
            if len(stack) > MAX_DEPTH:
                raise error(f"groups are nested more than {MAX_DEPTH} deep", position, "Check the braces.")
            arguments = [_unquote(part) for part in _unquote_list(match["arguments"])]
            stack.append(LibertyGroup(name.lower(), arguments, match.start("name")))
            stack[-2].groups.append(stack[-1])
        elif match["open"]:
            depth = 1
            while depth:
                brace = _NEXT_BRACE.match(text, position)
                if brace is None:
                    raise unclosed(name, match.start("name"))
                position = brace.end()
                depth += 1 if brace[1] == "{" else -1
        elif name == "include_file":
            raise error("include_file is not supported", position, "Paste that file's text in its place.")
        elif name:
            stack[-1].attributes[name.lower()] = match["arguments"]
        elif match["close"]:
            if len(stack) == 1:
                raise error("this '}' closes nothing", position, "Check the braces.")
            stack.pop().end = position
        elif len(stack) > 1:
            raise unclosed(stack[-1].kind, stack[-1].offset)
        else:
            return stack[0]


def _unquote_list(arguments: str) -> list[str]:
    return [part for part in re.findall(r'"[^"]*"|[^,"]+', arguments) if part.strip(" \t\n\\")]
