"""Finds where a BSDL file contradicts itself, or a rule that tools rely on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from boundary_scan.bsdl.model import (
    CONTROL_FUNCTIONS,
    DRIVING_FUNCTIONS,
    STANDARD_REGISTERS,
    Bsdl,
    BsdlCell,
    pattern_value,
)
from dftcore.errors import InputError
from dftcore.wording import first_few
from hdl.description.access_rules import FORBIDDEN_MANUFACTURER
from hdl.description.names import VHDL_WORDS, is_identifier

MAX_FINDINGS = 1000
_DISABLE_RESULTS = ("Z", "WEAK0", "WEAK1", "PULL0", "PULL1", "KEEPER")
_MERGED = ("input", "observe_only", "clock")


@dataclass(frozen=True)
class Finding:
    """An `error` means that tests made from the file would be wrong; with a `warning` they can be trusted."""

    severity: Literal["error", "warning"]
    line: int | None
    message: str


def check(bsdl: Bsdl) -> list[Finding]:
    rules = (_instructions, _identification, _registers, _numbering, _cells, _extension, _ports, _pin_maps)
    findings = [finding for rule in rules for finding in islice(rule(bsdl), MAX_FINDINGS)]
    return sorted(findings, key=lambda finding: (finding.severity, finding.line or 0))


def require_consistent(bsdl: Bsdl) -> None:
    for finding in check(bsdl):
        if finding.severity == "error":
            raise InputError(finding.message, bsdl.path, finding.line, "`dftbench bsdl` lists every problem.")


def _error(bsdl: Bsdl, attribute: str, message: str) -> Finding:
    return Finding("error", bsdl.lines.get(attribute), message)


def _warning(bsdl: Bsdl, attribute: str, message: str) -> Finding:
    return Finding("warning", bsdl.lines.get(attribute), message)


def _instructions(bsdl: Bsdl) -> Iterator[Finding]:
    length, where = bsdl.ir_length, "INSTRUCTION_OPCODE"
    if length < 2:
        yield _error(bsdl, "INSTRUCTION_LENGTH", "the instruction register needs at least 2 bits")
    if len(bsdl.ir_capture) != length:
        yield _error(
            bsdl, "INSTRUCTION_CAPTURE", f"the capture value has {len(bsdl.ir_capture)} bits, not {length}"
        )
    elif not bsdl.ir_capture.endswith("01"):
        yield _error(bsdl, "INSTRUCTION_CAPTURE", "the capture value does not end in 01")
    for name, codes in bsdl.opcodes.items():
        if any(len(code) != length for code in codes):
            yield _error(bsdl, where, f"an opcode of {name} does not have {length} bits")
    for name in ("BYPASS", "EXTEST", "SAMPLE"):
        if name not in bsdl.opcodes:
            # A debug port has a token boundary register, and often no use for these.
            report = _error if bsdl.boundary_length > 1 else _warning
            yield report(bsdl, where, f"the mandatory instruction {name} is missing")
    if "BYPASS" in bsdl.opcodes and all("0" in code for code in bsdl.opcodes["BYPASS"]):
        yield _error(bsdl, where, "all ones is not an opcode of BYPASS")
    owners: dict[str, str] = {}
    for name, codes in bsdl.opcodes.items():
        for code in codes:
            other = owners.setdefault(code, name)
            if other == name or {other, name} == {"SAMPLE", "PRELOAD"}:
                continue
            registers = {bsdl.register_of.get(other), bsdl.register_of.get(name)}
            standard = other in STANDARD_REGISTERS and name in STANDARD_REGISTERS
            # Debug ports list the mandatory instructions on the opcode of BYPASS, with a one-cell register.
            clash = (
                standard and bsdl.boundary_length > 1 and (len(registers) > 1 or "SAMPLE" in (other, name))
            )
            yield (_error if clash else _warning)(bsdl, where, f"{other} and {name} share the opcode {code}")
    for name in bsdl.private:
        if name not in bsdl.opcodes:
            yield _warning(bsdl, "INSTRUCTION_PRIVATE", f"the private instruction {name} has no opcode")


def _identification(bsdl: Bsdl) -> Iterator[Finding]:
    for name, codes in (("IDCODE", bsdl.idcodes), ("USERCODE", bsdl.usercodes)):
        where = f"{name}_REGISTER"
        if bool(codes) != (name in bsdl.opcodes):
            yield _warning(bsdl, where, f"the instruction {name} and the attribute {where} go together")
        for code in codes:
            if len(code) != 32:
                yield _error(bsdl, where, f"the {name} has {len(code)} bits, not 32")
            elif name == "IDCODE" and code.endswith("0"):
                yield _error(bsdl, where, "bit 0 of the IDCODE is not 1")
            elif name == "IDCODE" and pattern_value(code)[0] >> 1 & 0x7FF == FORBIDDEN_MANUFACTURER:
                yield _warning(
                    bsdl, where, "the IDCODE has the manufacturer code that marks the end of a chain"
                )


def _registers(bsdl: Bsdl) -> Iterator[Finding]:
    where = "REGISTER_ACCESS"
    for name, register in bsdl.register_of.items():
        if name not in bsdl.opcodes:
            yield _warning(bsdl, where, f"{name} selects {register}, but has no opcode")
        elif register not in bsdl.register_lengths:
            yield _warning(bsdl, where, f"the register {register} has no length")
        elif STANDARD_REGISTERS.get(name, register) != register:
            yield _warning(bsdl, where, f"{name} selects {register}, not {STANDARD_REGISTERS[name]}")
    for register, length in (("BYPASS", 1), ("DEVICE_ID", 32), ("BOUNDARY", bsdl.boundary_length)):
        if bsdl.register_lengths.get(register, length) != length:
            yield _error(
                bsdl, where, f"{register} is given {bsdl.register_lengths[register]} bits, not {length}"
            )
    unassigned = [name for name in bsdl.opcodes if name not in bsdl.register_of and name not in bsdl.private]
    if unassigned:
        yield _warning(bsdl, where, f"public instructions without a register: {_some(unassigned)}")
    if bsdl.runbist and len(bsdl.runbist.expect) != bsdl.register_lengths.get(
        bsdl.register_of.get("RUNBIST", "")
    ):
        yield _error(
            bsdl, "RUNBIST_EXECUTION", "the expected result is not as long as the register of RUNBIST"
        )


def _some(names: list[str]) -> str:
    return first_few(names, 6)


def _numbering(bsdl: Bsdl) -> Iterator[Finding]:
    by_number: dict[int, list[BsdlCell]] = {}
    for cell in bsdl.cells:
        by_number.setdefault(cell.number, []).append(cell)
    if missing := [str(number) for number in range(bsdl.boundary_length) if number not in by_number]:
        cause = f"BOUNDARY_LENGTH is {bsdl.boundary_length}, but these cells are not listed: {_some(missing)}"
        yield _error(bsdl, "BOUNDARY_LENGTH", cause)
    if not bsdl.boundary_length:
        yield _error(bsdl, "BOUNDARY_LENGTH", "the boundary register has no cells")
    for number, cells in by_number.items():
        if number >= bsdl.boundary_length:
            yield Finding(
                "error", cells[0].line, f"cell {number} is beyond BOUNDARY_LENGTH {bsdl.boundary_length}"
            )
        if len(cells) > 2 or (len(cells) == 2 and sum(cell.function in _MERGED for cell in cells) != 1):
            yield Finding("error", cells[-1].line, f"cell {number} is listed twice, and is not a merged cell")


def _cells(bsdl: Bsdl) -> Iterator[Finding]:
    controls = {cell.number: cell for cell in bsdl.cells if cell.function in CONTROL_FUNCTIONS}
    disable_values: dict[int, int | None] = {}
    driven: set[str | None] = set()
    for cell in bsdl.cells:
        for severity, message in _cell_faults(bsdl, cell, controls):
            yield Finding(severity, cell.line, f"cell {cell.number} {message}")
        if cell.function not in DRIVING_FUNCTIONS:
            continue
        if cell.port in driven:
            yield Finding("warning", cell.line, f"cell {cell.number} is a second driver of {cell.port}")
        driven.add(cell.port)
        if (
            cell.control is not None
            and disable_values.setdefault(cell.control, cell.disable_value) != cell.disable_value
        ):
            yield Finding("error", cell.line, f"control cell {cell.control} disables with both 0 and 1")


def _cell_faults(
    bsdl: Bsdl, cell: BsdlCell, controls: dict[int, BsdlCell]
) -> Iterator[tuple[Literal["error", "warning"], str]]:
    direction = bsdl.directions.get(cell.port or "")
    if cell.function in (*CONTROL_FUNCTIONS, "internal"):
        return
    if cell.port is None:
        if cell.function != "observe_only":
            yield "warning", f"is an {cell.function} cell without a port"
    elif direction is None:
        yield "error", f"names the port {cell.port}, which is not declared"
    elif cell.port in bsdl.tap.values():
        yield "error", f"is on {cell.port}, a pin of the TAP"
    elif direction == "linkage" or (direction == "in" and cell.function in DRIVING_FUNCTIONS):
        yield "warning", f"has the function {cell.function}, but {cell.port} is declared {direction}"
    if cell.function not in DRIVING_FUNCTIONS:
        return
    if cell.control is None:
        if cell.function != "output2":
            yield "error", f"has the function {cell.function}, but no control cell"
        return
    control = cell if cell.control == cell.number else controls.get(cell.control)
    if control is None:
        yield "error", f"names cell {cell.control} as its control, which is not a control cell"
    elif control.safe not in (None, cell.disable_value):
        yield "warning", f"is turned on by the safe value of cell {cell.control}"
    if cell.disable_result not in _DISABLE_RESULTS:
        yield "warning", f"has the unknown disable result {cell.disable_result}"


def _extension(bsdl: Bsdl) -> Iterator[Finding]:
    extension = bsdl.extension
    numbers = Counter(
        number for cells in (extension.tbic or (), *extension.abms.values()) for number in cells
    )
    for number, uses in numbers.items():
        if uses > 1 or number >= bsdl.boundary_length:
            yield _error(bsdl, "DFTBENCH_ABMS", f"the analog cell {number} is used twice, or does not exist")
    data_cells = {cell.port: cell for cell in bsdl.cells if cell.function == "bidir"}
    for name, cells in extension.abms.items():
        data = data_cells.get(name)
        if name in bsdl.directions and (data is None or (data.control, data.number) != cells[:2]):
            yield _error(bsdl, "DFTBENCH_ABMS", f"the cells C and D of {name} are not those of its port")
    for leg in (*extension.pairs, *extension.pairs.values()):
        if leg not in extension.abms:
            yield _error(bsdl, "DFTBENCH_PAIRS", f"{leg} is in a pair, but has no ABM")
    for register, fields in extension.fields.items():
        if sum(field.width for field in fields) != bsdl.register_lengths.get(register):
            yield _error(bsdl, "DFTBENCH_FIELDS", f"the fields of {register} do not add up to its length")


def _ports(bsdl: Bsdl) -> Iterator[Finding]:
    for name, uses in Counter(port.name.upper() for port in bsdl.ports).items():
        if uses > 1:
            yield Finding("error", None, f"the port {name} is declared twice")
    names = [bsdl.entity, *(port.name for port in bsdl.ports)]
    if illegal := [name for name in names if not is_identifier(name) or name.lower() in VHDL_WORDS]:
        yield Finding("warning", None, f"names that are not legal in BSDL: {_some(illegal)}")
    for role in ("tck", "tms", "tdi", "tdo", *bsdl.tap):
        if bsdl.tap.get(role) not in bsdl.directions:
            yield Finding("error", None, f"{role.upper()} is not a declared port")
            return
    for port in (*bsdl.compliance, *bsdl.differential, *bsdl.differential.values()):
        if port not in bsdl.directions:
            yield Finding("warning", None, f"{port} is a compliance or differential pin, but is not declared")
    served = {cell.port for cell in bsdl.cells}.union(
        bsdl.tap.values(), bsdl.compliance, bsdl.differential.values()
    )
    if bare := [
        bit for bit, direction in bsdl.directions.items() if direction != "linkage" and bit not in served
    ]:
        yield Finding("warning", None, f"signal ports without a cell: {_some(bare)}")


def _pin_maps(bsdl: Bsdl) -> Iterator[Finding]:
    if bsdl.package not in bsdl.pin_maps:
        yield Finding("warning", None, f"the default package {bsdl.package} has no pin map")
    widths = {port.name: len(port.bits) for port in bsdl.ports}
    needed = [port.name for port in bsdl.ports if port.direction != "linkage"]
    for package, pins in bsdl.pin_maps.items():
        if absent := [name for name in needed if name not in pins]:
            yield _warning(bsdl, package, f"ports without a pin in {package}: {_some(absent)}")
        if wrong := [name for name, numbers in pins.items() if widths.get(name) != len(numbers)]:
            yield _warning(
                bsdl, package, f"in {package}, no such port or a wrong count of pins: {_some(wrong)}"
            )
        uses = Counter(number for numbers in pins.values() for number in numbers)
        if twice := [pin for pin, times in uses.items() if times > 1 and pin not in ("OPEN", "TIE0", "TIE1")]:
            yield _warning(bsdl, package, f"pins of {package} that are used twice: {_some(twice)}")
