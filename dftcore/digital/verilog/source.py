"""Verilog files joined into one text, with includes in place and a way back to file and line."""

from __future__ import annotations

import os
import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dftcore.errors import InputError
from dftcore.files import MAX_TEXT_BYTES, MIB, read_text

MAX_INCLUDES = 10_000
MAX_INCLUDE_DEPTH = 32
MAX_MACRO_DEPTH = 32
MAX_MACRO_BYTES = 16 * MIB
ADDED_ATTRIBUTE = "dftbench_added"
ADDED_MARK, BLACK_BOX_MARK = "\x01", "\x02"
PREDEFINED = ("SYNTHESIS", "DFTBENCH")
IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_$]*")

_STRING = r'"(?>(?:[^"\\\n]|\\.)*)"'
_INCLUDE = re.compile(rf'//[^\n]*|/\*.*?(?:\*/|\Z)|`include[ \t]*"([^"\n]*)"|{_STRING}', re.DOTALL)
_SPECIAL = re.compile(
    rf"""\\\S*+|(?P<string>{_STRING})
    |(?P<comment>/[/*][ \t]*(?:synopsys|synthesis|pragma)\s+translate_off.*?(?:translate_on(?:\s*\*/)?|\Z)
        |//[^\n]*+|/\*.*?(?:\*/|(?P<open>\Z)))
    |(?P<attribute>\(\*(?!\s*\))(?>(?:[^*"]++|{_STRING}|\*(?!\)))*)(?:\*\))?)
    |`(?P<test>ifdef|ifndef|elsif|undef)\s+(?P<tested>\w+)
    |`define[ \t]+(?P<defined>\w+)(?P<body>(?>(?:[^\n\\]|\\\n?)*))
    |(?P<setting>`(?:timescale|default_nettype|line|pragma|begin_keywords|unconnected_drive)\b[^\n]*)
    |`(?P<word>\w+)""",
    re.DOTALL | re.VERBOSE,
)
_IGNORED = ("celldefine", "endcelldefine", "resetall", "nounconnected_drive", "end_keywords")


@dataclass
class VerilogSource:
    paths: list[Path]
    defines: dict[str, str]
    text: str = ""
    memory_files: dict[str, str] = field(default_factory=dict)
    """What `$readmemh` and `$readmemb` read, under the names that `text` now gives them."""
    _origins: list[tuple[int, Path | None, int]] = field(default_factory=list)

    def error(self, cause: str, line: int | None, hint: str | None = None) -> InputError:
        """An error at a line of `text`."""
        if not line or not self._origins:
            return InputError(cause, self.paths[0] if self.paths else None, line, hint)
        start, path, first = self._origins[bisect_right(self._origins, line, key=lambda entry: entry[0]) - 1]
        return InputError(cause, path, first + line - start, hint)

    def line_of(self, word: str) -> int | None:
        """Where a name is first used outside a line comment."""
        match = re.search(rf"(?m)^(?:(?!//).)*?(?<![\w$]){re.escape(word)}(?![\w$])", self.text)
        return self.text.count("\n", 0, match.end()) + 1 if match else None


