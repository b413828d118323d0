"""A chip's pins: from `[[pin]]` tables, from a spreadsheet, and from the ports of its core."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field, WithJsonSchema

from boundary_scan.pins.core_pins import core_links, pins_of_core
from dftcore.config import Origin, Table, invalid, key_error, validate
from dftcore.errors import InputError, suggest
from dftcore.tables import CsvTable, read_table
from hdl.description.access_rules import MAX_PINS, claim_numbers
from hdl.description.core import Core, CoreBit, split_bus
from hdl.description.instrument import Drive, Instrument
from hdl.description.pins import CellType, Pin, PinKind
from hdl.verilog.module import bit_of

_OTHER_WORDS = {
    "input": "in i di digitalinput",
    "clock": "clk",
    "output": "out o do output2 buffer digitaloutput",
    "tristate": "tri 3state threestate output3 tristateoutput",
    "open_drain": "od opencollector oc",
    "bidir": "io inout bidirectional bidi gpio dio inputoutput",
    "analog": "analogue a ai ao aio analoginput analogoutput",
    "test_point": "",
    "passthrough": "linkage",
    "power": "p pwr supply ground g gnd vdd vss vcc nc noconnect powerinput poweroutput",
}
_KINDS = {
    word: kind for kind, words in _OTHER_WORDS.items() for word in (kind.replace("_", ""), *words.split())
}
_TEST_PINS = {name: name for name in ("tck", "tms", "tdi", "tdo", "at1", "at2")}
_TEST_PINS |= dict.fromkeys(("trst", "trstn", "ntrst", "trstb"), "trst_n")
_COLUMNS = {
    "name": ("name", "pin name", "signal", "signal name", "pad name", "port", "pin", "pad"),
    "kind": ("kind", "type", "pin type", "direction", "dir", "io", "i/o", "electrical type"),
    "number": (
        "number",
        "pin number",
        "pin no",
        "pin no.",
        "pin #",
        "package pin",
        "ball",
        "no",
        "no.",
        "#",
        "pin",
    ),
    **{key: (key,) for key in ("core", "to_core", "from_core", "enable", "cell", "control", "pair", "node")},
}


def _plain(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())


def _kind(value: Any) -> Any:
    if isinstance(value, str) and _plain(value) not in _KINDS:
        raise invalid(f"'{value:.40}' is not a kind of pin", suggest(value[:40], get_args(PinKind)))
    return _KINDS[_plain(value)] if isinstance(value, str) else value


def _numbers(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    # A spreadsheet may save 12 as 12.0.
    return (
        re.sub(r"(?<=\d)\.0+\b", "", str(value)).replace(";", " ") if isinstance(value, int | str) else value
    )


def _cell(value: Any) -> Any:
    return re.sub(r"^BC[ _-]?", "BC_", value.upper()) if isinstance(value, str) else value


class PinTable(Table):
    name: str
    """Any text. `data[7:0]` stands for eight pins."""
    kind: Annotated[PinKind | None, BeforeValidator(_kind)] = None
    """By default, the direction of the core's port."""
    core: str | None = None
    """The core's port, or the stem of its _in, _out and _oe ports. By default the pin's name; "" for none."""
    to_core: str | None = None
    """The input of the core that the pin feeds."""
    from_core: str | None = None
    """The output of the core that drives the pin."""
    enable: str | None = None
    """The output of the core that turns the driver on; with ! in front if it is active low."""
    cell: Annotated[CellType | None, BeforeValidator(_cell)] = None
    control: str | None = None
    """Pins with the same text here share one control cell."""
    number: Annotated[
        str | None, BeforeValidator(_numbers), WithJsonSchema({"type": ["integer", "string", "array"]})
    ] = None
    """On the package: one for each bit from left to right, or several for a power pin."""
    pair: str | None = None
    """On the positive leg of a differential analog pair, the name of the negative leg."""
    node: str | None = None
    """The analog node behind an analog pin or a test point."""
    tie: Annotated[int, Field(ge=0)] | None = None
    """The constant on an output, or on a bus of outputs, that the core does not drive."""


