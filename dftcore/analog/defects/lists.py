"""Defect lists as tables: ours, and those of Infineon's benchmark."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.defects.geometry import outline
from dftcore.analog.defects.settings import DefectSettings
from dftcore.analog.defects.terminals import ParallelDevices, open_defects, short_defect
from dftcore.errors import InputError, suggest
from dftcore.files import read_text
from dftcore.tables import MAX_TABLE_BYTES, CsvTable, Row, read_table

COLUMNS = ("id", "kind", "device", "terminals", "nets", "resistance", "weight")
_KINDS = ("short", "open", "stuck_on", "stuck_open", "bridge", "pinhole", "parametric")


def defect_row(defect: Defect) -> list[object]:
    """The cells under `COLUMNS`. A pinhole's position and a shift's factor stand under `terminals`."""
    place = " ".join(defect.terminals) + (" floating" if defect.floating else "")
    if defect.kind in ("pinhole", "parametric"):
        place = f"at {defect.position!r}" if defect.position else f"times {str(defect.changes[0][1])[1:]}"
    return [
        defect.id,
        defect.kind,
        defect.device,
        place,
        " ".join(defect.nets),
        defect.resistance or "",
        defect.weight,
    ]


class _List:
    def __init__(
        self, table: CsvTable, deck: Deck, groups: Sequence[ParallelDevices], settings: DefectSettings
    ) -> None:
        self.table, self.deck, self.settings = table, deck, settings
        self.groups: Mapping[str, ParallelDevices] = {
            path: group for group in groups for path in (group.device.path, *group.parallel)
        }

    def cell(self, row: Row, *names: str) -> str:
        column = self.table.find(*names)
        return "" if column is None else row.cells[column].lower()

    def group(self, name: str) -> ParallelDevices:
        # Infineon marks merged parallel devices with a suffix.
        device = self.deck.device(name if name in self.deck.sites else re.sub(r"_turbo_m\d+$", "", name))
        return self.groups.get(device.path, ParallelDevices(device, outline(self.deck, device)))

    @staticmethod
    def terminal(group: ParallelDevices, name: str) -> str:
        names = list(group.device.nets)
        if name.isdecimal() and len(name) < 4 and 0 < int(name) <= len(names):
            return names[int(name) - 1]
        if name not in names:
            raise InputError(f"{group.device.path} has no terminal '{name}'", hint=suggest(name, names))
        return name

    def defect(self, row: Row) -> Defect:
        path, places = (
            self.cell(row, "device", "path", "instance"),
            self.cell(row, "terminals", "terminal").split(),
        )
        if ported := self.cell(row, "path-port"):
            path, _, port = ported.rpartition("-")
            places = places or [port]
        places = places or [*filter(None, (self.cell(row, "terminalA"), self.cell(row, "terminalB")))]
        kind = self.cell(row, "kind", "type") or ("short" if len(places) == 2 else "open")
        if kind not in _KINDS:
            raise InputError(f"'{kind}' cannot come from a list", hint=suggest(kind, _KINDS))
        defect = self._built(kind, path, places, self.cell(row, "nets").split())
        for name in ("resistance", "weight"):
            if self.cell(row, name):
                number = self.table.number(row, self.table.column(name))
                if number < 0 or (number == 0 and name == "resistance"):
                    raise InputError(f"a {name} of {number:g} is not possible")
                defect = replace(defect, **{name: number})  # type: ignore[arg-type]
        named = self.table.find("id", "tag", "name")
        return replace(defect, id=row.cells[named] or defect.id) if named is not None else defect

    def _built(self, kind: str, path: str, places: list[str], nets: list[str]) -> Defect:
        settings = self.settings
        if kind == "bridge":
            if len(nets) != 2:
                raise InputError("a bridge needs two names under 'nets'")
            pair = tuple(map(self.deck.net, nets))
            return Defect(f"bridge:{pair[0]}~{pair[1]}", kind, nets=pair, resistance=settings.bridge)
        group = self.group(path)
        path = group.device.path
        if kind in ("pinhole", "parametric"):
            amount = float(places[-1]) if places and re.fullmatch(r"\d*\.?\d+(e-\d+)?", places[-1]) else 0
            if kind == "parametric" and amount:
                changes = tuple((each, f"*{amount!r}") for each in (path, *group.parallel))
                return Defect(f"{path}:{kind}:{amount * 100 - 100:+g}%", kind, path, changes=changes)
            if not 0 < amount < 1 or group.device.kind != "mosfet":
                raise InputError(
                    f"this {kind} defect needs a number under 'terminals'",
                    hint="Write 'at 0.5' for a MOSFET's pinhole, or 'times 1.5'.",
                )
            return Defect(
                f"{path}:{kind}:{amount:g}", kind, path, resistance=settings.pinhole, position=amount
            )
        terminals = tuple(self.terminal(group, name) for name in places if name != "floating")
        if len(terminals) != (needed := 2 if kind in ("short", "stuck_on") else 1):
            raise InputError(f"a defect of kind {kind} needs {needed} under 'terminals'")
        if needed == 2:
            ohms = settings.short if kind == "short" else settings.stuck_on
            return replace(short_defect(group, terminals, settings), kind=kind, resistance=ohms)
        is_floating = "floating" in places and (group.device.kind, *terminals) == ("mosfet", "g")
        defect = open_defects(group, terminals[0], settings)[0]
        return replace(defect, kind=kind, floating=defect.floating or is_floating)


def _infineon_table(path: Path) -> CsvTable | None:
    """Their lists are not quite CSV: they have SPICE comments, and tabs around each comma."""
    text = read_text(path, MAX_TABLE_BYTES)
    if "\t,\t" not in text:
        return None
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    rows = [
        Row(number, tuple(map(str.strip, line.split(",")))) for number, line in lines if line[:1] not in "*"
    ]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError("this row and the header differ in their number of cells", path, row.line)
    return CsvTable(path, rows[0].cells, tuple(rows[1:]), ",") if rows else None


def read_list(
    path: str | os.PathLike[str], deck: Deck, groups: Sequence[ParallelDevices], settings: DefectSettings
) -> Iterator[tuple[Defect, str]]:
    """Each defect, and the reason if it is excluded."""
    table = _infineon_table(Path(path)) or read_table(path, expected=("tag", "device", "kind", "path-port"))
    if table.find("path-port", "nets") is None:
        table.column("device", "path", "instance")
    reader = _List(table, deck, groups, settings)
    for row in table.rows:
        try:
            # A list that we wrote also names the library's defects, which come from the library.
            if reader.cell(row, "kind") not in ("mutant", "saboteur"):
                excluded = table.find("excluded")
                yield reader.defect(row), "" if excluded is None else row.cells[excluded]
        except InputError as error:
            raise InputError(error.cause, Path(path), row.line, error.hint) from None
