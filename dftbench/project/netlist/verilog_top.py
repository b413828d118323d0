"""Reads a Verilog top level down to its digital modules and its SPICE subcircuits, and no further."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from dftbench.project.circuit.roles import rail_level
from dftbench.project.netlist.cutting import DigitalPart
from dftbench.project.netlist.model import DigitalLink, SourceLine, bracketed, split_index
from dftcore.analog.deck.blocks import Subcircuit
from dftcore.digital.cells.expression import FALSE, TRUE
from dftcore.digital.cells.library import Library, supply_level
from dftcore.digital.netlist.model import CONSTANT_NETS, FLOATING, HIGH, LOW, Instance, Netlist, NetlistPort
from dftcore.digital.verilog.elaborate import Definitions, elaborate
from dftcore.digital.verilog.parser import PRIMITIVES, split_modules
from dftcore.digital.verilog.source import load_source
from dftcore.digital.verilog.synthesis import Synthesizer
from dftcore.digital.verilog.writer import escape
from dftcore.errors import InputError, suggest
from dftcore.wording import first_few


def connections(instance: Instance) -> dict[str, list[str]]:
    """The nets on each port of a black box, leftmost first."""
    buses = instance.cell.buses
    bus_of = {pin: bus for bus, pins in buses.items() for pin in pins}
    ports = dict.fromkeys(bus_of.get(pin, pin) for pin in instance.pins)
    return {port: [instance.pins[pin] for pin in buses.get(port, [port])] for port in ports}


def _bits(count: int) -> str:
    return "1 bit" if count == 1 else f"{count} bits"


class VerilogTop:
    def __init__(
        self,
        path: Path,
        core: Sequence[Path],
        library: Library,
        subcircuits: Mapping[str, Subcircuit],
        top: str | None,
    ) -> None:
        self.path, self.library, self._subcircuits = path, library, subcircuits
        self._source = load_source([path, *core])
        self._modules = split_modules(self._source)
        self._core = {file.resolve() for file in core if file.resolve() != path.resolve()}
        self._holders: dict[str, bool] = {}
        self.name = self._choose_top(top)
        self._opened = list(dict.fromkeys(self._below(self.name)))
        """The top module, and those below it that hold analog instances."""
        self._ports: dict[str, list[NetlistPort]] = {}
        self.is_synthesized = any(self._modules[name].body.behavioural for name in self._opened)
        self.netlist = self._read()
        _fold_tie_cells(self.netlist)

    def subcircuit(self, kind: str) -> Subcircuit | None:
        """A Verilog stub or model of an analog block does not hide it. A module of the core does."""
        module = self._modules.get(kind)
        is_digital = module and self._file(kind) in self._core and not module.is_empty
        if is_digital or kind in self.library.cells or kind in PRIMITIVES:
            return None
        return self._subcircuits.get(kind.lower())

    def _file(self, kind: str) -> Path:
        return (self._at(self._modules[kind].line).path or self.path).resolve()

    def _at(self, line: int | None) -> SourceLine:
        error = self._source.error("", line)
        return SourceLine(Path(error.path or self.path), error.line)

    def _holds_analog(self, kind: str) -> bool:
        if kind not in self._holders:
            self._holders[kind] = False
            used = self._modules[kind].used_kinds if kind in self._modules else ()
            self._holders[kind] = any(self.subcircuit(each) or self._holds_analog(each) for each in used)
        return self._holders[kind]

    def _below(self, kind: str, within: tuple[str, ...] = ()) -> Iterator[str]:
        yield kind
        for each in sorted(self._modules[kind].used_kinds.difference(within, [kind])):
            if not self.subcircuit(each) and self._holds_analog(each):
                yield from self._below(each, (*within, kind))

    def _choose_top(self, top: str | None) -> str:
        modules = self._modules
        if top is not None:
            if top not in modules:
                raise InputError(f"there is no module '{top}'", self.path, hint=suggest(top, modules))
            return top
        # A module without ports is a testbench.
        own = [name for name in modules if modules[name].has_ports and self._file(name) not in self._core]
        used = {kind for name in own for kind in modules[name].used_kinds if kind != name}
        roots = [name for name in own if name not in used and not modules[name].is_empty]
        roots = [name for name in roots if self._holds_analog(name)] or roots
        if len(roots) != 1:
            cause = (
                f"the top module could be any of {first_few(roots, 12)}" if roots else "holds no top module"
            )
            raise InputError(cause, self.path, hint="Name it with --top.")
        return roots[0]

    def _read(self) -> Netlist:
        modules, opened = self._modules, self._opened
        for use in (use for name in opened for use in modules[name].body.uses):
            if any(isinstance(key, int) or supply_level(key) is None for key in use.connections):
                self._require_known(use.kind, use.line)
        used = {kind for name in opened for kind in modules[name].used_kinds} - set(opened)
        digital = (kind for kind in used if kind in modules and kind not in self.library.cells)
        self._boxes = {*digital, *filter(self.subcircuit, used)}
        declared = set(filter(self._needs_ports, self._boxes))
        stubs = (self._stub(kind) for kind in sorted(declared - modules.keys()))
        source = load_source(self._source.paths, text="".join(stubs))
        if self.is_synthesized or any(
            use.parameters for name in opened for use in modules[name].body.uses if use.kind in opened
        ):
            self.is_synthesized = True
            return Synthesizer(source, self.library, sorted(self._boxes), keep_widths=True).netlist(
                self.name, {}
            )
        # Ports that are connected by name are checked later, with messages that fit both languages.
        self._modules = modules = split_modules(source) if declared - modules.keys() else modules
        known = {name: modules[name] for name in modules if name not in self._boxes - declared}
        definitions = Definitions(known, self.library, self._boxes, source.error, self.ports, _never_expanded)
        return elaborate(self.name, definitions)

    def _require_known(self, kind: str, line: int | None) -> None:
        known = (self._modules, self.library.cells, PRIMITIVES)
        if not (self.subcircuit(kind) or any(kind in names for names in known)):
            close = suggest(kind, [*self._modules, *self._subcircuits])
            hint = (
                "Give its SPICE file with --analog, its Verilog with --core, or its library with --liberty."
            )
            cause = f"'{kind}' is no module, subcircuit or cell"
            raise self._at(line).error(cause, f"{close} {hint}" if close.startswith("Did") else hint)

    def _uses(self, kind: str) -> list[tuple[str, str]]:
        """Of each instance: its range if it is an array, and its connections."""
        name = rf"(?<![\w$]){re.escape(kind)}\s+(?:#\s*\([^;]*?\)\s*)?(?:\\\S+|[\w$]+)"
        use = re.compile(name + r"\s*(\[[^];]*\])?\s*\(\s*([^;]*)")
        return [found for opened in self._opened for found in use.findall(self._modules[opened].text)]

    def _needs_ports(self, kind: str) -> bool:
        """An array of instances, or one that is connected by position, cannot be read without them."""
        return any(span or not listed.startswith((".", ")")) for span, listed in self._uses(kind))

    def _stub(self, kind: str) -> str:
        own = self._subcircuits[kind.lower()].ports
        widths = dict(Counter(split_index(bracketed(port))[0] for port in own))
        if named := [
            name for _, listed in self._uses(kind) for name in re.findall(r"\.\s*(\w+)\s*\(", listed)
        ]:
            widths = {name: len(_spice_ports(name.lower(), own, 1)) or 1 for name in named}
        ports = (f"inout [{width - 1}:0] {escape(name)}" for name, width in widths.items())
        return f"(* keep *) module {escape(kind)} ({', '.join(ports)});\nendmodule\n"

    def ports(self, kind: str) -> list[NetlistPort]:
        if kind not in self._ports:
            body = self._modules[kind].body
            synthesizer = Synthesizer(self._source, self.library)
            self._ports[kind] = synthesizer.ports(kind, {}) if body.behavioural else body.ports
        return self._ports[kind]

    def holds_digital_modules(self, parts: Sequence[DigitalPart]) -> bool:
        """Whether the core needs the top level's own file."""
        pending = [part.instance.cell.name for part in parts]
        seen: set[str] = set()
        while pending:
            if (kind := pending.pop()) in self._modules and kind not in seen:
                seen.add(kind)
                pending += self._modules[kind].used_kinds
        own = self.path.resolve()
        return any(self._file(kind) == own or not self._core for kind in seen)

    def place(self, instance: Instance | None = None, port: str = "") -> SourceLine:
        """Of the top module, of an instance, or of one of its connections."""
        if instance is None:
            return self._at(self._modules[self.name].line)
        kind, name = (re.escape(each) for each in (instance.cell.name, re.split(r"[/.]", instance.name)[-1]))
        start = rf"(?<![\w$]){kind}\s[^;]*?(?<![\w$]){name}(?![\w$])"
        for pattern in (rf"{start}[^;]*?\.\s*\\?{re.escape(port)}\s*\(", start, rf"(?<![\w$]){kind}\s"):
            for module in map(self._modules.__getitem__, self._opened):
                if found := re.search(pattern, module.text):
                    return self._at(module.line + module.text.count("\n", 0, found.end() - 1))
        return self.place()

    def digital_part(self, instance: Instance) -> DigitalPart:
        cell, name = instance.cell, instance.name
        if cell.name not in self._boxes:
            return DigitalPart.of_cell(instance, self.place(instance))
        declared = {port.name: port for port in self.ports(cell.name)}
        pins: dict[str, str] = {}
        links = []
        for key, nets in connections(instance).items():
            place = self.place(instance, key)
            if key not in declared:
                # RTL has no power ports, though the top level connects those of its hardened form.
                if rail_level(key) is None:
                    raise place.error(f"the module {cell.name} has no port '{key}'", suggest(key, declared))
                continue
            port = declared[key]
            pins |= {pin: instance.pins[pin] for pin in cell.buses.get(key, [key])}
            if instance.parameters:
                port = replace(port, range=(len(nets) - 1, 0) if len(nets) > 1 else None)
            fitted = _fitted(nets, port.width, f"{name}.{key}", place)
            links += [
                DigitalLink(bit, port.direction, net, name, place)
                for bit, net in zip(port.bits, fitted, strict=True)
                if net != FLOATING
            ]
        # The writer declares no cell that is unusable, and this one is in the user's files.
        return DigitalPart(replace(instance, cell=replace(cell, usable=False), pins=pins), links)

    def analog_nets(self, instance: Instance, subcircuit: Subcircuit) -> dict[str, tuple[str, SourceLine]]:
        """For each port of the subcircuit that is connected, its net and where that is written."""
        kind, found = instance.cell.name, {}
        is_stub = kind in self._modules and self._modules[kind].is_empty
        spans = {port.name: port.range for port in self.ports(kind)} if is_stub else {}
        for key, nets in connections(instance).items():
            place = self.place(instance, key)
            ports = _spice_ports(key.lower(), subcircuit.ports, len(nets))
            if not ports and rail_level(key) is None:
                cause = f"the subcircuit {subcircuit.name} has no port '{key}'"
                raise place.error(cause, suggest(key, subcircuit.ports))
            left, right = spans.get(key) or (0, 0)
            fitted = _fitted(nets, len(ports), f"{instance.name}.{key}", place) if ports else []
            for port, net in zip(
                ports or [key.lower()], (fitted or nets)[:: -1 if left < right else 1], strict=False
            ):
                if net != FLOATING:
                    found[port] = net, place
        return found


