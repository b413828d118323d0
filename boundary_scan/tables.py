"""The tables `[jtag]` and `[[pin]]` of chip.toml, and the test access that they describe."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field as Setting, WithJsonSchema

from boundary_scan.pins.pin_list import PinEntry, PinTable, collect_pins
from dftcore.config import InputFile, Quantity, Table, invalid, key_error
from dftcore.errors import InputError, suggest
from dftcore.files import require_file
from hdl.description.access import ChipAccess
from hdl.description.access_layout import PLACEHOLDER_IDCODE, STANDARD_INSTRUCTIONS
from hdl.description.access_rules import (
    MAX_FIELD_WIDTH,
    MAX_IR_LENGTH,
    OPTIONAL_INSTRUCTIONS,
    PinError,
    SettingError,
)
from hdl.description.core import Core
from hdl.description.instrument import Field, Instrument, Mode, Register, RunBist

__all__ = ["JtagTable", "PinTable", "build_access"]


def _code(value: Any) -> Any:
    if isinstance(value, bool):
        raise invalid("a number is needed here", "Write it like 0x14951001 or 0b0101.")
    if not isinstance(value, str):
        return value
    if not value.lower().startswith(("0x", "0b")):
        raise invalid(f"the base of '{value:.40}' is not clear", "Start it with 0x or 0b.")
    try:
        return int(value.replace(" ", ""), 0)
    except ValueError:
        raise invalid(f"'{value:.40}' is not a number", "Write it like 0x14951001 or 0b0101.") from None


Code = Annotated[int, Setting(ge=0), BeforeValidator(_code), WithJsonSchema({"type": ["integer", "string"]})]
OptionalCode = Annotated[
    int | None,
    BeforeValidator(lambda value: None if value is False else _code(value)),
    WithJsonSchema({"type": ["integer", "string", "boolean"]}),
]


class FieldTable(Table):
    name: str
    width: int = Setting(default=1, ge=1, le=MAX_FIELD_WIDTH)
    kind: Literal["control", "status"] = "control"
    """A control field is written through JTAG, a status field is read."""
    reset: Code = 0
    core: str | None = None
    """The port of the core that it joins. Without one it is a port of the top level."""


class RegisterTable(Table):
    name: str
    """Of the register and of its instruction."""
    fields: list[FieldTable] = Setting(min_length=1)
    """From TDO up."""
    mode: Mode = "normal"
    """What its instruction does to the pins."""


class RunBistTable(Table):
    register_name: str = Setting(alias="register")
    """The user register that holds the result."""
    cycles: int = Setting(ge=1)
    """Of TCK in Run-Test/Idle."""
    expect: dict[str, Code] = Setting(default_factory=dict)
    """The fields of a good chip's result."""
    start: str | None = None
    """The input of the core that is high while the test runs."""


class JtagTable(Table):
    idcode: OptionalCode = PLACEHOLDER_IDCODE
    """32 bits, or false for a chip without one."""
    usercode: OptionalCode = None
    instructions: list[str] = Setting(default_factory=lambda: ["INTEST", "CLAMP", "HIGHZ"])
    """The optional instructions to build."""
    ir_length: int | None = Setting(default=None, ge=2, le=MAX_IR_LENGTH)
    """By default 4 bits, or as many more as the instructions need."""
    opcodes: dict[str, Code] = Setting(default_factory=dict)
    """Those that must have a given value; the others are assigned."""
    reset: Literal["trst", "por", "both"] = "trst"
    """What resets the TAP at power-up: a TRST pin, an input from a power-on reset, or either."""
    tck: Quantity = Setting(default=10e6, ge=1e3, le=1e9)
    """The highest frequency of TCK."""
    pins: InputFile | None = None
    """A CSV file of pins, in addition to any [[pin]] tables."""
    pins_from_core: bool | None = None
    """Make a pin of each port of the core that has none. The default when no digital pin is listed."""
    internal: list[str] = Setting(default_factory=list)
    """Ports of the core, or patterns such as adc_*, that pins_from_core leaves off the pins."""
    ties: dict[str, Code] = Setting(default_factory=dict)
    """Inputs of the core that are held constant."""
    registers: list[RegisterTable] = Setting(default_factory=list, alias="register")
    runbist: RunBistTable | None = None


