"""The BSDL of a chip that we generate, in the 2001 dialect."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

from boundary_scan.bsdl.extension import PACKAGE, extension_entries
from boundary_scan.bsdl.model import Extension
from hdl.description.access import ChipAccess
from hdl.description.access_layout import PLACEHOLDER_IDCODE
from hdl.description.pins import BoundaryCell

_DIRECTIONS = {
    **dict.fromkeys(("input", "clock", "tck", "tms", "tdi", "trst_n"), "in"),
    **dict.fromkeys(("tristate", "tdo"), "out"),
    **dict.fromkeys(("open_drain", "bidir", "analog", "at1", "at2"), "inout"),
    **dict.fromkeys(("passthrough", "power"), "linkage"),
    "output": "buffer",
}
_PIECE = 96


def package_pins(access: ChipAccess) -> tuple[dict[str, list[str]], int]:
    """The package pins of each port, and how many had to be made up."""
    given = {name: access.test_pin_numbers.get(name) for name in access.test_pins}
    given |= {access.port_name(pin.name): pin.number for pin in access.pins if pin.kind != "test_point"}
    numbers = {port: (text or "").upper().replace(",", " ").split() for port, text in given.items()}
    taken = {number for listed in numbers.values() for number in listed}
    free = (number for number in map(str, count(1)) if number not in taken)
    made_up = sum(not listed for listed in numbers.values())
    return {port: listed or [next(free)] for port, listed in numbers.items()}, made_up


def cautions(access: ChipAccess) -> list[str]:
    """What must be settled before tapeout, or known by whoever tests the board."""
    found = []
    if access.idcode == PLACEHOLDER_IDCODE:
        found.append("The IDCODE is a placeholder, with no manufacturer's code.")
    if made_up := package_pins(access)[1]:
        found.append(f"{made_up} package pin numbers were not given, and are placeholders.")
    if access.abms:
        found.append(
            "An analog pin floats only while its control and data cells both hold 0: with 1 in the data "
            "cell it is tied to VG, or for AT1 and AT2 to an internal bus."
        )
    return found


def extension_of(access: ChipAccess) -> Extension:
    first = {cell.pin.name: cell.number for cell in access.cells if cell.pin and cell.role == "c"}
    return Extension(
        names={port: name for name, port in access.port_names.items() if port != name},
        tbic=(0, 1, 2, 3) if access.abms else None,
        abms={access.port_name(name): tuple(range(number, number + 4)) for name, number in first.items()},
        pairs={access.port_name(pin.name): access.port_name(pin.pair) for pin in access.abms if pin.pair},
        fields={f"{name}_REG": entry.fields for name, entry in access.registers.items() if entry.fields},
        modes={name: entry.mode for name, entry in access.registers.items() if entry.mode != "normal"},
        power_on_reset="por_n" if "por_n" in access.reset_ports else None,
    )


def _strings(lines: Sequence[str], separator: str = ",") -> str:
    ended = [line + separator for line in lines[:-1]] + [lines[-1]]
    pieces = [line[start : start + _PIECE] for line in ended for start in range(0, len(line), _PIECE)]
    return "\n" + " &\n".join(f'    "{piece}"' for piece in pieces)


def dumps(access: ChipAccess) -> str:
    entity, numbers = access.top, package_pins(access)[0]
    extension = extension_entries(extension_of(access))

    def attribute(name: str, value: object) -> str:
        return f"  attribute {name} of {entity} : entity is{'' if str(value)[0] == chr(10) else ' '}{value};"

    lines = [
        "-- Written by dftbench, format 1. Cell 0 and the rightmost bit of a pattern are nearest TDO.",
        f"entity {entity} is",
        '  generic (PHYSICAL_PIN_MAP : string := "DEFAULT_PACKAGE");',
        "",
        "  port (\n" + ";\n".join(_ports(access, numbers)) + "\n  );",
        "",
        "  use STD_1149_1_2001.all;",
        *([f"  use {PACKAGE}.all;"] if extension else []),
        "",
        attribute("COMPONENT_CONFORMANCE", '"STD_1149_1_2001"'),
        attribute("PIN_MAP", "PHYSICAL_PIN_MAP"),
        f"  constant DEFAULT_PACKAGE : PIN_MAP_STRING :={_strings(_pin_map(numbers))};",
        "",
        "  attribute TAP_SCAN_IN of tdi : signal is true;",
        "  attribute TAP_SCAN_MODE of tms : signal is true;",
        "  attribute TAP_SCAN_OUT of tdo : signal is true;",
        f"  attribute TAP_SCAN_CLOCK of tck : signal is ({access.tck_hz:.6e}, BOTH);",
        *(["  attribute TAP_SCAN_RESET of trst_n : signal is true;"] if "trst_n" in numbers else []),
        "",
        attribute("INSTRUCTION_LENGTH", access.ir_length),
        attribute("INSTRUCTION_OPCODE", _strings(_opcodes(access))),
        attribute("INSTRUCTION_CAPTURE", f'"{1:0{access.ir_length}b}"'),
    ]
    for name, code in (("IDCODE", access.idcode), ("USERCODE", access.usercode)):
        if code is not None:
            lines.append(attribute(f"{name}_REGISTER", f'"{code:032b}"'))
    lines += [
        attribute("REGISTER_ACCESS", _strings(_register_access(access))),
        "",
        attribute("BOUNDARY_LENGTH", len(access.cells)),
        "  -- number (type, port, function, safe[, control cell, disable value, result])",
        attribute("BOUNDARY_REGISTER", _strings([_cell(access, cell) for cell in reversed(access.cells)])),
    ]
    if access.runbist:
        lines.append(attribute("RUNBIST_EXECUTION", _strings(_runbist(access), ", ")))
    for name, entries in extension.items():
        listed = [f"{head} ({', '.join(map(str, values))})" for head, values in entries]
        lines += ["", attribute(name, _strings(listed))]
    if warnings := cautions(access):
        lines += ["", attribute("DESIGN_WARNING", _strings(warnings, " "))]
    return "\n".join([*lines, f"end {entity};", ""])


def _ports(access: ChipAccess, numbers: dict[str, list[str]]) -> list[str]:
    kinds = {access.port_name(pin.name): pin.kind for pin in access.pins}
    width = max(map(len, numbers))
    return [
        f"    {port:<{width}} : {_DIRECTIONS[kinds.get(port, port)]} "
        + ("bit" if len(pins) == 1 else f"bit_vector (1 to {len(pins)})")
        for port, pins in numbers.items()
    ]


def _pin_map(numbers: dict[str, list[str]]) -> list[str]:
    return [
        f"{port} : {pins[0]}" if len(pins) == 1 else f"{port} : ({', '.join(pins)})"
        for port, pins in numbers.items()
    ]


def _aliases(name: str) -> tuple[str, ...]:
    return ("SAMPLE", "PRELOAD") if name == "SAMPLE" else (name,)


def _opcodes(access: ChipAccess) -> list[str]:
    return [
        f"{alias:<8} ({entry.opcode:0{access.ir_length}b})"
        for name, entry in access.instructions.items()
        for alias in _aliases(name)
    ]


def _register_access(access: ChipAccess) -> list[str]:
    users: dict[str, list[str]] = {}
    for name, entry in access.instructions.items():
        register = access.registers.get(entry.register)
        declared = f"{entry.register}_REG[{register.length}]" if register else entry.register
        users.setdefault(declared, []).extend(_aliases(name))
    return [f"{register} ({', '.join(names)})" for register, names in users.items()]


def _cell(access: ChipAccess, cell: BoundaryCell) -> str:
    pin, control = cell.pin, cell.control
    port = access.port_name(pin.name) if pin else {"d1": "at1", "d2": "at2"}.get(cell.role)
    if (pin and pin.kind == "test_point") or cell.role in ("ca", "b1", "b2"):
        text = "BC_1, *, internal, 0"
    elif cell.role in ("control", "c", "co"):
        text = f"{cell.type}, *, control, 0"
    elif cell.role in ("d", "d1", "d2"):
        text = f"{cell.type}, {port}, bidir, 0, {control}, 0, Z"
    elif control == cell.number:
        text = f"{cell.type}, {port}, output2, 1, {control}, 1, WEAK1"
    else:
        text = f"{cell.type}, {port}, {cell.role}, X" + (f", {control}, 0, Z" if control is not None else "")
    return f"{cell.number} ({text})"


def _runbist(access: ChipAccess) -> list[str]:
    assert access.runbist is not None
    register, expect = access.registers[access.runbist.register.upper()], access.runbist.expect
    bits = [
        f"{expect[field.name]:0{field.width}b}" if field.name in expect else "X" * field.width
        for field in reversed(register.fields)
    ]
    pattern = "".join(bits) or "X" * register.length
    return [
        f"Wait_Duration (tck {access.runbist.cycles})",
        "Observing BOUNDARY At_Pins",
        f"Expect_Data {pattern}",
    ]
