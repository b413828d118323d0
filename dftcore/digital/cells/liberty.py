"""Cell libraries from Liberty files."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from dftcore.digital.cells import expression
from dftcore.digital.cells.expression import FALSE, TRUE, Expr, all_of, any_of, factor, negate, pin, support
from dftcore.digital.cells.liberty_syntax import LibertyGroup, parse_groups
from dftcore.digital.cells.library import STATE, Cell, Library, ScanPins, Storage, supply_level
from dftcore.errors import InputError
from dftcore.files import MIB, AnyPath, read_text, require_file

MAX_LIBERTY_BYTES = 1024 * MIB
MAX_BUS_BITS = 1 << 16
_SPECIAL = ("dont_use", "pad_cell", "is_isolation_cell", "is_level_shifter", "always_on", "is_macro_cell")
_RANGE = re.compile(r"(.+)\[(\d{1,9}):(\d{1,9})\]")


class _UnsupportedError(Exception):
    """The cell is legal, but we cannot model it: it becomes a black box."""


def load_liberty(paths: AnyPath | Sequence[AnyPath]) -> Library:
    """The cells of one Liberty file or of several; where names repeat, the first file wins."""
    files = [require_file(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    libraries = [_load(file, file.resolve(), file.stat().st_mtime_ns, file.stat().st_size) for file in files]
    if len(libraries) == 1:
        return libraries[0]
    cells = {name: cell for library in reversed(libraries) for name, cell in library.cells.items()}
    return Library(" + ".join(library.name for library in libraries), cells)


@lru_cache(maxsize=8)
def _load(path: Path, *identity: object) -> Library:
    return parse(read_text(path, MAX_LIBERTY_BYTES), path)


def parse(text: str, path: AnyPath | None = None) -> Library:
    libraries = list(parse_groups(text, path).each("library"))
    cells: dict[str, Cell] = {}
    for library in libraries:
        types = {name: group for group in library.each("type") for name in group.arguments}
        for group in library.each("cell"):
            name = "".join(group.arguments[:1])
            try:
                cells.setdefault(name, _cell(name, group, types))
            except InputError as error:
                line = text.count("\n", 0, group.offset) + 1
                raise InputError(f"cell '{name}': {error.cause}", path, line, error.hint) from None
    if not cells:
        raise InputError("holds no library with cells", path, hint="Give a Liberty (.lib) file in text form.")
    return Library("".join(libraries[0].arguments[:1]), cells)


def _cell(name: str, group: LibertyGroup, types: dict[str, LibertyGroup]) -> Cell:
    types = types | {name: entry for entry in group.each("type") for name in entry.arguments}
    buses: dict[str, tuple[str, ...]] = {}
    pins = dict(_pins(group, types, buses))
    supplies = {}
    for entry in group.each("pg_pin"):
        by_type = int(not re.search("ground|pwell", entry.attributes.get("pg_type", "")))
        for supply in entry.arguments:
            # Names first: some libraries have the types of their two wells the wrong way round.
            supplies[supply] = by_type if (level := supply_level(supply)) is None else level
    inputs, outputs = [], []
    for pin_name, attributes in pins.items():
        direction = attributes.get("direction", "").lower()
        if direction not in ("input", "output", "inout", "internal"):
            hint = "Give it direction : input or direction : output."
            raise InputError(f"pin '{pin_name}' has no valid direction", hint=hint)
        if direction == "output" or (direction == "inout" and ("function" in attributes or buses)):
            outputs.append(pin_name)
        elif direction != "internal":
            inputs.append(pin_name)
    cell = Cell(
        name,
        _number(group, "area"),
        tuple(inputs),
        dict.fromkeys(outputs),
        supplies=supplies,
        buses=buses,
        usable=not any(map(group.flag, _SPECIAL)),
        test_pin=next((name for name in inputs if pins[name].get("clock_gate_test_pin") == "true"), ""),
    )
    try:
        return _with_functions(cell, group, pins)
    except _UnsupportedError as reason:
        return replace(cell, opaque_because=str(reason))


def _number(group: LibertyGroup, name: str) -> float:
    text = group.attributes.get(name, "0")
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{name} is {text[:40]!r}, not a number", hint="Is a ';' missing?")


def _bits(name: str, first: int, last: int) -> tuple[str, ...]:
    if abs(first - last) >= MAX_BUS_BITS:
        raise InputError(f"bus '{name}' is over the limit of {MAX_BUS_BITS} bits")
    step = 1 if last >= first else -1
    return tuple(f"{name}[{index}]" for index in range(first, last + step, step))


def _pins(
    group: LibertyGroup, types: dict[str, LibertyGroup], buses: dict[str, tuple[str, ...]]
) -> Iterator[tuple[str, dict[str, str]]]:
    """Every pin with its attributes; a bus or a bundle hands its own down to its members."""
    for entry in group.each("pin", "bus", "bundle"):
        for name in entry.arguments:
            if entry.kind == "pin":
                yield name, entry.attributes
                continue
            own = dict(_pins(entry, types, {}))
            for key in list(own):
                if span := _RANGE.fullmatch(key):
                    own |= dict.fromkeys(_bits(span[1], int(span[2]), int(span[3])), own.pop(key))
            if entry.kind == "bundle":
                members = tuple(re.findall(r'[^\s,"\\]+', entry.attributes.get("members", "")))
            elif shape := types.get(entry.attributes.get("bus_type", "")):
                first, last = int(_number(shape, "bit_from")), int(_number(shape, "bit_to"))
                if first == last == 0:
                    first = max(int(_number(shape, "bit_width")) - 1, 0)
                # Memory compilers count up here while their Verilog counts down; position does not matter
                # for a cell without functions.
                members = buses[name] = _bits(name, max(first, last), min(first, last))
            else:
                raise InputError(f"bus '{name}' has no known bus_type", hint="Add its type group.")
            yield from ((member, entry.attributes | own.get(member, {})) for member in members)


def _with_functions(cell: Cell, group: LibertyGroup, pins: dict[str, dict[str, str]]) -> Cell:
    names: dict[str, Expr] = {name: TRUE if level else FALSE for name, level in cell.supplies.items()}
    stores = list(group.each("ff", "latch")) or list(group.each("statetable"))
    if len(stores) > 1 or any(group.each("ff_bank", "latch_bank")):
        raise _UnsupportedError("it stores several bits")
    if stores:
        variables = stores[0].arguments
        if stores[0].kind == "statetable":
            variables = "".join(variables[1:2]).split()
            if len(variables) != 1:
                raise _UnsupportedError("its state table has several nodes")
            nodes = (name for name, entry in pins.items() if entry.get("internal_node") == variables[0])
            names |= dict.fromkeys(nodes, pin(STATE))
        names |= dict(zip(variables, (pin(STATE), negate(pin(STATE))), strict=False))

    def resolve(text: str, within: tuple[str, ...] = ()) -> Expr:
        term = expression.parse(text)
        for name in support(term):
            if name not in names and name not in cell.inputs:
                names[name] = function_of(name, within)
        return factor(expression.substitute(term, names))

    def function_of(name: str, within: tuple[str, ...] = ()) -> Expr:
        if name not in pins:
            raise _UnsupportedError(f"a function names '{name}', which is not one of its pins")
        text = pins[name].get("function") or pins[name].get("state_function")
        if name in names and not text:
            return names[name]
        if not text or name in within or len(within) > expression.MAX_DEPTH // 10:
            raise _UnsupportedError("the Liberty file gives no function for it")
        return resolve(text, (*within, name))

    outputs = {name: function_of(name) for name in cell.outputs}
    floats = {name: resolve(pins[name]["three_state"]) for name in outputs if pins[name].get("three_state")}
    storage = None
    if stores and stores[0].kind == "statetable":
        clock, data = _table_as_latch(stores[0])
        storage = Storage(True, resolve(clock), resolve(data))
    elif stores:
        attributes = stores[0].attributes
        is_latch = stores[0].kind == "latch"
        keys = ("enable", "data_in") if is_latch else ("clocked_on", "next_state")
        if "clocked_on_also" in attributes or "enable_also" in attributes:
            raise _UnsupportedError("it has two clocks")
        storage = Storage(
            is_latch, *(resolve(attributes.get(key) or "0") for key in (*keys, "clear", "preset"))
        )
    return replace(
        cell, outputs=outputs, three_state=floats, storage=storage, scan=_scan_pins(group, storage)
    )


def _table_as_latch(table: LibertyGroup) -> tuple[str, str]:
    """Enable and data, as Liberty functions, of a state table whose rows only set, clear or hold."""
    inputs = table.arguments[0].split()
    rows = [row.split(":") for row in table.attributes.get("table", "").split(",") if row.strip()]
    taken, when = FALSE, {"L": FALSE, "H": FALSE, "N": FALSE}
    if len(inputs) > 6 or len(rows) > 128:
        raise _UnsupportedError("its state table is too large")
    for row in rows:
        if len(row) != 3 or row[1].strip() != "-" or len(row[0].split()) != len(inputs):
            raise _UnsupportedError("its state table is not that of a latch")
        for side in (0, -1):
            levels = [entry.split("/")[side] for entry in row[0].split()]
            result = row[2].strip().split("/")[side]
            if not set(levels) <= {"L", "H", "-"} or result not in when:
                raise _UnsupportedError("its state table is not that of a latch")
            cared = ((pin(name), level) for name, level in zip(inputs, levels, strict=True) if level != "-")
            cube = all_of(*(term if level == "H" else negate(term) for term, level in cared))
            when[result] = factor(any_of(when[result], all_of(cube, negate(taken))))
            taken = factor(any_of(taken, cube))
    enable = factor(negate(when["N"]))
    opening = expression.literal(enable)
    if taken != TRUE or opening is None:
        raise _UnsupportedError("its state table is not that of a latch")
    data = expression.substitute(when["H"], {opening[0]: TRUE if opening[1] else FALSE})
    return expression.render(enable, str, "01x"), expression.render(data, str, "01x")


def _scan_pins(group: LibertyGroup, storage: Storage | None) -> ScanPins | None:
    """The pins that the library marks for scan, if the cell's function bears that out."""
    roles: dict[str, str] = {}
    for holder in (group, *group.each("test_cell")):
        for entry in holder.each("pin"):
            for key in ("nextstate_type", "signal_type"):
                roles[entry.attributes.get(key, "").removeprefix("test_")] = "".join(entry.arguments[:1])
    data, enable = roles.get("scan_in"), roles.get("scan_enable") or roles.get("scan_enable_inverted")
    if storage is None or storage.is_latch or not data or not enable:
        return None
    for active, level in enumerate((FALSE, TRUE)):
        shifted = factor(expression.substitute(storage.data, {enable: level}))
        if shifted in (pin(data), negate(pin(data))):
            return ScanPins(data, enable, active)
    return None
