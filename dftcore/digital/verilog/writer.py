"""Netlists and cell models as Verilog-2005."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from dftcore.digital.cells.expression import FALSE, Expr, render
from dftcore.digital.cells.library import STATE, Cell, Library
from dftcore.digital.netlist.model import CONSTANT_NETS, Instance, Netlist, bus_bits, fresh_name
from dftcore.digital.verilog.source import ADDED_ATTRIBUTE, IDENTIFIER
from dftcore.files import write_text

_ADDED = f"(* {ADDED_ATTRIBUTE} *) "
_KEYWORDS = frozenset(
    """alias always and assert assign assume automatic before begin bind bit break buf bufif0 bufif1 byte
    case casex casez cell class cmos config const context continue cover cross deassign default defparam
    design disable dist do edge else end endcase endconfig endfunction endgenerate endmodule
    endprimitive endspecify endtable endtask enum event expect export final for force forever fork
    function generate genvar highz0 highz1 if ifnone import incdir include initial inout input inside
    instance int integer interface join large let liblist library local localparam logic macromodule
    medium module nand negedge new nmos nor noshowcancelled not notif0 notif1 null or output package
    parameter pmos posedge primitive priority program property pull0 pull1 pulldown pullup
    pulsestyle_ondetect pulsestyle_onevent rand rcmos real realtime ref reg release repeat return rnmos
    rpmos rtran rtranif0 rtranif1 scalared sequence showcancelled signed small soft specify specparam
    static string strong strong0 strong1 struct super supply0 supply1 table task this time tran tranif0
    tranif1 tri tri0 tri1 triand trior trireg type union unique unsigned use uwire var vectored void
    wait wand weak weak0 weak1 while wire with wor xnor xor""".split()  # noqa: SIM905
)


def escape(name: str) -> str:
    if IDENTIFIER.fullmatch(name) and name not in _KEYWORDS:
        return name
    return (
        "\\"
        + "".join(
            letter if letter.isprintable() and letter != " " else f"%{ord(letter):x}" for letter in name
        )
        + " "
    )


def write_verilog(netlist: Netlist, path: str | os.PathLike[str]) -> Path:
    return write_text(path, verilog_text(netlist))


def verilog_text(netlist: Netlist) -> str:
    """The netlist as one module, followed by models of its cells that no Liberty file holds."""
    lines = [f"// {escape(netlist.name)}: gate-level netlist written by dftbench, format 1"]
    lines += [
        f"module {escape(netlist.name)} (",
        ",\n".join(f"  {escape(port.name)}" for port in netlist.ports),
        ");",
    ]
    refer = {constant: constant for constant in CONSTANT_NETS}
    declared = [(_ADDED * port.added + port.direction, port.name, port.range) for port in netlist.ports]
    declared += [("wire", name, span) for name, span in netlist.buses.items()]
    used = (net for instance in netlist.instances.values() for net in instance.pins.values())
    nets = dict.fromkeys((*used, *netlist.aliases, *netlist.aliases.values()))
    for kind, name, span in declared:
        lines.append(f"  {kind} {f'[{span[0]}:{span[1]}] ' if span else ''}{escape(name)};")
        for bit in bus_bits(name, *span) if span else [name]:
            refer[bit] = escape(name) + bit.removeprefix(name)
    for net in nets:
        if net not in refer:
            refer[net] = escape(net)
            lines.append(f"  wire {refer[net]};")
    lines += [f"  assign {refer[target]} = {refer[source]};" for target, source in netlist.aliases.items()]
    lines += [_instance(instance, refer) for instance in netlist.instances.values()]
    lines.append("endmodule\n")
    library = netlist.library
    for cell in {instance.cell.name: instance.cell for instance in netlist.instances.values()}.values():
        if cell.primitive or not cell.usable or (cell.name in library.cells and not library.generic):
            continue
        if cell.opaque_because:
            # Only dftbench sees this, so that the module's real model can be compiled beside the netlist.
            lines.append(
                f"`ifdef DFTBENCH\n(* blackbox *) {declaration(cell, supplies=True)}endmodule\n`endif\n"
            )
        else:
            lines.append(_guarded_model(cell))
    return "\n".join(lines)


def _instance(instance: Instance, refer: dict[str, str]) -> str:
    cell = instance.cell
    start = "  " + _ADDED * instance.added
    parameters = f" #{instance.parameters}" if instance.parameters else ""
    if cell.primitive:
        terminals = ", ".join(refer[instance.net(pin)] for pin in ("Y", *cell.inputs))
        return f"{start}{cell.primitive}{parameters} {escape(instance.name)} ({terminals});"
    connections = {pin: refer[net] for pin, net in instance.pins.items()}
    for bus, pins in cell.buses.items():
        if bits := [connections.pop(pin) for pin in pins if pin in connections]:
            connections[bus] = "{" + ", ".join(bits) + "}"
    listed = ", ".join(f".{escape(pin)}({value})" for pin, value in connections.items())
    return f"{start}{escape(cell.name)}{parameters} {escape(instance.name)} ({listed});"


def declaration(cell: Cell, supplies: bool) -> str:
    """A module's header, up to its first statement."""
    bus_of = {pin: bus for bus, pins in cell.buses.items() for pin in pins}
    ports = {}
    for pin in (*cell.outputs, *cell.inputs, *(cell.supplies if supplies else ())):
        name = bus_of.get(pin, pin)
        span = f"[{len(cell.buses[name]) - 1}:0] " if pin in bus_of else ""
        ports[name] = f"{'output' if pin in cell.outputs else 'input'} {span}{escape(name)}"
    return f"module {escape(cell.name)} ({', '.join(ports.values())});\n"