def _never_expanded(kind: str) -> NoReturn:
    raise AssertionError(f"{kind} is behavioural, so the top level should have been synthesized")


def _fitted(nets: list[str], width: int, port: str, place: SourceLine) -> list[str]:
    """Only a constant may have another width than its port, and only if its value fits."""
    if all(net in CONSTANT_NETS for net in nets) and HIGH not in nets[:-width]:
        return ([LOW] * width + nets)[-width:]
    if len(nets) != width:
        cause = f"{port} has {_bits(width)}, but is given {_bits(len(nets))}"
        raise place.error(cause, "Correct the width of the port or of what is on it.")
    return nets


def _spice_ports(name: str, ports: Collection[str], width: int) -> list[str]:
    """Those that a Verilog port stands for, most significant first: `d`, or `d[0]`, `d<0>`, `d0` or `d_0`."""
    exact = [port for port in ports if bracketed(port) == name]
    if exact and width == 1:
        return exact[:1]
    for form in (r"\[(\d+)\]", r"<(\d+)>", r"(\d+)", r"_(\d+)"):
        matches = (re.fullmatch(re.escape(name) + form, port) for port in ports)
        if family := {int(match[1]): match[0] for match in matches if match}:
            return [family[index] for index in sorted(family, reverse=True)]
    return exact[:1]


def _fold_tie_cells(netlist: Netlist) -> None:
    levels: dict[str, str] = {}
    for name, instance in list(netlist.instances.items()):
        functions = instance.cell.outputs
        if functions and all(each in (FALSE, TRUE) for each in functions.values()):
            levels |= {net: HIGH if functions[pin] == TRUE else LOW for pin, net in instance.driven()}
            del netlist.instances[name]
    for instance in netlist.instances.values():
        instance.pins = {pin: levels.get(net, net) for pin, net in instance.pins.items()}
    netlist.aliases = {target: levels.get(net, net) for target, net in netlist.aliases.items()} | levels