@dataclass(frozen=True)
class PinEntry:
    pin: Pin
    origin: Origin


def collect_pins(
    tables: Sequence[PinTable],
    core: Core | None,
    instruments: Sequence[Instrument],
    path: str | os.PathLike[str],
    *,
    csv: Path | None,
    from_core: bool | None,
    internal: Sequence[str],
) -> tuple[list[PinEntry], dict[str, str]]:
    """The pins in the order of their cells, and the package pins given for the TAP itself."""
    listed = list(_read_csv(csv)) if csv else []
    listed += [(table, Origin(path, ("pin", index))) for index, table in enumerate(tables)]
    entries: list[PinEntry] = []
    test_pin_numbers: dict[str, str] = {}
    supplies: dict[str, int] = {}
    numbered: dict[str, str] = {}
    for table, origin in listed:
        if _names_test_pin(table):
            try:
                claim_numbers(table.name, table.number, numbered)
            except InputError as error:
                raise origin.error(["number"], f"pin '{table.name}': {error.cause}", error.hint) from None
            test_pin_numbers[_TEST_PINS[_plain(table.name)]] = table.number or ""
        elif table.kind == "power" and table.name in supplies:
            first = entries[supplies[table.name]]
            numbers = " ".join(filter(None, (first.pin.number, table.number)))
            entries[supplies[table.name]] = replace(first, pin=replace(first.pin, number=numbers))
        else:
            supplies |= {table.name: len(entries)} if table.kind == "power" else {}
            entries += [PinEntry(pin, origin) for pin in _expand(table, core, origin)]
        if len(entries) > MAX_PINS:
            raise origin.error(["name"], f"the pins are over the limit of {MAX_PINS}")
    wired = any(entry.pin.to_core or entry.pin.from_core for entry in entries)
    if core:
        taken = _claimed(core, [entry.pin for entry in entries], instruments, internal, path)
        if not wired if from_core is None else from_core:
            entries += [PinEntry(pin, Origin()) for pin in pins_of_core(core, taken)]
    return entries, {name: number for name, number in test_pin_numbers.items() if number}


def _names_test_pin(table: PinTable) -> bool:
    """A pin list often has rows for TCK and the like. They only give package pins."""
    wired = table.core or table.to_core or table.from_core or table.node
    return _plain(table.name) in _TEST_PINS and not wired


def _claimed(
    core: Core,
    pins: Sequence[Pin],
    instruments: Sequence[Instrument],
    internal: Sequence[str],
    path: str | os.PathLike[str],
) -> set[CoreBit]:
    references = [
        *core.ties,
        *(name for pin in pins for name in (pin.to_core, pin.from_core, pin.enable) if name),
    ]
    for instrument in instruments:
        references += [
            field.core for register in instrument.registers for field in register.fields if field.core
        ]
        if instrument.runbist and instrument.runbist.start:
            references.append(instrument.runbist.start)
        for link in instrument.ports.values():
            if isinstance(link, Drive) and link.when is None:
                references += [link.ports] if isinstance(link.ports, str) else link.ports
    names = [port.name for port in core.ports]
    for pattern in internal:
        found = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
        if not found and split_bus(pattern)[0] in core.by_name:
            with Origin(path).blame("jtag", "internal"):
                core.bits(pattern)
            found = [pattern]
        if not found:
            raise key_error(
                path, ("jtag", "internal"), f"the core has no port '{pattern}'", suggest(pattern, names)
            )
        references += found
    claimed: set[CoreBit] = set()
    for reference in references:
        # A wrong name is reported with its key when the whole description is checked.
        with suppress(InputError):
            claimed.update(core.bits(reference))
    return claimed