def cell_models(cells: Library | Netlist | Iterable[Cell]) -> str:
    """Simulation models without delays, from the cells' functions: of a library, or those a netlist uses.

    Black boxes leave their outputs undriven.
    """
    if isinstance(cells, Netlist):
        cells = [instance.cell for instance in cells.instances.values()]
    listed = cells.cells.values() if isinstance(cells, Library) else cells
    widest = {
        cell.name: cell for cell in sorted(listed, key=lambda cell: len(cell.supplies) + len(cell.inputs))
    }
    models = (_guarded_model(cell) for _, cell in sorted(widest.items()) if not cell.primitive)
    return "// Cell models written by dftbench, format 1\n" + "\n".join(models)


def _guarded_model(cell: Cell) -> str:
    guard = "DFTBENCH_CELL_" + "".join(
        c if c.isascii() and (c.isalnum() or c == "_") else f"_{ord(c):x}" for c in cell.name
    )
    body = "".join(f"  {line}\n" for line in _behaviour(cell))
    return f"`ifndef {guard}\n`define {guard}\n{declaration(cell, supplies=True)}{body}endmodule\n`endif\n"


def _behaviour(cell: Cell) -> Iterator[str]:
    taken = {*cell.inputs, *cell.outputs, *cell.supplies, *cell.buses}
    refer = {pin: escape(bus) + pin.removeprefix(bus) for bus, pins in cell.buses.items() for pin in pins}
    state = refer[STATE] = fresh_name("state", taken)

    def text(term: Expr) -> str:
        return render(term, lambda pin: refer.get(pin) or escape(pin), CONSTANT_NETS, "~")

    if storage := cell.storage:
        yield f"reg {state};"
        clock, clear, preset = (fresh_name(name, taken) for name in ("clock", "clear", "preset"))
        yield f"wire {clock} = {text(storage.clock)};"
        events, branches = f"posedge {clock}", ""
        for name, term, level in ((clear, storage.clear, 0), (preset, storage.preset, 1)):
            if term != FALSE:
                yield f"wire {name} = {text(term)};"
                events += f" or posedge {name}"
                branches += f"if ({name}) {state} <= 1'b{level}; else "
        if storage.is_latch:
            events, branches = "*", f"{branches}if ({clock}) "
        yield f"always @({events}) {branches}{state} <= {text(storage.data)};"
    for pin, function in cell.outputs.items():
        if function is not None:
            floats = f"{text(cell.three_state[pin])} ? 1'bz : " if pin in cell.three_state else ""
            yield f"assign {refer.get(pin) or escape(pin)} = {floats}{text(function)};"
