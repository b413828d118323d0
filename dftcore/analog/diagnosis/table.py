"""Fault tables and units' readings from CSV files."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dftcore.analog.diagnosis.dictionary import MAX_FAULTS, NO_EVENT, FaultDictionary, bands_around
from dftcore.errors import InputError, suggest
from dftcore.tables import CsvTable, Row, read_table

Readings = Mapping[str, Mapping[str, float]]
"""By unit, then measurement."""
Units = str | os.PathLike[str] | Readings

MAX_NODES = 2000

_NAME_COLUMNS = ("fault", "fault name", "defect", "failure mode", "condition", "unit", "serial", "name", "id")
_WEIGHT_COLUMNS = ("weight", "failure weight", "likelihood", "probability")
_REMARK_COLUMNS = ("description", "comment", "comments", "note", "notes", "remark", "remarks")
_GOOD = re.compile(
    r"(no|zero)[\s_-]*(fault|defect)s?|(fault|defect)[\s_-]*free|nominal|good|golden|ok|f_?0+", re.I
)
_SUMMARY_ROWS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
_BLANK = {"", "-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "unknown"}


def read_dictionary(path: str | os.PathLike[str], resolution: float) -> FaultDictionary:
    """A row per fault and a column per node. Values up to `resolution` apart cannot be told apart.

    The fault-free row is the one named so (`no fault`, `nominal`, `good`, `f0`), or else the first.
    """
    if not (math.isfinite(resolution) and resolution >= 0):
        raise InputError(f"the resolution cannot be {resolution:g}", hint="Give a value such as 0.1 or 10m.")
    table = read_table(path, _NAME_COLUMNS)
    label, weight = _label_column(table), table.find(*_WEIGHT_COLUMNS)
    nodes = _value_columns(table, label, weight)
    if len(table.rows) < 2 or not nodes:
        hint = "Give a column of fault names and a column per node, with the good circuit as the first row."
        raise InputError("the table needs two rows and one node at least", table.path, hint=hint)
    if len(table.rows) > MAX_FAULTS or len(nodes) > MAX_NODES:
        cause = f"the table is over the limit of {MAX_FAULTS} faults and {MAX_NODES} nodes"
        raise InputError(cause, table.path, hint="Split it by block.")
    faults = _row_names(table, label, "f")
    values = np.array([[_value(table, row, column) for column in nodes] for row in table.rows])
    for row, readings in zip(table.rows, values, strict=True):
        if np.isnan(readings).all():
            raise InputError("this row has no values", table.path, row.line, "Fill it in or delete it.")
    weights = np.array([_weight(table, row, weight) for row in table.rows])
    good = next((row for row, name in enumerate(faults) if _GOOD.fullmatch(name)), 0)
    names = tuple(table.header[column] for column in nodes)
    return FaultDictionary(faults, names, *bands_around(values, resolution / 2), weights, good)


def load_units(units: Units | None, measurements: tuple[str, ...]) -> tuple[Readings, Path | None]:
    """The readings, and the file that they came from."""
    if units is None or isinstance(units, Mapping):
        return units or {}, None
    return read_units(units, measurements), Path(units)


def read_units(path: str | os.PathLike[str], measurements: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """Each unit's readings: from a row per unit, or for one unit from the columns `measurement,value`."""
    table = read_table(path, ("value", *measurements))
    known = {name.casefold(): name for name in measurements} | {name: name for name in measurements}

    def resolve(name: str, line: int | None = None) -> str:
        if (found := known.get(name, known.get(name.casefold()))) is None:
            raise InputError(
                f"no measurement is named '{name}'", table.path, line, suggest(name, measurements)
            )
        return found

    value = None if "value" in known else table.find("value")
    units: dict[str, dict[str, float]] = {}
    if value is not None:
        readings = units[Path(path).stem] = {}
        for row in table.rows:
            name = resolve(row.cells[value == 0 and len(row.cells) > 1], row.line)
            if name in readings:
                raise InputError(f"'{name}' is given twice", table.path, row.line, "Keep one reading.")
            readings[name] = _value(table, row, value)
    else:
        label = None if table.header[0].casefold() in known else _label_column(table)
        columns = {resolve(table.header[column]): column for column in _value_columns(table, label)}
        for unit, row in zip(_row_names(table, label, "unit "), table.rows, strict=True):
            units[unit] = {name: _value(table, row, column) for name, column in columns.items()}
    units = {unit: {k: v for k, v in taken.items() if not math.isnan(v)} for unit, taken in units.items()}
    if not units or not all(units.values()):
        hint = "Give a header of measurement names, then a row of values per unit."
        raise InputError("a unit has no readings", table.path, hint=hint)
    return units


def _is_number(table: CsvTable, row: Row, column: int) -> bool:
    try:
        table.number(row, column)
    except InputError:
        return False
    return True


def _label_column(table: CsvTable) -> int | None:
    """The column of row names: titled so, or the first if it has no title or mostly holds text."""
    if (titled := table.find(*_NAME_COLUMNS)) is not None:
        return titled
    filled = [row for row in table.rows if row.cells[0].casefold() not in _BLANK]
    numbers = sum(_is_number(table, row, 0) for row in filled)
    counter = re.fullmatch(r"|#|nr?o?\.|no|nr|number|index|faults?\b.*", table.header[0], re.I)
    return 0 if counter or 2 * numbers < len(filled) else None


def _value_columns(table: CsvTable, *others: int | None) -> list[int]:
    described = {table.find(name) for name in (*_REMARK_COLUMNS, *_NAME_COLUMNS)}
    columns = [column for column in range(len(table.header)) if column not in {*others, *described}]
    numbers = [table.header[column] for column in columns if _is_number(table, Row(0, table.header), column)]
    # Nodes may be numbered, as in SPICE, but not 3.50.
    if len(numbers) == len(columns) and not all(map(str.isdecimal, numbers)):
        raise InputError("the first row holds values", table.path, hint="Add a header row of node names.")
    if untitled := [column for column in columns if not table.header[column]]:
        raise InputError(f"column {untitled[0] + 1} has no title", table.path, hint="Name it or delete it.")
    return columns


def _row_names(table: CsvTable, label: int | None, prefix: str) -> tuple[str, ...]:
    if label is None:
        return tuple(f"{prefix}{number + (prefix != 'f')}" for number in range(len(table.rows)))
    names: dict[str, int] = {}
    for row in table.rows:
        name = row.cells[label]
        if not name:
            raise InputError("this row has no name", table.path, row.line, "Name it or delete it.")
        if name.casefold().rstrip(":") in _SUMMARY_ROWS:
            raise InputError(
                f"the row '{name}' sums up the others", table.path, row.line, "Delete or rename it."
            )
        if names.setdefault(name, row.line) != row.line:
            raise InputError(f"'{name}' is on line {names[name]} too", table.path, row.line, "Rename one.")
    return tuple(names)


def _value(table: CsvTable, row: Row, column: int) -> float:
    if row.cells[column].casefold() in _BLANK:
        return math.nan
    if row.cells[column].casefold() == "none":
        return NO_EVENT
    value = table.number(row, column)
    if abs(value) >= NO_EVENT:
        raise InputError(f"column '{table.header[column]}': {value:g} is too large", table.path, row.line)
    return value


def _weight(table: CsvTable, row: Row, column: int | None) -> float:
    weight = 1.0 if column is None or not row.cells[column] else table.number(row, column)
    if not 0 <= weight < 1e100:
        raise InputError(
            "a weight cannot be negative or endless", table.path, row.line, "Use 0 for a fault that is rare."
        )
    return weight
