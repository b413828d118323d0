"""Flattens structural modules into a netlist."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from dftcore.digital.cells.expression import Expr
from dftcore.digital.cells.generic import MUX, TRISTATE_PRIMITIVES, generic_library, primitive
from dftcore.digital.cells.library import Cell, Library, supply_level, with_supply
from dftcore.digital.netlist.model import (
    CONSTANT_NETS,
    FLOATING,
    LOW,
    Instance,
    Netlist,
    NetlistPort,
    bus_bits,
)
from dftcore.digital.verilog.parser import PRIMITIVES, Module, Use
from dftcore.digital.verilog.signals import Bit
from dftcore.errors import InputError, suggest

MAX_DEPTH = 100
MAX_INSTANCES = 5_000_000

Connections = dict[str, list[str]]


@dataclass
class Definitions:
    """What the names in a design stand for."""

    modules: Mapping[str, Module]
    library: Library
    black_boxes: Collection[str]
    fail: Callable[[str, int | None, str | None], InputError]
    ports_of: Callable[[str], list[NetlistPort]]
    synthesized: Callable[[str], Netlist | Cell]
    """A behavioural module as cells."""

    def cell(self, kind: str) -> Cell | None:
        return self.library.cells.get(kind) or generic_library().cells.get(kind if "_" in kind else "")

    def is_black_box(self, kind: str) -> bool:
        module = self.modules.get(kind)
        return kind in self.black_boxes or bool(module and (module.marked_black_box or module.is_empty))

    def expands(self, kind: str) -> bool:
        return kind in self.modules and not self.cell(kind) and not self.is_black_box(kind)

    def is_behavioural(self, kind: str) -> bool:
        body = self.modules[kind].body
        return bool(body.behavioural) or any(use.parameters and self.expands(use.kind) for use in body.uses)


def elaborate(top: str, definitions: Definitions) -> Netlist:
    module = definitions.modules[top]
    if _size(top, definitions, {}, ()) > MAX_INSTANCES:
        raise definitions.fail(f"the design is over the limit of {MAX_INSTANCES} instances", None, None)
    ports = {port.name for port in module.body.ports}
    buses = {name: span for name, span in module.body.buses.items() if name not in ports}
    flattener = _Flattener(Netlist(top, definitions.library, module.body.ports, buses=buses), definitions)
    flattener.expand(module, "", {})
    return flattener.finish()


def _size(kind: str, definitions: Definitions, sizes: dict[str, int], within: tuple[str, ...]) -> int:
    if not definitions.expands(kind):
        return 1
    if kind not in sizes:
        module = definitions.modules[kind]
        if kind in within or len(within) > MAX_DEPTH:
            cause = "instantiates itself" if kind in within else f"is nested more than {MAX_DEPTH} deep"
            raise definitions.fail(f"module '{kind}' {cause}", module.line, None)
        counts = Counter(use.kind for use in module.body.uses)
        inner = (count * _size(name, definitions, sizes, (*within, kind)) for name, count in counts.items())
        sizes[kind] = 1 + len(module.body.assigns) + sum(inner)
    return sizes[kind]


class _Flattener:
    def __init__(self, netlist: Netlist, definitions: Definitions) -> None:
        self.netlist, self.definitions, self.fail = netlist, definitions, definitions.fail
        self._assigns: dict[str, tuple[str, int]] = {}
        self._boxes: list[tuple[Instance, Connections, Mapping[str, str] | None]] = []
        self._physical: Counter[str] = Counter()
        self._fillers: dict[str, Cell] = {}
        self._gates = 0

    def expand(self, module: Module, prefix: str, bound: Mapping[str, str]) -> None:
        def net(bit: Bit) -> str:
            if not isinstance(bit, str):
                return self._logic(bit, net, prefix, None)
            return bit if not prefix or bit in CONSTANT_NETS else bound.get(bit) or prefix + bit

        body = module.body
        for use in body.uses:
            connections = {key: [net(bit) for bit in bits] for key, bits in use.connections.items()}
            if use.kind in PRIMITIVES:
                self._primitive(use, prefix, connections)
            elif not use.name:
                raise self.fail(f"this instance of '{use.kind}' has no name", use.line, None)
            elif cell := self.definitions.cell(use.kind):
                self._cell(use, prefix + use.name, cell, connections)
            elif self.definitions.is_black_box(use.kind):
                self._black_box(use, prefix + use.name, connections)
            elif use.kind in self.definitions.modules:
                inner = use.name + "/"
                while any(name.startswith(inner) for name in body.reader.slashed):
                    inner += "/"
                self._module(use, prefix + use.name, prefix + inner, connections)
            else:
                self._filler(use, prefix + use.name, connections)
        for target, value, line in body.assigns:
            if isinstance(value, str):
                self._assign(net(target), net(value), line)
            else:
                self._logic(value, net, prefix, net(target))

    def _add(self, instance: Instance, line: int | None) -> None:
        if self.netlist.instances.setdefault(instance.name, instance) is not instance:
            raise self.fail(f"two instances are named '{instance.name}'", line, "Rename one.")

    def _gate(self, name: str, cell: Cell, output: str, inputs: list[str], use: Use | None = None) -> None:
        """A gate that the user did not name is called after the net that it drives."""
        if not name:
            name = f"{output}$gate"
            while name in self.netlist.instances:
                name += "$"
        pins = {"Y": output, **dict(zip(cell.inputs, inputs, strict=True))}
        self._add(Instance(name, cell, pins, bool(use and use.added)), use.line if use else None)

    def _logic(self, term: Expr, net: Callable[[Bit], str], prefix: str, out: str | None) -> str:
        if term.op == "pin":
            return net(term.name)
        if out is None:
            self._gates += 1
            out = f"{prefix}assign${self._gates}"
        inputs = [self._logic(part, net, prefix, None) for part in term.args]
        if term.op == "mux":
            self._gate("", MUX, out, inputs[1:] + inputs[:1])
        else:
            self._gate("", primitive(term.op, len(inputs)), out, inputs)
        return out

    def _primitive(self, use: Use, prefix: str, connections: dict[str | int, list[str]]) -> None:
        nets = [bits[0] for key, bits in connections.items() if len(bits) == 1 and isinstance(key, int)]
        if (
            len(nets) != len(connections)
            or len(nets) < 2
            or (use.kind in TRISTATE_PRIMITIVES and len(nets) != 3)
        ):
            hint = "Give its output, then its inputs, in order and one bit each."
            raise self.fail(f"cannot connect the {use.kind} gate '{use.name}'", use.line, hint)
        outputs = len(nets) - 1 if use.kind in ("buf", "not") else 1
        for index, output in enumerate(nets[:outputs]):
            name = use.name and prefix + use.name + (f"${index}" if index else "")
            self._gate(name, primitive(use.kind, len(nets) - outputs), output, nets[outputs:], use)

    def _by_name(
        self, use: Use, connections: dict[str | int, list[str]], order: Collection[str]
    ) -> Connections:
        names = list(order)
        if any(isinstance(key, int) and key >= len(names) for key in connections):
            cause = f"'{use.name}' has more connections than '{use.kind}' has ports"
            if not names:
                cause = (
                    f"'{use.name}' is connected by position, and the port order of '{use.kind}' is unknown"
                )
            raise self.fail(cause, use.line, "Connect its ports by name, or add the module's Verilog.")
        return {
            names[key] if isinstance(key, int) else key: bits for key, bits in connections.items() if bits
        }

    def _no_such_port(self, use: Use, port: str, valid: Collection[str]) -> InputError:
        return self.fail(
            f"'{use.kind}' (instance '{use.name}') has no pin '{port}'", use.line, suggest(port, valid)
        )

    def _cell(self, use: Use, name: str, cell: Cell, connections: dict[str | int, list[str]]) -> None:
        module = self.definitions.modules.get(use.kind) if 0 in connections else None
        pins: dict[str, str] = {}
        for port, bits in self._by_name(
            use, connections, module.body.port_names if module else cell.order
        ).items():
            if port in cell.buses:
                padded = [LOW] * len(cell.buses[port]) * (cell.buses[port][0] in cell.inputs) + bits
                pins.update(zip(reversed(cell.buses[port]), reversed(padded), strict=False))
                continue
            if port not in cell.inputs and port not in cell.outputs and port not in cell.supplies:
                if (level := supply_level(port)) is None:
                    raise self._no_such_port(use, port, [*cell.inputs, *cell.outputs])
                cell = with_supply(cell, port, level)
            if len(bits) > 1 and bits[0] not in CONSTANT_NETS:
                raise self.fail(
                    f"pin '{port}' of '{use.name}' is given {len(bits)} bits", use.line, "Give one."
                )
            pins[port] = bits[-1]
        self._add(Instance(name, cell, pins, use.added, use.parameters * bool(cell.opaque_because)), use.line)

    def _filler(self, use: Use, name: str, connections: dict[str | int, list[str]]) -> None:
        """A cell with no signal pins does nothing, so the Liberty file need not know it."""
        if any(supply_level(str(port)) is None for port, bits in connections.items() if bits):
            known = [*self.definitions.modules, *self.definitions.library.cells]
            hint = "Give its Liberty file or its Verilog, or make it a black box (--black-box)."
            if (close := suggest(use.kind, known)).startswith("Did"):
                hint = f"{close} If not: {hint[0].lower()}{hint[1:]}"
            raise self.fail(f"unknown cell '{use.kind}' (instance '{use.name}')", use.line, hint)
        self._physical[use.kind] += 1
        cell = self._fillers.setdefault(use.kind, Cell(use.kind, 0, (), {}, usable=False))
        self._cell(use, name, cell, connections)

    def _black_box(self, use: Use, name: str, connections: dict[str | int, list[str]]) -> None:
        directions = None
        if use.kind in self.definitions.modules:
            directions = {port.name: port.direction for port in self.definitions.ports_of(use.kind)}
        named = self._by_name(use, connections, directions or ())
        if directions is not None and (wrong := [port for port in named if port not in directions]):
            raise self._no_such_port(use, wrong[0], directions)
        instance = Instance(name, Cell(use.kind, 0, (), {}), {}, parameters=use.parameters)
        self._add(instance, use.line)
        self._boxes.append((instance, named, directions))

    def _module(self, use: Use, name: str, prefix: str, connections: dict[str | int, list[str]]) -> None:
        module = self.definitions.modules[use.kind]
        inner = self.definitions.synthesized(use.kind) if self.definitions.is_behavioural(use.kind) else None
        if isinstance(inner, Cell):
            return self._cell(use, name, inner, connections)
        ports = {port.name: port for port in (inner or module.body).ports}
        bound: dict[str, str] = {}
        for port, bits in self._by_name(use, connections, ports).items():
            if port not in ports:
                raise self._no_such_port(use, port, ports)
            missing = ports[port].width - len(bits)
            padded = [LOW] * missing + bits if ports[port].direction == "input" else bits
            bound.update(zip(reversed(ports[port].bits), reversed(padded), strict=False))
            for spare in bits[: max(-missing, 0)] if ports[port].direction == "output" else ():
                self._assign(spare, LOW, use.line)
        if inner is None:
            return self.expand(module, prefix, bound)
        bound |= {constant: constant for constant in CONSTANT_NETS}
        for part in inner.instances.values():
            pins = {pin: bound.get(net) or prefix + net for pin, net in part.pins.items()}
            self._add(replace(part, name=prefix + part.name, pins=pins), use.line)
        for target, source in inner.aliases.items():
            self._assign(bound.get(target) or prefix + target, bound.get(source) or prefix + source, use.line)

    def _assign(self, target: str, source: str, line: int) -> None:
        if source not in (target, FLOATING) and self._assigns.setdefault(target, (source, line))[0] != source:
            raise self._two_drivers(target, line, "two assignments")

    def _two_drivers(self, net: str, line: int, which: str) -> InputError:
        return self.fail(f"net '{net}' has two drivers: {which}", line, "Remove or rename one of them.")

    def finish(self) -> Netlist:
        netlist = self.netlist
        inputs = {bit for port in netlist.ports if port.direction == "input" for bit in port.bits}
        drivers = netlist.drivers()
        self._settle_boxes({*drivers, *inputs, *self._assigns, *CONSTANT_NETS})
        drivers = netlist.drivers() if self._boxes else drivers
        for target, (_, line) in self._assigns.items():
            if target in drivers or target in inputs or target in CONSTANT_NETS:
                other = drivers[target][0][0].name if target in drivers else "an input"
                raise self._two_drivers(target, line, f"this assignment and {other}")
            trail: dict[str, None] = {}
            while target in self._assigns and target not in netlist.aliases:
                if target in trail:
                    raise self.fail(f"combinational loop of assignments through '{target}'", line, None)
                trail[target], target = None, self._assigns[target][0]
            netlist.aliases.update(dict.fromkeys(trail, netlist.source(target)))
        for instance in netlist.instances.values() if netlist.aliases else ():
            instance.pins = {pin: netlist.source(net) for pin, net in instance.pins.items()}
        if self._physical:
            listed = ", ".join(f"{count} {kind}" for kind, count in self._physical.items())
            netlist.warnings.append(
                f"cells with no signal pins and no Liberty entry count as no area: {listed}"
            )
        return netlist

    def _settle_boxes(self, driven: set[str]) -> None:
        """Where no declaration says otherwise, a pin is an output if nothing else drives its net."""
        for instance, connections, directions in sorted(self._boxes, key=lambda box: box[2] is None):
            buses: dict[str, tuple[str, ...]] = {}
            inputs, outputs, supplies = [], [], {}
            for port, nets in connections.items():
                pins = [port] if len(nets) == 1 else bus_bits(port, len(nets) - 1, 0)
                instance.pins.update(zip(pins, nets, strict=True))
                buses |= {port: tuple(pins)} if len(nets) > 1 else {}
                direction = directions[port] if directions else "inout"
                if direction != "output" and len(nets) == 1 and (level := supply_level(port)) is not None:
                    supplies[port] = level
                elif direction == "output" or (direction == "inout" and driven.isdisjoint(nets)):
                    outputs += pins
                    driven.update(nets)
                else:
                    inputs += pins
            instance.cell = Cell(
                instance.cell.name,
                0,
                tuple(inputs),
                dict.fromkeys(outputs),
                supplies=supplies,
                buses=buses,
                opaque_because="it is a black box",
            )
