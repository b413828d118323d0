"""Makes the Verilog that Yosys writes easier to read, without changing what it means.

Yosys gives every operator a numbered wire. One that is used once is folded into its user, but only where
Verilog's rules for the width of an expression cannot change its value.
"""

from __future__ import annotations

import re
import textwrap
from collections import Counter

_TEMPORARY = re.compile(r"(?<![\w$\\.])_\d+_(?![\w$])")
_DECLARATION = re.compile(r"  (input|output|wire|reg) (?:signed )?(?:\[(\d+):0\] )?(\w+);")
_ASSIGN = re.compile(r"  assign (\w+) = (.*);")
_NUMBER = r"\d+'[hdb][0-9a-fx]+"
_OPERAND = rf"(?:\w+(?:\[\d+(?::\d+)?\])?|{_NUMBER}|\{{[^{{}}]*\}})"
# One bit wide whatever surrounds them.
_TEST = re.compile(rf"[!|&^] {_OPERAND}|{_OPERAND} (?:==|!=|<|>|<=|>=|&&|\|\|) {_OPERAND}")
# As wide as their widest operand, or as what surrounds them.
_BITWISE = re.compile(rf"~ {_OPERAND}|{_OPERAND} [&|^] {_OPERAND}|{_OPERAND} \? {_OPERAND} : {_OPERAND}")
_LOAD = re.compile(r"\s+(?:else )?(?:if \(!?(?P<condition>\w+)\) )?(?P<target>\w+) <= (?P<value>\S+);")
_ALONE = re.compile(r"(?<=if \()_\d+_(?=\))|(?<=<= )_\d+_(?=;)")
_MAX_FOLDED = 2000
_LINE_LENGTH = 110


def tidy(verilog: str) -> str:
    lines = [line for line in verilog.splitlines() if line.strip() and not line.startswith("/*")]
    widths = {match[3]: int(match[2] or 0) + 1 for line in lines if (match := _DECLARATION.fullmatch(line))}
    folded = _foldable(lines, widths)

    def expand(text: str) -> str:
        return _TEMPORARY.sub(lambda name: folded.get(name[0], name[0]), text)

    for name, expression in folded.items():
        plain = expand(re.sub(r"^([~!]) ", r"\1", expression))
        folded[name] = plain if re.fullmatch(r"~\w+", plain) else f"({plain})"
    kept = []
    for line in lines:
        declared, assigned = _DECLARATION.fullmatch(line), _ASSIGN.fullmatch(line)
        if not (declared and declared[3] in folded) and not (assigned and assigned[1] in folded):
            # A wire that stands alone as a condition or a value needs no brackets of its own.
            line = _ALONE.sub(
                lambda name: folded.get(name[0], name[0]).removeprefix("(").removesuffix(")"), line
            )
            kept.append(expand(line))
    return "\n".join(_wrap(line) for line in _ports_first(kept)) + "\n"


def _foldable(lines: list[str], widths: dict[str, int]) -> dict[str, str]:
    """The wires to fold and their expressions, each after the wires that it uses."""
    uses = Counter(_TEMPORARY.findall("\n".join(lines)))
    defined = {match[1]: match[2] for line in lines if (match := _ASSIGN.fullmatch(line))}
    # The width at which each name is evaluated, where its user is of a kind that is understood.
    contexts: dict[str, int] = {}
    for target, expression in defined.items():
        if target in widths and _BITWISE.fullmatch(expression) and "{" not in expression:
            words = expression.split()
            contexts |= dict.fromkeys(words, widths[target]) | ({words[0]: 1} if "?" in words else {})
    for line in lines:
        if (load := _LOAD.fullmatch(line)) and load["target"] in widths:
            contexts |= {load["value"]: widths[load["target"]], load["condition"]: 1}
    pending = {
        name: expression
        for name, expression in defined.items()
        # Declared, assigned and used once.
        if uses[name] == 3
        and contexts.get(name) == widths[name]
        and (_BITWISE.fullmatch(expression) or _TEST.fullmatch(expression))
    }
    ordered: dict[str, str] = {}
    sizes: dict[str, int] = {}
    while ready := [name for name, text in pending.items() if pending.keys().isdisjoint(text.split())]:
        for name in ready:
            expression = pending.pop(name)
            size = len(expression) + sum(sizes.get(word, 0) for word in expression.split())
            if size < _MAX_FOLDED:
                ordered[name], sizes[name] = expression, size
    return ordered


def _ports_first(lines: list[str]) -> list[str]:
    """Ports ahead of the other declarations, and no second declaration of a port as a wire."""
    header = next(index for index, line in enumerate(lines) if line.endswith(");")) + 1
    ports = [line for line in lines if line.startswith(("  input ", "  output "))]
    repeats = {"  wire " + line.split(maxsplit=1)[1] for line in ports}.union(ports)
    return ["".join(lines[:header]), *ports, *(line for line in lines[header:] if line not in repeats)]


def _wrap(line: str) -> str:
    if len(line) <= _LINE_LENGTH or "\\" in line or "//" in line:
        return line
    return textwrap.fill(
        line, _LINE_LENGTH, subsequent_indent=" " * 6, break_long_words=False, break_on_hyphens=False
    )
