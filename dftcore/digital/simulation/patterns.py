"""Patterns as arrays of 0, 1 and X, and as plain text: a line of names, then a line per pattern."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dftcore.digital.circuit.model import Array, Circuit, X
from dftcore.digital.faults.base import FaultList
from dftcore.errors import InputError, suggest
from dftcore.files import MIB, read_text, write_text
from dftcore.wording import first_few

MAX_PATTERN_BYTES = 1024 * MIB
MAX_RANDOM_VALUES = 1 << 31

_SYMBOLS = np.frombuffer(b"01X", np.uint8)
_TO_VALUES = bytes.maketrans(b"01XxLHlh-", bytes([0, 1, X, X, 0, 1, 0, 1, X]))
_SEPARATORS = re.compile(r"[\s,;]+")
_NOT_A_VALUE = re.compile(r"[^01XxLHlh-]")


def checked_patterns(patterns: Array, width: int) -> Array:
    """A caller's patterns as the kernels need them; they check no bounds."""
    array = np.asarray(patterns)
    if array.size == 0 and array.ndim == 1:
        return np.zeros((0, width), np.uint8)
    if array.ndim != 2 or array.shape[1] != width:
        raise InputError(f"patterns must be rows of {width} values, not an array of shape {array.shape}")
    if array.dtype.kind not in "biu" or array.min(initial=0) < 0 or array.max(initial=0) > X:
        raise InputError(f"patterns must hold the whole numbers 0, 1 and {X} (for X)")
    return np.require(array, np.uint8, ["C", "W"])


def fill_randomly(held: Array, count: int, generator: np.random.Generator) -> Array:
    octets = generator.integers(0, 256, (count, -(-len(held) // 8)), np.uint8)
    patterns = np.unpackbits(octets, axis=1, count=len(held))
    patterns[:, held >= 0] = held[held >= 0]
    return patterns


def random_patterns(subject: Circuit | FaultList, count: int, seed: int = 0) -> Array:
    """Uniform random patterns in which held inputs have their values."""
    held = subject.held if isinstance(subject, Circuit) else subject.problem.graph.held
    most = MAX_RANDOM_VALUES // max(64, len(held))
    if not 0 <= count <= most:
        raise InputError(f"cannot make {count} random patterns", hint=f"This design allows 0 to {most}.")
    return fill_randomly(held, count, np.random.default_rng(seed))


def pattern_text(pattern: Array) -> str:
    return _SYMBOLS[pattern].tobytes().decode()


def write_patterns(path: str | os.PathLike[str], names: Sequence[str], patterns: Array) -> Path:
    return write_text(path, "\n".join([" ".join(names), *map(pattern_text, patterns)]) + "\n")


def read_patterns(path: str | os.PathLike[str], names: Sequence[str], missing: Array | None = None) -> Array:
    """A pattern file, its columns put in the order of `names`.

    `missing` gives, per name, the value to take if the file has no such column; -1 makes that an error.
    """
    return parse_patterns(read_text(path, MAX_PATTERN_BYTES), names, missing, path)


def parse_patterns(
    text: str, names: Sequence[str], missing: Array | None = None, path: str | os.PathLike[str] | None = None
) -> Array:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith(("#", "//"))]
    if not lines:
        raise InputError("is empty", path, hint="Give a line of names, then a line of 0s and 1s per pattern.")
    header_line, header = lines[0]
    columns = _columns(header, names, path, header_line)
    fill = np.full(len(names), -1) if missing is None else np.array(missing, np.int64)
    fill[columns] = 0
    if absent := [names[column] for column in np.flatnonzero(fill < 0).tolist()]:
        named = first_few([f"'{name}'" for name in absent], 1)
        hint = "Add the column; X stands for a value that is not known."
        raise InputError(f"no column for {named}", path, header_line, hint)
    values = bytearray()
    for number, line in lines[1:]:
        row = line if line.isalnum() else _SEPARATORS.sub("", line.partition("#")[0].partition("//")[0])
        if stray := _NOT_A_VALUE.search(row):
            raise InputError(f"{stray[0]!r} is not a logic value", path, number, "Use 0, 1 and X.")
        if len(row) != len(columns):
            raise InputError(
                f"{len(row)} values for {len(columns)} names", path, number, "Give one for each."
            )
        values += row.encode().translate(_TO_VALUES)
    patterns = np.tile(fill.astype(np.uint8), (len(lines) - 1, 1))
    patterns[:, columns] = np.frombuffer(values, np.uint8).reshape(len(patterns), len(columns))
    return patterns


def _columns(header: str, names: Sequence[str], path: str | os.PathLike[str] | None, line: int) -> list[int]:
    """Where each name of the header belongs. A net that is both a port and a flop is named twice."""
    unused: dict[str, list[int]] = defaultdict(list)
    for column, name in reversed(list(enumerate(names))):
        unused[name].append(column)
    words = header.split()
    if not all(word in unused for word in words):
        words = [word.strip('"') for word in _SEPARATORS.split(header) if word]
    columns = []
    for word in words:
        if word not in unused:
            is_pattern = not _NOT_A_VALUE.search("".join(words))
            hint = "The first line must name the columns." if is_pattern else suggest(word[:80], names)
            raise InputError(f"the design has no column '{word[:80]}'", path, line, hint)
        if not unused[word]:
            raise InputError(f"'{word}' is named twice", path, line, "Remove one of the columns.")
        columns.append(unused[word].pop())
    return columns