def _expand(table: PinTable, core: Core | None, origin: Origin) -> Iterator[Pin]:
    """One pin for each bit, from the least significant up."""
    stem, indices = split_bus(table.name)
    if len(indices) > MAX_PINS:
        raise origin.error(["name"], f"the pins are over the limit of {MAX_PINS}")
    enable = (table.enable or "").lstrip("!~ ") or None
    links = {"to_core": table.to_core, "from_core": table.from_core, "enable": enable}
    kind, enable_low = table.kind, (table.enable or "").startswith(("!", "~"))
    if kind is None and table.node:
        kind = "analog"
    if kind is None and table.tie is not None:
        kind = "output"
    is_loose = table.core == "" or (table.tie is not None and not table.core)
    if core and kind not in ("analog", "test_point", "power") and not is_loose:
        try:
            kind, links, enable_low = core_links(core, table.core or table.name, kind, links, enable_low)
        except InputError as error:
            raise origin.error(["core" if table.core else "name"], error.cause, error.hint) from None
    elif table.core:
        problem = f"a pin of kind {kind} has no port of the core" if core else "there is no core"
        raise origin.error(["core"], f"pin '{table.name}': {problem}", "Remove the key core.")
    if kind is None:
        raise origin.error(["kind"], f"pin '{table.name}' has no kind", suggest("", get_args(PinKind)))
    bits: dict[str, list[str]] = {}
    for key, reference in links.items():
        try:
            if reference:
                bits[key] = (
                    [bit_of(bit[0].name, *bit) for bit in core.bits(reference)] if core else [reference]
                )
        except InputError as error:
            raise origin.error([key], error.cause, error.hint) from None
    width = max(map(len, bits.values()), default=1)
    if not indices and width > 1:
        assert core is not None
        widest = core.bits(next(links[key] or "" for key in bits if len(bits[key]) == width))
        indices = range(width) if len(widest) != widest[0][0].width else widest[0][0].indices
    names = [f"{stem}[{index}]" for index in indices] or [table.name]
    for key, found in bits.items():
        if len(found) != len(names) and (key, len(found)) != ("enable", 1):
            raise origin.error(
                [key], f"'{links[key]}' has {len(found)} bits, and '{table.name}' has {len(names)}"
            )
    numbers = [table.number] if len(names) == 1 else (table.number or "").replace(",", " ").split()[::-1]
    if table.number and len(numbers) != len(names):
        raise origin.error(["number"], f"'{table.name}' is {len(names)} pins, but has {len(numbers)} numbers")
    if table.tie and table.tie >> len(names):
        raise origin.error(["tie"], f"{table.tie} does not fit '{table.name}'", "Give one bit for each pin.")
    for position, name in enumerate(names):
        own = {key: found[position % len(found)] for key, found in bits.items()}
        yield Pin(
            name,
            kind,
            to_core=own.get("to_core"),
            from_core=own.get("from_core"),
            enable=own.get("enable"),
            enable_low=enable_low,
            cell=table.cell,
            control=table.control,
            number=numbers[position] if numbers else None,
            pair=table.pair,
            node=table.node,
            tie=None if table.tie is None else table.tie >> position & 1,
        )


def _columns(table: CsvTable) -> dict[str, int]:
    columns = {"name": table.column(*_COLUMNS["name"])}
    for key, titles in _COLUMNS.items():
        found = (table.find(title) for title in titles)
        index = next((index for index in found if index is not None and index not in columns.values()), None)
        if index is not None:
            columns.setdefault(key, index)
    return columns


def _read_csv(path: Path) -> Iterator[tuple[PinTable, Origin]]:
    """Columns that mean nothing here, such as a description, are passed over."""
    table = read_table(path, _COLUMNS["name"])
    columns = _columns(table)
    if not table.rows:
        raise InputError("there is no pin in it", path, hint="Give a header row, then a row for each pin.")
    for row in table.rows:
        values = {
            key: row.cells[index] for key, index in columns.items() if row.cells[index] not in ("", "-")
        }
        if row.cells == table.header:
            continue
        if _plain(values.get("name", "")) in _TEST_PINS:
            values.pop("kind", None)
        try:
            # With no such file as "", the error keeps the column's name and gets no line of its own.
            yield validate(values, PinTable, ""), Origin(path, line=row.line)
        except InputError as error:
            raise InputError(f"column {error.cause}", path, row.line, error.hint) from None
