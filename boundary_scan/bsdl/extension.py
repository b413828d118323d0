"""The BSDL attributes of our own: pin names, the ABM and TBIC cell map, and the fields of user registers.

They are declared in a user package, as the standard provides, so that other tools can pass over them.
Each is a list of entries `NAME (VALUE, ...)`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import cast, get_args
from urllib.parse import quote, unquote

from boundary_scan.bsdl.model import MAX_REGISTER_LENGTH, Extension
from boundary_scan.bsdl.syntax import Value
from hdl.description.instrument import Field, Mode

PACKAGE = "DFTBENCH_1"
_KINDS = ("NAMES", "TBIC", "ABMS", "PAIRS", "FIELDS", "MODES", "POWER_ON_RESET")
Entry = tuple[str, Sequence[object]]


def package_text() -> str:
    """The file that BSDL tools look for when they meet `use DFTBENCH_1.all`."""
    use = "  use STD_1149_1_2001.all;\n"
    declarations = "".join(f"  attribute DFTBENCH_{kind} : BSDL_EXTENSION;\n" for kind in _KINDS)
    return (
        f"-- The BSDL extensions of dftbench, format 1.\npackage {PACKAGE} is\n{use}{declarations}"
        f"end {PACKAGE};\n\npackage body {PACKAGE} is\n{use}end {PACKAGE};\n"
    )


def extension_entries(extension: Extension) -> dict[str, list[Entry]]:
    """The attributes that have something to say."""
    entries: dict[str, list[Entry]] = {
        # Two dashes in a string look like a comment to simple tools.
        "NAMES": [
            (port, [quote(name, safe="[]+/#!<>=").replace("--", "-%2D")])
            for port, name in extension.names.items()
        ],
        "TBIC": [("tbic", extension.tbic)] if extension.tbic else [],
        "ABMS": list(extension.abms.items()),
        "PAIRS": [(positive, [negative]) for positive, negative in extension.pairs.items()],
        "FIELDS": [
            (register, [field.name, field.kind, field.width, f"{field.reset:x}"])
            for register, fields in extension.fields.items()
            for field in fields
        ],
        "MODES": [(instruction, [mode]) for instruction, mode in extension.modes.items()],
        "POWER_ON_RESET": [(extension.power_on_reset, ["low"])] if extension.power_on_reset else [],
    }
    return {f"DFTBENCH_{kind}": found for kind, found in entries.items() if found}


def read_extension(attributes: dict[str, Value], port: Callable[[str], str]) -> Extension:
    """Takes our attributes out of `attributes`. `port` gives a name the case of its declaration."""

    def entries(kind: str, count: int) -> Iterator[tuple[Value, str, list[str]]]:
        if value := attributes.pop(f"DFTBENCH_{kind}", None):
            for item in value.items():
                if len(item.words) != 1 or len(item.arguments) != count:
                    raise value.error(f"'{item.text:.60}' should have {count} values", item.line)
                yield value, item.head, item.arguments

    def cell_map(kind: str) -> dict[str, tuple[int, ...]]:
        return {
            port(name): tuple(value.integer(text, MAX_REGISTER_LENGTH) for text in numbers)
            for value, name, numbers in entries(kind, 4)
        }

    fields: dict[str, list[Field]] = {}
    for value, register, (name, kind, width, reset) in entries("FIELDS", 4):
        if kind.lower() not in ("control", "status") or reset.lower().strip("0123456789abcdef"):
            raise value.error(f"cannot read the field '{name:.60}'")
        bits = value.integer(width, MAX_REGISTER_LENGTH)
        field = Field(name, bits, "control" if kind.lower() == "control" else "status", int(reset, 16))
        fields.setdefault(register.upper(), []).append(field)
    modes = {}
    for value, instruction, (mode,) in entries("MODES", 1):
        if mode.lower() not in get_args(Mode):
            raise value.error(f"'{mode:.60}' is not a mode")
        modes[instruction.upper()] = cast(Mode, mode.lower())
    return Extension(
        names={port(name): unquote(text) for _, name, (text,) in entries("NAMES", 1)},
        tbic=next(iter(cell_map("TBIC").values()), None),
        abms=cell_map("ABMS"),
        pairs={port(name): port(other) for _, name, (other,) in entries("PAIRS", 1)},
        fields=fields,
        modes=modes,
        power_on_reset=next((name for _, name, _ in entries("POWER_ON_RESET", 1)), None),
    )