def load_source(
    paths: Sequence[str | os.PathLike[str]], defines: Mapping[str, object] | None = None, text: str = ""
) -> VerilogSource:
    """An included file is looked for beside the file that names it, then beside the others."""
    source = VerilogSource(list(dict.fromkeys(map(Path, paths))), dict.fromkeys(PREDEFINED, "1"))
    for name, value in (defines or {}).items():
        if not IDENTIFIER.fullmatch(name) or re.search(r"[\n\r]|\\$", str(value)):
            raise InputError(f"cannot define {name!r} as {value!r}", hint="Give a plain name and one line.")
        source.defines[name] = "1" if value is None or value is True else str(value)
    pieces: list[str] = []
    line, size = 1, 0

    def emit(piece: str, path: Path | None, first: int) -> None:
        nonlocal line, size
        source._origins.append((line, path, first))
        pieces.append(piece + "\n")
        line, size = line + piece.count("\n") + 1, size + len(piece)
        if size > MAX_TEXT_BYTES or len(pieces) > 2 * MAX_INCLUDES + len(paths):
            limits = f"{MAX_TEXT_BYTES // MIB} MiB and {MAX_INCLUDES} includes"
            raise InputError(f"the design is over the limit of {limits}", path)

    def beside(name: str, path: Path | None) -> Path | None:
        folders = [file.parent for file in (path, *source.paths) if file]
        return next((folder / name for folder in folders if os.path.isfile(folder / name)), None)  # noqa: PTH113

    def add(content: str, path: Path | None, within: tuple[Path, ...]) -> None:
        def memory_file(match: re.Match[str]) -> str:
            file = beside(match[0][1:-1], path) if match[0][0] == '"' else None
            if file is None or file.suffix.lower() in (".v", ".vh", ".sv", ".svh"):
                return match[0]
            name = f"m{len(source.memory_files)}"
            source.memory_files[name] = read_text(file)
            return f'"{name}"'

        if "$readmem" in content:
            content = _INCLUDE.sub(memory_file, content)
        position, first = 0, 1
        for match in _INCLUDE.finditer(content) if "`include" in content else ():
            file = beside(match[1], path) if match[1] else None
            if file is None:
                continue
            emit(content[position : match.start()], path, first)
            position, first = match.end(), first + content.count("\n", position, match.end())
            if len(within) > MAX_INCLUDE_DEPTH:
                raise InputError(f"includes are nested more than {MAX_INCLUDE_DEPTH} deep", path, first)
            if file.resolve() not in within:
                add(read_text(file), file, (*within, file.resolve()))
        emit(content[position:], path, first)

    for path in source.paths:
        add(read_text(path), path, (path.resolve(),))
    if text:
        add(text, None, ())
    source.text = "".join(pieces)
    return source


def preprocess(source: VerilogSource) -> str:
    """The text without comments, attributes and inactive branches, line for line.

    Macros with arguments stay as they are, which leaves their module to Yosys.
    """
    macros: dict[str, str | None] = dict(source.defines)
    branches: list[tuple[bool, bool]] = []  # active now; no later branch may be
    pieces: list[str] = []
    position, budget = 0, MAX_MACRO_BYTES
    text = source.text

    def fail(cause: str, hint: str | None = None) -> InputError:
        return source.error(cause, text.count("\n", 0, position) + 1, hint)

    def expand(name: str, depth: int) -> str:
        nonlocal budget
        body = macros.get(name)
        budget -= len(body or "") + 1
        if depth > MAX_MACRO_DEPTH or budget < 0:
            raise fail(f"macro '{name}' expands without end", "Does it use itself?")
        return f"`{name}" if body is None else re.sub(r"`(\w+)", lambda use: expand(use[1], depth + 1), body)

    for match in _SPECIAL.finditer(text):
        active = not branches or branches[-1][0]
        if match.lastgroup is None:
            continue
        skipped = text[position : match.start()]
        pieces.append(skipped if active else "\n" * skipped.count("\n"))
        position = match.start()
        word, replacement = match["test"] or match["word"], " "
        if match["open"] is not None:
            raise fail("this comment is never closed", "Is the file cut short?")
        if word in ("ifdef", "ifndef"):
            taken = active and (match["tested"] in macros) == (word == "ifdef")
            branches.append((taken, taken or not active))
        elif word in ("elsif", "else", "endif"):
            if not branches:
                raise fail(f"`{word} has no `ifdef before it")
            closed = branches.pop()[1]
            taken = not closed and (word == "else" or match["tested"] in macros)
            branches += [] if word == "endif" else [(taken, taken or closed)]
        elif not active or word in _IGNORED:
            pass
        elif word == "undef":
            macros.pop(match["tested"], None)
        elif word == "include":
            name = text[match.end() : match.end() + 200].split("\n")[0].strip()
            raise fail(f"cannot find the included file {name}", "Put it beside one of the design's files.")
        elif word:
            replacement = expand(word, 0)
        elif match["defined"]:
            body = re.sub(r"//.*|/\*.*?\*/|\\\n", " ", match["body"])
            macros[match["defined"]] = None if body.startswith("(") else body.strip()
        elif match["string"]:
            replacement = match[0] if not re.search(r"module|[;\\]", match[0]) else '"" `string'
        elif match["attribute"]:
            marks = ((ADDED_ATTRIBUTE, ADDED_MARK), ("black_?box", BLACK_BOX_MARK))
            replacement = "".join(f" {mark}" for key, mark in marks if re.search(key, match[0])) + " "
        pieces.append(replacement + "\n" * match[0].count("\n"))
        position = match.end()
    if branches:
        raise fail("an `ifdef is never closed", "Add `endif.")
    return "".join(pieces) + text[position:]
