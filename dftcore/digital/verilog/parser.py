"""Structural Verilog, read with the user's own names, which Yosys does not keep for gates.

A module with anything else in it is only marked as behavioural; Yosys reads it and reports its errors.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from dftcore.digital.cells.generic import LOGIC_PRIMITIVES, TRISTATE_PRIMITIVES
from dftcore.digital.netlist.model import NetlistPort
from dftcore.digital.verilog.signals import MAX_WIDTH, Bit, NotStructuralError, SignalReader
from dftcore.digital.verilog.source import ADDED_MARK, BLACK_BOX_MARK, VerilogSource, preprocess

PRIMITIVES = frozenset(LOGIC_PRIMITIVES + TRISTATE_PRIMITIVES)
_DIRECTIONS = ("input", "output", "inout")
_NET_TYPES = ("wire", "tri", "reg", "logic", "supply0", "supply1", "uwire")
_NAME = r"(?:\\\S++|[A-Za-z_][\w$]*+)"
_BOUNDARY = re.compile(r"\\\S*+|(?<![\w$`])(macromodule|module|endmodule|primitive|endprimitive)(?![\w$])")
_MODULE_NAME = re.compile(rf"\s*+(?:automatic\s++)?({_NAME})")
_STATEMENT = re.compile(r"\s*+((?>(?:[^;\\]++|\\\S*+)*))(;|\Z)")
_SPECIFY = re.compile(r"(?<!\S)specify\s.*?(?:\bendspecify\b|\Z)", re.DOTALL)
_DECLARATION = re.compile(rf"[{ADDED_MARK}\s]*(?:{'|'.join(_DIRECTIONS + _NET_TYPES)})(?![\w$])")
_BEHAVIOUR = re.compile(
    r"(?:always\w*|initial|generate|genvar|function|task|parameter|localparam|defparam|integer|real|for|if"
    r"|case|begin|end|typedef|import|wand|wor|tri0|tri1|assert|assume|cover)(?![\w$])"
)
_USE = re.compile(rf"(?<![\w$\\])({_NAME})(?=\s*+#|\s++{_NAME}\s*+[(\[])")


@dataclass(slots=True)
class Use:
    """One instance. A connection's key is a port name, or its position."""

    kind: str
    name: str
    connections: dict[str | int, list[Bit]]
    line: int
    added: bool = False
    parameters: str = ""


@dataclass
class Module:
    name: str
    text: str
    line: int
    marked_black_box: bool = False

    @cached_property
    def body(self) -> Body:
        return Body(self)

    @cached_property
    def used_kinds(self) -> set[str]:
        """The modules and cells that it instantiates; for behavioural code, some other words too."""
        if self.body.behavioural:
            return {name.removeprefix("\\") for name in _USE.findall(self.text)}
        return {use.kind for use in self.body.uses}

    @property
    def has_ports(self) -> bool:
        return not re.match(r"\s*(\(\s*\))?\s*;", self.text)

    @property
    def is_empty(self) -> bool:
        return not (self.body.behavioural or self.body.uses or self.body.assigns)


def split_modules(source: VerilogSource) -> dict[str, Module]:
    text = preprocess(source)
    modules: dict[str, Module] = {}
    opened: tuple[str, int, int, bool] | None = None
    line, counted, previous_end = 1, 0, 0
    for match in _BOUNDARY.finditer(text):
        if not match[1]:
            continue
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        if match[1].startswith("end"):
            if opened is None:
                raise source.error(f"'{match[1]}' closes nothing", line, "Is the file's start missing?")
            name, start, first, marked = opened
            module = Module(name, text[start : match.start()], first, marked)
            if (
                match[1] == "endmodule"
                and modules.setdefault(name, module).text.split() != module.text.split()
            ):
                raise source.error(f"module '{name}' is defined twice", first, "Leave one of them out.")
            opened, previous_end = None, match.end()
            continue
        named = _MODULE_NAME.match(text, match.end())
        if opened:
            break
        if named is None:
            raise source.error(f"'{match[1]}' needs a name", line)
        first = line + named[0].count("\n")
        opened = named[1].removeprefix("\\"), named.end(), first, BLACK_BOX_MARK in text[previous_end:counted]
    if opened:
        raise source.error(f"module '{opened[0]}' has no endmodule", opened[2], "Is the file cut short?")
    if not modules:
        raise source.error(
            "holds no Verilog module", None, "Give Verilog, or a file whose name ends in .bench."
        )
    return modules