def build_access(
    name: str,
    jtag: JtagTable,
    pins: Sequence[PinTable] = (),
    core: Core | None = None,
    instruments: Sequence[Instrument] = (),
    path: str | os.PathLike[str] = "chip.toml",
) -> ChipAccess:
    """The test access that the tables of the file `path` describe. Errors name that file or the pin CSV."""
    instruments = [*instruments, *_user_registers(jtag)]
    entries: list[PinEntry] = []
    try:
        core = _tied(core, jtag)
        entries, test_pin_numbers = collect_pins(
            pins,
            core,
            instruments,
            path,
            csv=jtag.pins,
            from_core=jtag.pins_from_core,
            internal=jtag.internal,
        )
        access = ChipAccess(
            name,
            [entry.pin for entry in entries],
            core,
            instruments,
            idcode=jtag.idcode,
            usercode=jtag.usercode,
            optional=[name for name in jtag.instructions if name.upper() in OPTIONAL_INSTRUCTIONS],
            min_ir_length=jtag.ir_length or ChipAccess.min_ir_length,
            opcodes=jtag.opcodes,
            reset=jtag.reset,
            tck_hz=jtag.tck,
            test_pin_numbers=test_pin_numbers,
        )
    except PinError as error:
        origin = entries[error.index].origin
        # A pin that was made from a port of the core has no table of its own.
        if origin.path is None:
            raise InputError(error.cause, path, hint=error.hint) from None
        raise origin.error([error.key], error.cause, error.hint) from None
    except SettingError as error:
        raise key_error(path, ("jtag", error.key), error.cause, error.hint) from None
    except InputError as error:
        raise InputError(error.cause, error.path or path, error.line, error.hint) from None
    _check_wishes(access, jtag, path)
    return access


def load_pin_list(path: str | os.PathLike[str]) -> ChipAccess:
    """A chip with no core and the default settings, named after its CSV file of pins."""
    file = require_file(path)
    return build_access(file.name.partition(".")[0], JtagTable(pins=file), path=file)


def _tied(core: Core | None, jtag: JtagTable) -> Core | None:
    if not jtag.ties:
        return core
    if core is None:
        raise InputError("jtag.ties: there is no core whose inputs could be tied", hint="Remove it.")
    return replace(core, ties={**core.ties, **jtag.ties})


def _user_registers(jtag: JtagTable) -> list[Instrument]:
    registers = [
        Register(table.name, [Field(**field.model_dump()) for field in table.fields], mode=table.mode)
        for table in jtag.registers
    ]
    bist = jtag.runbist
    runbist = RunBist(bist.register_name, bist.cycles, bist.expect, bist.start) if bist else None
    return [Instrument("user_registers", registers, runbist=runbist)] if registers or runbist else []


def _check_wishes(access: ChipAccess, jtag: JtagTable, path: str | os.PathLike[str]) -> None:
    needs = {
        "IDCODE": "Give jtag.idcode.",
        "USERCODE": "Give jtag.usercode.",
        "RUNBIST": "Add [jtag.runbist].",
    }
    for name in jtag.instructions:
        if name.upper() not in (*access.instructions, "PRELOAD", "SAMPLE/PRELOAD"):
            hint = needs.get(name.upper()) or suggest(name, STANDARD_INSTRUCTIONS)
            raise key_error(path, ("jtag", "instructions"), f"'{name}' cannot be built", hint)
    if jtag.ir_length not in (None, access.ir_length):
        cause = f"{len(access.instructions)} instructions with these opcodes need {access.ir_length} bits"
        raise key_error(path, ("jtag", "ir_length"), cause, "Raise it, or leave it out.")
