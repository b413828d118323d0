"""A board's nets, from a KiCad netlist or from a table."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from boundary_scan.board.model import Part
from dftcore.errors import InputError, suggest
from dftcore.files import MIB, read_text
from dftcore.tables import read_table

MAX_NETLIST_BYTES = 32 * MIB
MAX_NESTING = 32
_TOKEN = re.compile(r'[()]|"(?>(?:[^"\\]|\\.)*)"|[^\s()"]+|"', re.DOTALL)
_ESCAPES = {"{slash}": "/", "{colon}": ":", "{space}": " ", "{dblquote}": '"', "{backslash}": "\\"}
_PULLS = {"up": 1, "1": 1, "high": 1, "pullup": 1, "down": 0, "0": 0, "low": 0, "pulldown": 0}
_PIN = re.compile(r"([^.#:]+)([.#:])(.+)")


@dataclass(frozen=True)
class Node:
    """`by` is `#` for a package pin, `:` for a pin's name, and `.` for either."""

    reference: str
    pin: str
    by: str = "."
    electrical_type: str = ""
    line: int | None = None


@dataclass
class RawNet:
    name: str
    nodes: list[Node] = field(default_factory=list)
    pull: int | None = None


def parse_node(text: str, line: int | None = None) -> Node:
    match = _PIN.fullmatch(text.strip())
    if match is None:
        raise InputError(f"'{text:.60}' is not a pin", line=line, hint="Write it like U1.PA3, or U1#12.")
    return Node(match[1].strip(), match[3].strip(), match[2], line=line)


def read_csv(path: Path) -> list[RawNet]:
    """A row per net with its `pins`, or a row per pin with its `net`, `device` and `pin`."""
    table = read_table(path, ("net", "net name"))
    net_column, pull_column = table.column("net", "net name", "signal", "name"), table.find("pull")
    device_column = table.find("device", "reference", "ref", "refdes", "part", "component")
    pin_column = table.column("pins", "pin", "nodes", "connections")
    nets: dict[str, RawNet] = {}
    for row in table.rows:
        name, pins = row.cells[net_column], row.cells[pin_column]
        if row.cells == table.header:
            continue
        if not name or not pins or (device_column is not None and not row.cells[device_column]):
            raise InputError("this row needs a net and a pin", path, row.line, "Fill every cell; merge none.")
        net = nets.setdefault(name, RawNet(name))
        prefix = "" if device_column is None else f"{row.cells[device_column]}."
        try:
            net.nodes += [parse_node(prefix + pin, row.line) for pin in re.findall(r"[^\s,;]+", pins)]
        except InputError as error:
            raise InputError(error.cause, path, row.line, error.hint) from None
        pull = "" if pull_column is None else re.sub(r"[\s_-]", "", row.cells[pull_column].lower())
        if pull not in (*_PULLS, "", "none"):
            raise InputError(f"'{pull:.40}' is not a pull", path, row.line, suggest(pull, ("up", "down")))
        net.pull = _PULLS.get(pull, net.pull)
    if not nets:
        raise InputError("there is no net in it", path, hint="Give a header row, then a row for each net.")
    return list(nets.values())


@dataclass
class _Form:
    line: int
    words: list[str] = field(default_factory=list)
    forms: list[_Form] = field(default_factory=list)

    def each(self, *path: str) -> Iterator[_Form]:
        for form in self.forms:
            if form.words[:1] == [path[0]]:
                yield from form.each(*path[1:]) if path[1:] else [form]

    def text(self, *path: str) -> str:
        return next((form.words[1] for form in self.each(*path) if len(form.words) > 1), "")


def _forms(text: str) -> _Form:
    stack, line, position = [_Form(1)], 1, 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        line, position = line + text.count("\n", position, match.start()), match.start()
        if token == "(":
            stack.append(_Form(line))
            stack[-2].forms.append(stack[-1])
        elif token == ")":
            stack.pop()
        elif token == '"':
            raise InputError("a string is not closed", line=line)
        else:
            stack[-1].words.append(re.sub(r"\\(.)", r"\1", token[1:-1]) if token[0] == '"' else token)
        if not 0 < len(stack) <= MAX_NESTING:
            raise InputError(f"brackets do not match, or are nested over {MAX_NESTING} deep", line=line)
    if len(stack) > 1:
        raise InputError("this ( is not closed", line=stack[-1].line, hint="Is the file cut short?")
    return stack[0]


def read_kicad(path: Path) -> tuple[list[RawNet], list[Part]]:
    text = read_text(path, MAX_NETLIST_BYTES)
    try:
        return parse_kicad(text)
    except InputError as error:
        raise InputError(error.cause, path, error.line, error.hint) from None


def parse_kicad(text: str) -> tuple[list[RawNet], list[Part]]:
    """The S-expression netlist of KiCad 5 and later. Parts marked "do not populate" are left out."""
    if not re.match(r"\s*\(\s*export\b", text):
        hint = "In KiCad's schematic editor choose File, Export, Netlist, and the format KiCad."
        raise InputError("it is not a KiCad netlist", hint=hint)
    root = _forms(text)
    library = {
        (symbol.text("lib"), symbol.text("part")): {
            pin.text("num"): pin.text("type") for pin in symbol.each("pins", "pin")
        }
        for symbol in root.each("export", "libparts", "libpart")
    }
    parts = {part.text("ref"): part for part in root.each("export", "components", "comp")}
    absent = {ref for ref, part in parts.items() if "dnp" in (p.text("name") for p in part.each("property"))}
    names = {form.text("name") for form in root.each("export", "nets", "net")}
    nets: list[RawNet] = []
    joined: dict[str, list[str]] = {}
    for form in root.each("export", "nets", "net"):
        name = form.text("name") or f"net {form.text('code')}"
        # A label on the root sheet has a / in front, which stays only if a global net has the same name.
        name = name if name[1:] in names else name.removeprefix("/")
        nets.append(RawNet(re.sub(r"\{\w+\}", lambda mark: _ESCAPES.get(mark[0], mark[0]), name)))
        for node in form.each("node"):
            reference, number = node.text("ref"), node.text("pin")
            if not (reference and number):
                raise InputError("this node has no ref or no pin", line=node.line)
            if reference in absent:
                continue
            part = parts.get(reference, _Form(0))
            types = library.get((part.text("libsource", "lib"), part.text("libsource", "part")), {})
            kind = (node.text("pintype") or types.get(number, "")).partition("+")[0].lower()
            nets[-1].nodes.append(Node(reference, number, "#", kind, node.line))
            joined.setdefault(reference, []).append(nets[-1].name)
    if not nets:
        raise InputError("there is no net in it", hint="Export the netlist again.")
    return nets, [
        Part(ref, parts[ref].text("value") if ref in parts else "", on) for ref, on in joined.items()
    ]
