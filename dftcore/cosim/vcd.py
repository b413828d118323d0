"""Joins the VCD files of one simulation: the HDL simulator's, and one from each bridge."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from dftcore.files import atomic_path


def merge_vcd(digital: Path, analog: Sequence[Path], target: Path) -> None:
    """All files have one timescale. The bridges' variables go to the scopes `analog`, `analog_2`, ..."""
    with ExitStack() as stack:
        out = stack.enter_context(stack.enter_context(atomic_path(target)).open("w", errors="replace"))
        main, *others = (stack.enter_context(path.open(errors="replace")) for path in (digital, *analog))
        out.writelines(_header(main))
        streams = [_changes(main)]
        for number, file in enumerate(others, 1):
            # Longer than any code that Icarus reaches.
            prefix = f"~~~~{number}~"
            out.write(f"$scope module analog{f'_{number}' if number > 1 else ''} $end\n")
            for words in map(str.split, _header(file)):
                if words[:2] == ["$var", "real"]:
                    out.write(" ".join([*words[:3], prefix + words[3], *words[4:]]) + "\n")
            out.write("$upscope $end\n")
            streams.append(_real_changes(file, prefix))
        out.write("$enddefinitions $end\n")
        written = None
        for time, line in heapq.merge(*streams, key=lambda change: change[0]):
            if time != written:
                out.write(f"#{time}\n")
                written = time
            out.write(line)


def _header(file: TextIO) -> Iterator[str]:
    for line in file:
        if line.startswith("$enddefinitions"):
            return
        yield line


def _changes(file: TextIO) -> Iterator[tuple[int, str]]:
    time = 0
    for line in file:
        if line.startswith("#"):
            time = int(line[1:])
            yield time, ""
        else:
            yield time, line


def _real_changes(file: TextIO, prefix: str) -> Iterator[tuple[int, str]]:
    for time, line in _changes(file):
        if line.startswith("r"):
            yield time, line.replace(" ", f" {prefix}", 1)
