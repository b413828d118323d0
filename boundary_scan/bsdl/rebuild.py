"""From a BSDL file that we wrote, back to the description of the chip's test access."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Literal, cast

from boundary_scan.bsdl.model import Bsdl, BsdlCell
from boundary_scan.bsdl.reader import parse
from boundary_scan.bsdl.writer import dumps
from dftcore.errors import InputError
from hdl.description.access import ChipAccess
from hdl.description.access_layout import STANDARD_INSTRUCTIONS, TEST_PINS
from hdl.description.access_rules import OPTIONAL_INSTRUCTIONS
from hdl.description.instrument import Instrument, Register, RunBist
from hdl.description.pins import CellType, Pin, PinKind


def access_of(bsdl: Bsdl) -> ChipAccess:
    """The same pins, cells, instructions and registers, with no core and nothing behind the registers."""
    try:
        access = _rebuild(bsdl)
        again = parse(dumps(access))
        if (again.cells, again.opcodes) == (bsdl.cells, bsdl.opcodes):
            return access
    except (InputError, LookupError, ValueError):
        pass
    cause = f"the hardware of {bsdl.entity} cannot be rebuilt from its BSDL"
    raise InputError(cause, bsdl.path, hint="That takes a file that `dftbench generate` wrote.")


def _rebuild(bsdl: Bsdl) -> ChipAccess:
    extension, numbers = bsdl.extension, bsdl.pin_maps[bsdl.package or ""]
    registers = [
        Register(
            name,
            extension.fields.get(register, ()),
            0 if register in extension.fields else bsdl.register_lengths[register],
            extension.modes.get(name, "normal"),
        )
        for name, register in bsdl.register_of.items()
        if name not in STANDARD_INSTRUCTIONS and name != "PRELOAD"
    ]
    runbist = None
    if bsdl.runbist:
        runbist = RunBist(bsdl.register_of["RUNBIST"].removesuffix("_REG"), bsdl.runbist.cycles)
    reset: Literal["trst", "por", "both"] = "trst"
    if extension.power_on_reset:
        reset = "both" if "trst" in bsdl.tap else "por"
    return ChipAccess(
        bsdl.entity,
        _pins(bsdl),
        instruments=[Instrument("registers", registers, runbist=runbist)] if registers else [],
        idcode=int(bsdl.idcodes[0], 2) if bsdl.idcodes else None,
        usercode=int(bsdl.usercodes[0], 2) if bsdl.usercodes else None,
        optional=[name for name in OPTIONAL_INSTRUCTIONS if name in bsdl.opcodes],
        min_ir_length=bsdl.ir_length,
        opcodes={name: int(codes[0], 2) for name, codes in bsdl.opcodes.items()},
        reset=reset,
        tck_hz=bsdl.tck_hz or ChipAccess.tck_hz,
        test_pin_numbers={port: numbers[port][0] for port in TEST_PINS if port in numbers},
    )


def _pins(bsdl: Bsdl) -> list[Pin]:
    extension, numbers = bsdl.extension, bsdl.pin_maps[bsdl.package or ""]
    cells: dict[str, list[BsdlCell]] = {}
    for cell in bsdl.cells:
        if cell.port and cell.port not in TEST_PINS:
            cells.setdefault(cell.port, []).append(cell)
    sharing = Counter(cell.control for cell in bsdl.cells)
    starts = {port: own[0].number for port, own in cells.items()}
    starts |= {name: own[0] for name, own in extension.abms.items()}
    pins = []
    for port in sorted(starts, key=starts.__getitem__):
        pin = Pin(
            extension.names.get(port, port), "test_point", number=" ".join(numbers.get(port, ())) or None
        )
        if port in extension.abms:
            other = extension.pairs.get(port)
            pair = other and extension.names.get(other, other)
            pins.append(replace(pin, kind="analog" if port in cells else "test_point", pair=pair))
            continue
        first = cells[port][0]
        group = str(first.control) if first.control is not None and sharing[first.control] > 1 else None
        pins.append(replace(pin, kind=_kind(cells[port]), cell=cast(CellType, first.type), control=group))
    linkage = [port.name for port in bsdl.ports if port.direction == "linkage"]
    return pins + [
        Pin(extension.names.get(port, port), "power", number=" ".join(numbers[port])) for port in linkage
    ]


def _kind(cells: list[BsdlCell]) -> PinKind:
    kinds: dict[str, PinKind] = {
        "input": "input",
        "clock": "clock",
        "output2": "output",
        "output3": "tristate",
        "input output2": "open_drain",
        "bidir": "bidir",
        "output3 input": "bidir",
    }
    return kinds[" ".join(cell.function for cell in cells)]
