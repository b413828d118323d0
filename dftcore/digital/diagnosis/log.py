"""Reads a fail log: a table with a row for each bit that came out wrong."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

from dftcore.digital.design import Design
from dftcore.digital.scan.patterns import chain_slices
from dftcore.errors import InputError, suggest
from dftcore.tables import CsvTable, Row, read_table

FLOP_SUFFIX = ":flop"
_LEVELS = {"0": 0, "1": 1, "L": 0, "H": 1}


@dataclass(frozen=True)
class FailingBit:
    line: int
    pattern: int
    """Negative in the chain test."""
    column: int
    """Of the circuit's outputs."""
    expected: int | None


def read_log(path: str | os.PathLike[str], design: Design) -> list[FailingBit]:
    """A row names its place in the column `observed`, or by `chain` and `position`."""
    table = read_table(path, ("pattern",))
    pattern, observed, expected = table.column("pattern"), table.find("observed"), table.find("expected")
    chain, position = table.find("chain"), table.find("position")
    if observed is None and (chain is None or position is None):
        hint = "Name the flop or output in it, or give the columns 'chain' and 'position'."
        raise InputError("no column 'observed'", path, hint=hint)
    columns = _columns(design)
    failures = []
    for row in table.rows:
        if observed is not None and (name := row.cells[observed]):
            if name not in columns:
                cause = f"{design.circuit.name} has no output or scan flop '{name}'"
                raise InputError(cause, path, row.line, suggest(name, columns))
            column = columns[name]
        elif chain is not None and position is not None:
            column = _cell(design, table, row, _integer(table, row, chain), _integer(table, row, position))
        else:
            raise InputError("the column 'observed' is empty", path, row.line, "Name the flop or the output.")
        level = None if expected is None else _LEVELS.get(re.sub(r"[.,]0+$", "", row.cells[expected].upper()))
        failures.append(FailingBit(row.line, _integer(table, row, pattern), column, level))
    return failures


def _columns(design: Design) -> dict[str, int]:
    circuit = design.circuit
    first_flop = circuit.primary_outputs
    flops = list(enumerate(circuit.output_names[first_flop:], first_flop))
    columns = {name + suffix: column for column, name in flops for suffix in (FLOP_SUFFIX, "")}
    columns |= {
        name: column
        for column, name in enumerate(circuit.output_names[:first_flop])
        if circuit.observed[column]
    }
    if design.scan:
        columns |= {cell.instance: column for column, cell in enumerate(design.scan.cells, first_flop)}
    return columns


def _integer(table: CsvTable, row: Row, column: int) -> int:
    # Spreadsheets write 12.0, 1.2E+01 and a typographic minus. 1.000 could be a thousand.
    text = row.cells[column].replace("−", "-").replace(",", ".")
    spelled = re.fullmatch(r"[+-]?[0-9]{1,12}(\.00?|(\.[0-9]{1,15})?[eE]\+?0?[0-9])?", text)
    if not spelled or not float(text).is_integer():
        cause = f"column '{table.header[column]}': '{row.cells[column]:.40}' is not a whole number"
        raise InputError(cause, table.path, row.line, "Write digits alone.")
    return int(float(text))


def _cell(design: Design, table: CsvTable, row: Row, chain: int, position: int) -> int:
    chains = design.scan.chains if design.scan else ()
    if not (0 <= chain < len(chains) and 0 <= position < len(chains[chain].cells)):
        cause = f"{design.circuit.name} has no position {position} in a chain {chain}"
        raise InputError(cause, table.path, row.line, "Both count from 0, the position from the scan-in.")
    return design.circuit.primary_outputs + chain_slices(chains)[chain].start + position
