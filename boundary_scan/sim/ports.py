"""The ports of a Verilog module, as Icarus sees them. So models that Yosys cannot read work too."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

from dftcore.cosim.runner import COMPILED, build
from dftcore.errors import InputError, suggest
from hdl.description.core import Direction, Port

_ROOT = re.compile(r'^S_\w+ \.scope module, "([^"]*)" "[^"]*" \d+ \d+;$', re.MULTILINE)
_PORT = re.compile(r'\.port_info \d+ /(INPUT|OUTPUT|INOUT) (\d+) "([^"]*)"')
_NET = re.compile(r'\.(?:net|var)\S* "([^"]*)", (-?\d+) (-?\d+)')


def top_ports(
    sources: Sequence[Path],
    top: str | None,
    usual_name: str,
    includes: Sequence[Path],
    defines: Mapping[str, str],
    generation: str,
) -> tuple[str, list[Port]]:
    """Without `top`, the module is the one that nothing instantiates, or of several, `usual_name`."""
    options = [f"-g{generation}", *(["-s", top] if top else [])]
    options += [f"-D{name}={value}" for name, value in defines.items()]
    options += [f"-I{path.absolute()}" for path in (*includes, *(source.parent for source in sources))]
    with tempfile.TemporaryDirectory(prefix="dftbench-ports-") as scratch:
        build(Path(scratch), [source.absolute() for source in sources], "", options, "1ns/1ps", None)
        text = (Path(scratch) / COMPILED).read_text(encoding="utf-8", errors="replace")
    roots = {match[1]: match.end() for match in _ROOT.finditer(text)}
    named = [name for name in roots if name.lower() == usual_name.lower() or len(roots) == 1]
    if not named:
        raise InputError(
            "cannot tell which module is the top level", hint=f"Use --top. {suggest(usual_name, roots)}"
        )
    scope = text[roots[named[0]] :].partition(" .scope ")[0]
    ranges = {name: (int(msb), int(lsb)) for name, msb, lsb in _NET.findall(scope)}
    return named[0], [
        Port(name, cast(Direction, direction.lower()), *ranges.get(name, (int(width) - 1, 0)))
        for direction, width, name in _PORT.findall(scope)
    ]
