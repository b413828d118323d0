"""Reads BSDL, from the 1990 dialect on. Attributes that it does not know are kept as text."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from boundary_scan.bsdl.extension import read_extension
from boundary_scan.bsdl.model import (
    FUNCTIONS,
    MAX_REGISTER_LENGTH,
    STANDARD_REGISTERS,
    Bsdl,
    BsdlCell,
    BsdlPort,
    RunBistSpec,
)
from boundary_scan.bsdl.syntax import Item, Token, Value, statements
from dftcore.errors import InputError, suggest
from dftcore.files import MIB, read_text

MAX_BSDL_BYTES = 16 * MIB
MAX_IR_LENGTH = 4096
MAX_PORT_BITS = 1 << 18

_TAP_ATTRIBUTES = {"tck": "CLOCK", "tms": "MODE", "tdi": "IN", "tdo": "OUT", "trst": "RESET"}
_GIVEN_ONCE = ("INSTRUCTION_", "BOUNDARY_", "IDCODE_", "USERCODE_", "REGISTER_", "TAP_", "COMPLIANCE_")
_DIRECTIONS = ("in", "out", "inout", "buffer", "linkage")
_PORT = re.compile(
    r"(?:signal )?(\w+(?: , \w+)*) : (\w+) (?:bit|bit_vector \( (\d{1,9}) (to|downto) (\d{1,9}) \))",
    re.IGNORECASE,
)


def load(path: str | os.PathLike[str]) -> Bsdl:
    text = read_text(path, MAX_BSDL_BYTES)
    try:
        return replace(parse(text), path=Path(path))
    except InputError as error:
        raise InputError(error.cause, path, error.line, error.hint) from None


def parse(text: str) -> Bsdl:
    return _BsdlReader(text).bsdl()


class _BsdlReader:
    def __init__(self, text: str) -> None:
        self.ports: list[BsdlPort] = []
        self.package: str | None = None
        self.standard = ""
        self.attributes: dict[str, Value] = {}
        self.targets: dict[str, str] = {}
        self.constants: dict[str, Value] = {}
        self.entity, found = statements(text)
        for statement in found:
            self._statement(statement)
        self.lines = {name: value.line for name, value in (self.attributes | self.constants).items()}
        self.spelling = {port.name.upper(): port.name for port in self.ports}

    def _statement(self, tokens: list[Token]) -> None:
        keys, line = [token.key for token in tokens], tokens[0].line
        match keys:
            case ["GENERIC", *_]:
                default = next((token.text[1:-1] for token in tokens if token.is_string), "")
                self.package = default.strip().upper() or None
            case ["PORT", "(", *_, ")"]:
                self.ports += _ports(tokens[2:-1])
            case ["USE", package, *_]:
                if package.startswith("STD_1149_1_"):
                    self.standard = package.partition(".")[0]
            case ["CONSTANT", name, ":", kind, ":=", _, *_]:
                if kind == "PIN_MAP_STRING":
                    self.constants[name] = Value(name, line, tokens[5:])
            case ["ATTRIBUTE", _, ":", _]:
                pass
            case ["ATTRIBUTE", name, "OF", *rest] if "IS" in rest[:-1]:
                if name in self.attributes and self.targets[name].upper() != rest[0]:
                    name = f"{name} of {tokens[3].text}"
                value = Value(name, line, tokens[4 + rest.index("IS") :])
                first = self.attributes.setdefault(name, value)
                if first.text != value.text and not name.startswith(_GIVEN_ONCE):
                    self.attributes[name] = replace(
                        first, tokens=[*first.tokens, Token('" "', line), *value.tokens]
                    )
                elif first.text != value.text:
                    hint = f"Remove this one, or the one on line {self.attributes[name].line}."
                    raise InputError(f"{name} is given twice", line=line, hint=hint)
                self.targets[name] = tokens[3].text
            case _:
                shown = " ".join(token.text for token in tokens[:6])
                hint = "Expected generic, port, use, constant or attribute; comments start with --."
                raise InputError(f"cannot read '{shown:.80}'", line=line, hint=hint)

    def _need(self, name: str) -> Value:
        if name not in self.attributes:
            if "ASSEMBLED_BOUNDARY_LENGTH" in self.attributes:
                raise InputError("segmented boundary registers (IEEE 1149.1-2013) are not supported")
            raise InputError(f"the attribute {name} is missing", hint="Every BSDL file has it.")
        return self.attributes.pop(name)

    def _items(self, name: str) -> list[Item]:
        return self.attributes.pop(name).items() if name in self.attributes else []

    def _port(self, text: str) -> str:
        """A port or a bit of one, spelled as it was declared."""
        name, bracket, index = text.partition("(")
        return self.spelling.get(name.upper(), name) + bracket + re.sub(r"^0+(?=\d)", "", index)

    def bsdl(self) -> Bsdl:
        tap, tck_hz = self._tap()
        length = self._need("INSTRUCTION_LENGTH")
        ir_length = length.integer(length.text, MAX_IR_LENGTH)
        length = self._need("BOUNDARY_LENGTH")
        boundary_length = length.integer(length.text, MAX_REGISTER_LENGTH)
        opcodes = _opcodes(self._need("INSTRUCTION_OPCODE"))
        register_of, lengths = self._registers(opcodes, boundary_length)
        warning = self.attributes.pop("DESIGN_WARNING", None)
        for name in ("PIN_MAP", "COMPONENT_CONFORMANCE"):
            self.attributes.pop(name, None)
        cells = self._need("BOUNDARY_REGISTER")
        return Bsdl(
            entity=self.entity,
            ports=tuple(self.ports),
            tap=tap,
            ir_length=ir_length,
            opcodes=opcodes,
            ir_capture=_patterns(self._need("INSTRUCTION_CAPTURE"))[0],
            boundary_length=boundary_length,
            cells=tuple(
                sorted((self._cell(cells, item) for item in cells.items()), key=lambda cell: cell.number)
            ),
            standard=self.standard,
            tck_hz=tck_hz,
            idcodes=self._codes("IDCODE_REGISTER"),
            usercodes=self._codes("USERCODE_REGISTER"),
            private=tuple(word.upper() for item in self._items("INSTRUCTION_PRIVATE") for word in item.words),
            register_of=register_of,
            register_lengths=lengths,
            package=self.package,
            pin_maps={name: self._pin_map(value) for name, value in self.constants.items()},
            compliance=self._compliance(),
            differential=self._differential(),
            runbist=self._runbist(),
            design_warning=" ".join(warning.text.split()) if warning else None,
            extension=read_extension(self.attributes, self._port),
            other_attributes={name: value.text for name, value in self.attributes.items()},
            lines=self.lines,
        )

    def _tap(self) -> tuple[dict[str, str], float | None]:
        tap, tck_hz = {}, None
        for role, suffix in _TAP_ATTRIBUTES.items():
            name = f"TAP_SCAN_{suffix}"
            if role == "trst" and name not in self.attributes:
                continue
            value = self._need(name)
            if value.text.upper() != "FALSE":
                tap[role] = self._port(self.targets[name])
            if role == "tck":
                with suppress(ValueError, IndexError):
                    tck_hz = float(value.tokens[1].text)
        return tap, tck_hz if tck_hz and math.isfinite(tck_hz) else None

    def _codes(self, name: str) -> tuple[str, ...]:
        return _patterns(self.attributes.pop(name)) if name in self.attributes else ()

    def _registers(
        self, opcodes: dict[str, tuple[str, ...]], boundary: int
    ) -> tuple[dict[str, str], dict[str, int]]:
        register_of = {name: STANDARD_REGISTERS[name] for name in opcodes if name in STANDARD_REGISTERS}
        lengths = {"BYPASS": 1, "DEVICE_ID": 32, "BOUNDARY": boundary}
        if value := self.attributes.pop("REGISTER_ACCESS", None):
            for item in value.items():
                match = re.fullmatch(r"(\w+)(?:\[(\w+|\*)\])?", "".join(item.words).upper())
                if match is None or item.inner is None:
                    raise value.error(
                        f"cannot read '{item.head:.60}'", item.line, "Write NAME[LENGTH] (...)."
                    )
                # The 1990 dialect calls the identification register IDCODE.
                name = match[1] if match[2] or match[1] not in ("IDCODE", "USERCODE") else "DEVICE_ID"
                if match[2] not in (None, "*"):
                    lengths[name] = value.integer(match[2], 1 << 31, item.line)
                register_of |= {entry.words[0].upper(): name for entry in item.inner if entry.words}
        return register_of, lengths

    def _cell(self, value: Value, item: Item) -> BsdlCell:
        number = value.integer(item.head, MAX_REGISTER_LENGTH, item.line)
        parts = item.arguments
        if len(parts) not in (4, 5, 7):
            hint = "Write type, port, function, safe and perhaps control cell, disable value, result."
            raise value.error(f"cell {number} has {len(parts)} entries", item.line, hint)
        function, safe = parts[2].lower(), parts[3].upper()
        if function not in FUNCTIONS:
            cause = f"'{parts[2]:.40}' is not a function of a cell"
            raise value.error(cause, item.line, suggest(function, FUNCTIONS))
        if safe not in ("0", "1", "X"):
            raise value.error(f"the safe value of cell {number} is '{safe:.40}'", item.line, "Use 0, 1 or X.")
        port = None if parts[1] == "*" else self._port(parts[1])
        cell = BsdlCell(
            number, parts[0].upper(), port, function, None if safe == "X" else int(safe), line=item.line
        )
        if len(parts) < 7:
            return cell
        control = value.integer(parts[4], MAX_REGISTER_LENGTH, item.line)
        disable = value.integer(parts[5], 1, item.line)
        return replace(cell, control=control, disable_value=disable, disable_result=parts[6].upper())

    def _pin_map(self, value: Value) -> dict[str, tuple[str, ...]]:
        pins = {}
        for item in value.items():
            words = item.words
            while len(words) >= 2 and words[1] == ":":
                numbers = words[2:3] or item.arguments
                pins[self._port(words[0])] = tuple(number.upper() for number in numbers)
                words = words[3:]
            if words:
                raise value.error(f"cannot read '{item.head:.60}'", item.line, "Write PORT : PIN.")
        return pins

    def _compliance(self) -> dict[str, int]:
        value = self.attributes.pop("COMPLIANCE_PATTERNS", None)
        items = value.items() if value else []
        if value is None or not items:
            return {}
        if len(items) != 2 or not items[1].arguments:
            raise value.error("expected (PORTS) (PATTERNS)")
        ports, pattern = items[0].arguments, _pattern(value, items[1].arguments[0], items[1].line)
        if len(ports) != len(pattern):
            raise value.error(f"{len(ports)} ports, but a pattern of {len(pattern)} bits")
        return {self._port(port): int(bit) for port, bit in zip(ports, pattern, strict=True) if bit != "X"}

    def _differential(self) -> dict[str, str]:
        groups = [pair.arguments for item in self._items("PORT_GROUPING") for pair in item.inner or ()]
        return {self._port(pair[0]): self._port(pair[1]) for pair in groups if len(pair) == 2}

    def _runbist(self) -> RunBistSpec | None:
        """None for a duration in cycles of another clock than TCK; the attribute is then kept as text."""
        text = (
            self.attributes["RUNBIST_EXECUTION"].text.upper()
            if "RUNBIST_EXECUTION" in self.attributes
            else ""
        )
        wait = re.search(r"WAIT_DURATION\s*\(([^()]*)\)", text)
        expect = re.search(r"EXPECT_DATA\s+([01X]+)", text)
        if not (wait and expect):
            return None
        cycles, seconds = 0, 0.0
        for part in wait[1].split(","):
            try:
                match part.split():
                    case [clock, count] if clock == self.targets["TAP_SCAN_CLOCK"].upper():
                        cycles = int(count)
                    case _:
                        seconds = float(part)
            except ValueError:
                return None
        del self.attributes["RUNBIST_EXECUTION"]
        return RunBistSpec(cycles, seconds, expect[1])


def _declarations(tokens: Sequence[Token]) -> Iterator[list[Token]]:
    current: list[Token] = []
    for token in (*tokens, Token(";", 0)):
        if token.text != ";":
            current.append(token)
        elif current:
            yield current
            current = []


def _ports(tokens: Sequence[Token]) -> Iterator[BsdlPort]:
    bits = 0
    for declaration in _declarations(tokens):
        text, line = " ".join(token.text for token in declaration), declaration[0].line
        match = _PORT.fullmatch(text)
        if match is None:
            hint = "Write NAME : in bit; or NAME : out bit_vector (7 downto 0);"
            raise InputError(f"cannot read the port '{text:.80}'", line=line, hint=hint)
        direction = match[2].lower()
        if direction.startswith(("linkage_", "power_", "vref_")):
            direction = "linkage"
        if direction not in _DIRECTIONS:
            raise InputError(
                f"'{match[2]}' is not a direction", line=line, hint=suggest(direction, _DIRECTIONS)
            )
        indices = None
        if match[3]:
            step = 1 if match[4].lower() == "to" else -1
            indices = range(int(match[3]), int(match[5]) + step, step)
        for name in match[1].split(" , "):
            bits += len(indices or [0])
            if bits > MAX_PORT_BITS:
                raise InputError(f"the ports are over the limit of {MAX_PORT_BITS} bits", line=line)
            yield BsdlPort(name, direction, indices)


def _pattern(value: Value, text: str, line: int) -> str:
    if not re.fullmatch(r"[01Xx]+", text):
        raise value.error(f"'{text:.60}' is not a pattern of bits", line, "Use only 0, 1 and X.")
    return text.upper()


def _patterns(value: Value) -> tuple[str, ...]:
    patterns = tuple(_pattern(value, item.text, item.line) for item in value.items())
    if not patterns:
        raise value.error("it is empty")
    return patterns


def _opcodes(value: Value) -> dict[str, tuple[str, ...]]:
    opcodes: dict[str, tuple[str, ...]] = {}
    for item in value.items():
        if len(item.words) != 1 or not item.inner:
            raise value.error(f"cannot read '{item.head:.60}'", item.line, "Write NAME (BITS).")
        codes = tuple(_pattern(value, text, item.line) for text in item.arguments)
        opcodes[item.head.upper()] = opcodes.get(item.head.upper(), ()) + codes
    return opcodes