@dataclass
class Body:
    module: Module
    port_names: list[str] = field(default_factory=list)
    ports: list[NetlistPort] = field(default_factory=list)
    buses: dict[str, tuple[int, int]] = field(default_factory=dict)
    uses: list[Use] = field(default_factory=list)
    assigns: list[tuple[str, Bit, int]] = field(default_factory=list)
    """Target bit, value, line."""
    behavioural: int = 0
    """The first line that is not structural, or 0."""

    def __post_init__(self) -> None:
        self._directions: dict[str, str] = {}
        self._added: set[str] = set()
        self._line, self._marked = self.module.line, False
        self.reader = SignalReader(self.buses)
        try:
            self._read()
        except NotStructuralError:
            self.behavioural, self.uses, self.assigns = self._line, [], []

    def _statements(self) -> Iterator[tuple[int, str]]:
        text = self.module.text
        if "specify" in text:
            text = _SPECIFY.sub(lambda match: "\n" * match[0].count("\n"), text)
        line, counted = self.module.line, 0
        for match in _STATEMENT.finditer(text):
            line, counted = line + text.count("\n", counted, match.start(1)), match.start(1)
            if match[1] or not counted:
                self._line = line
                if _BEHAVIOUR.match(match[1]) or not match[2]:
                    raise NotStructuralError
                yield line, match[1]

    def _read(self) -> None:
        reader = self.reader
        statements = self._statements()
        self._header(next(statements, (0, ""))[1])
        later = []
        # Declarations first: they tell the bus bit a[0] from the escaped name \a[0].
        for line, text in statements:
            if _DECLARATION.match(text):
                reader.start(text)
                self._declare()
            if "=" in text or not _DECLARATION.match(text):
                later.append((line, text))
        if set(self._directions) != set(self.port_names) or len(self._directions) != len(self.port_names):
            raise NotStructuralError
        self.ports = [
            NetlistPort(name, self._directions[name], self.buses.get(name), name in self._added)
            for name in self.port_names
        ]
        if sum(port.width for port in self.ports) > MAX_WIDTH:
            raise reader.too_wide()
        for self._line, text in later:
            reader.start(text)
            if reader.accept("assign"):
                self._skip_delay()
                self._assign_list()
            elif _DECLARATION.match(text):
                self._net_type()
                self._assign_list()
            else:
                self._instances()
            reader.expect("")

    def _header(self, text: str) -> None:
        reader = self.reader
        reader.start(text)
        if reader.accept("(") and not reader.accept(")"):
            if reader.next in _DIRECTIONS:
                self._declare(end=")")
                self.port_names = list(self._directions)
            else:
                self.port_names = [reader.name()]
                while reader.accept(","):
                    self.port_names.append(reader.name())
                reader.expect(")")
        reader.expect("")

    def _net_type(self) -> tuple[list[str], tuple[int, int] | None]:
        words = []
        self._marked = self.reader.accept(ADDED_MARK)
        while self.reader.next in (*_DIRECTIONS, *_NET_TYPES, "signed"):
            words.append(self.reader.take())
        self.reader.has_signed |= "signed" in words
        return words, self.reader.range()

    def _declare(self, end: str = "") -> None:
        reader = self.reader
        words, span = self._net_type()
        while True:
            name = reader.name()
            if span and self.buses.setdefault(name, span) != span:
                raise NotStructuralError
            if words[0] in _DIRECTIONS:
                self._directions[name] = words[0]
                if self._marked:
                    self._added.add(name)
            for level in (0, 1):
                if f"supply{level}" in words:
                    self.assigns += [(bit, f"1'b{level}", self._line) for bit in reader.bits_of(name)]
            if reader.accept("="):
                reader.skip_value()
            if not reader.accept(","):
                return reader.expect(end)
            if reader.next in _DIRECTIONS:
                words, span = self._net_type()

    def _skip_delay(self) -> str:
        reader = self.reader
        if reader.next == "(" and re.fullmatch(r"(supply|strong|pull|weak|highz)[01]", reader.after_next):
            raise NotStructuralError
        if not reader.accept("#"):
            return ""
        return reader.skip_brackets() if reader.next == "(" else reader.take()

    def _assign_list(self) -> None:
        reader = self.reader
        while True:
            targets = reader.value()
            if reader.accept("="):
                for target, bit in zip(targets, reader.value(len(targets)), strict=True):
                    if not isinstance(target, str):
                        raise NotStructuralError
                    self.assigns.append((target, bit, self._line))
            if not reader.accept(","):
                return

    def _instances(self) -> None:
        reader = self.reader
        added = reader.accept(ADDED_MARK)
        kind = reader.name()
        parameters = self._skip_delay()
        while True:
            name = "" if reader.next == "(" else reader.name()
            reader.expect("(")
            connections: dict[str | int, list[Bit]] = {}
            while not reader.accept(")"):
                if connections:
                    reader.expect(",")
                if reader.accept("."):
                    port = reader.name()
                    reader.expect("(")
                    if port in connections:
                        raise NotStructuralError
                    connections[port] = [] if reader.next == ")" else reader.value()
                    reader.expect(")")
                else:
                    connections[len(connections)] = [] if reader.next in (",", ")") else reader.value()
            self.uses.append(Use(kind, name, connections, self._line, added, parameters))
            if not reader.accept(","):
                return
