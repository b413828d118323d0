"""CSV tables: read as spreadsheets save them, written so that spreadsheets take text as text."""

from __future__ import annotations

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dftcore.errors import InputError, suggest
from dftcore.files import MIB, atomic_path, read_text
from dftcore.quantity import parse_quantity

MAX_TABLE_BYTES = 64 * MIB
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_DECIMAL_COMMA = re.compile(r"[+-−]?\d+,\d+(?![\d,.])")
_THOUSANDS = re.compile(r"[+-−]?[1-9]\d{0,2},\d{3}(?!\d)")


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class CsvTable:
    """Trimmed cells; every row is as wide as the header."""

    path: Path
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str

    def find(self, *names: str) -> int | None:
        """The column with one of these names, ignoring case, spaces and underscores."""
        keys = [_key(title) for title in self.header]
        return next((keys.index(_key(name)) for name in names if _key(name) in keys), None)

    def column(self, *names: str) -> int:
        index = self.find(*names)
        if index is None:
            raise InputError(f"no column '{names[0]}'", self.path, hint=suggest(names[0], self.header))
        return index

    def number(self, row: Row, column: int) -> float:
        """A cell as a value. A decimal comma counts where it cannot be a thousands separator."""
        text = row.cells[column]
        if _DECIMAL_COMMA.match(text) and (self.delimiter == ";" or not _THOUSANDS.match(text)):
            text = text.replace(",", ".")
        try:
            return parse_quantity(text)
        except InputError as error:
            cause = f"column '{self.header[column]}': {error.cause}"
            raise InputError(cause, self.path, row.line, error.hint) from None


def _key(title: str) -> str:
    return re.sub(r"[\s_-]+", "", title).casefold()


def _clean(cell: str) -> str:
    cell = cell.replace("\u200b", "").replace("\xa0", " ").strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _split(text: str, delimiter: str, path: Path) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, tuple(_clean(cell) for cell in cells)) for cells in reader]
    except csv.Error as error:
        raise InputError(f"not a table: {error}", path, reader.line_num, "Check its quotes.") from None
    return [row for row in rows if any(row.cells)]


def _delimiter(text: str, path: Path) -> str:
    """The separator that gives most rows one width above one; a comma loses ties to decimal commas."""

    def evenness(delimiter: str) -> int:
        widths = Counter(len(row.cells) for row in _split(text[:50_000], delimiter, path))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max("\t;,|", key=evenness)
    return best if evenness(best) else ","


def read_table(path: str | os.PathLike[str], expected: Sequence[str] = ()) -> CsvTable:
    """Read a table with a header, past any title rows, blank rows and empty columns.

    The header is the first row that holds one of the `expected` column names or, without any, the
    first with more than one cell filled.
    """
    path = Path(path)
    text = read_text(path, MAX_TABLE_BYTES)
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text, path)
    rows = [row for row in _split(text, delimiter, path) if not row.cells[0].startswith("# ")]
    if not rows:
        raise InputError("the table is empty", path, hint="Give a header row, then a row per entry.")
    wanted = {_key(name) for name in expected}
    named = (row for row in rows if wanted & {_key(cell) for cell in row.cells})
    wide = (row for row in rows if sum(map(bool, row.cells)) > 1)
    header = next(named, None) or next(wide, rows[0])
    body = [row for row in rows if row.line > header.line]
    for row in body:
        if any(row.cells[len(header.cells) :]):
            hint = f"Quote cells that contain '{delimiter}'."
            raise InputError("this row has more cells than the header", path, row.line, hint)
    padded = [Row(row.line, row.cells + ("",) * (len(header.cells) - len(row.cells))) for row in body]
    used = [i for i, title in enumerate(header.cells) if title or any(row.cells[i] for row in padded)]
    titles = tuple(header.cells[i] for i in used)
    if repeated := [title for title, count in Counter(titles).items() if title and count > 1]:
        raise InputError(f"two columns are named '{repeated[0]}'", path, header.line, "Rename one.")
    kept = tuple(Row(row.line, tuple(row.cells[i] for i in used)) for row in padded)
    return CsvTable(path, titles, kept, delimiter)


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_table(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> Path:
    """Write a CSV file. Pass numbers as numbers: text that looks like a formula gets a leading `'`."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)
    return Path(path)
