"""Behavioural Verilog to cells of a library, mapped for area and without regard to timing."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product

from dftcore.digital.cells.expression import FALSE, Expr, negate, pin, render, truth_table
from dftcore.digital.cells.generic import PREFIX, generic_library
from dftcore.digital.cells.library import STATE, Cell, Library, Storage
from dftcore.digital.netlist.editing import NetlistEditor, map_generic_cells, storage_pins
from dftcore.digital.netlist.model import HIGH, LOW, Netlist, NetlistPort, fresh_name
from dftcore.digital.verilog.elaborate import Definitions, elaborate
from dftcore.digital.verilog.parser import Module, split_modules
from dftcore.digital.verilog.source import IDENTIFIER, VerilogSource
from dftcore.digital.verilog.writer import declaration
from dftcore.errors import InputError, SimulationError
from dftcore.yosys import YosysJob, YosysRefusal, run_yosys

_DESIGN_FILE = "design.v"
_MAX_GATE_INPUTS = 6
_ABC_SCRIPT = "strash; ifraig; dc2; dch; amap -m; topo"
_UNDRIVEN = re.compile(r"Wire \w+\.\\([A-Za-z_][\w/.$]*(?: \[\d+\])?) is used but has no driver")
_LET_GO = re.compile(
    r"\bassign +[\w$]+ *(\[[^];\n]*\] *)?= *(\d*'[bhBH]?[zZ]+|\{[^;{}\n]*\{1'b[zZ]\} *\}) *;"
)
_CONSTANT_CELLS = {PREFIX + "zero": LOW, PREFIX + "one": HIGH}


@dataclass
class Synthesizer:
    source: VerilogSource
    library: Library
    black_boxes: Collection[str] = ()
    keep_widths: bool = False
    """Leave a connection as wide as it was written, for a caller that checks it against the port."""

    def ports(self, top: str, parameters: Mapping[str, object]) -> list[NetlistPort]:
        modules, _ = self._run(top, parameters, ["blackbox =*"], {}, ())
        return modules[top].body.ports

    def netlist(self, top: str, parameters: Mapping[str, object]) -> Netlist:
        gates = _gate_choices(self.library)
        kinds = " ".join(f"-cell {kind} x" for kind in _storage_kinds(self.library))
        flatten = ["proc", "chformal -remove", "delete t:$print", "flatten -noscopeinfo -separator /"]
        flatten += ["tribuf -logic", "check"]
        script = [
            "synth -nofsm -noabc -run coarse:check",
            "check",
            "setattr -unset init",
            "rename -wire -suffix _reg t:$_*DFF* t:$_DLATCH*",
            f"dfflegalize {kinds}",
            "opt -fast -noff",
            "abc -genlib gates.genlib -script abc.script",
            "opt_clean",
        ]
        files = {"gates.genlib": _genlib(gates), "abc.script": _ABC_SCRIPT.replace("; ", "\n")}
        modules, warnings = self._run(top, parameters, flatten + script, files, self.black_boxes)
        self._refuse_conflicts(warnings)
        # Yosys would choose values for undriven nets. As inputs, they stay unknown.
        undriven = dict.fromkeys(_UNDRIVEN.findall("\n".join(warnings)))
        floating = {f"{PREFIX}undriven{index}": name.replace(" ", "") for index, name in enumerate(undriven)}
        for port, net in floating.items():
            flatten += [
                f"add -input {port} 1 {top}",
                f"cd {top}",
                f"connect -nounset -set {net} {port}",
                "cd",
            ]
        if floating:
            modules, _ = self._run(top, parameters, flatten + script, files, self.black_boxes)
        cells = {**self.library.cells, **_yosys_cells(), **gates}
        cells |= {name: Cell(name, 0, (), {"Y": FALSE}) for name in _CONSTANT_CELLS}

        def fail(cause: str, line: int | None, hint: str | None) -> InputError:
            named = re.search("'(.*?)'", cause)
            return self.source.error(cause, self.source.line_of(named[1]) if named else None, hint)

        def no_behaviour(kind: str) -> Netlist:
            raise fail(f"module '{kind}' is not flattened", None, "Remove its keep_hierarchy attribute.")

        definitions = Definitions(
            modules,
            Library("", cells),
            self.black_boxes,
            fail,
            lambda kind: modules[kind].body.ports,
            no_behaviour,
        )
        if modules[top].body.behavioural:
            raise fail(f"module '{top}' holds something that cannot be mapped to cells", None, None)
        netlist = elaborate(top, definitions)
        netlist.library, netlist.path = self.library, next(iter(self.source.paths), None)
        netlist.ports = [port for port in netlist.ports if port.name not in floating]
        _bind(netlist, floating)
        return netlist

    def _run(
        self,
        top: str,
        parameters: Mapping[str, object],
        script: list[str],
        files: Mapping[str, str],
        black_boxes: Collection[str],
    ) -> tuple[dict[str, Module], list[str]]:
        source = self.source
        if not IDENTIFIER.fullmatch(top):
            raise source.error(f"cannot synthesize a module named {top!r}", None, "Give it a plain name.")
        # Yosys would take such a net for a constant, even a port that is driven from outside.
        text = _LET_GO.sub(";", source.text)
        for name in black_boxes:
            text = re.sub(rf"\bmodule(?=\s+{re.escape(name)}(?![\w$]))", "(* blackbox *) module", text)
        words = set(IDENTIFIER.findall(text))
        known = {**generic_library().cells, **self.library.cells}
        used = (cell for name, cell in known.items() if name in words and not cell.primitive)
        files = {
            **files,
            **source.memory_files,
            _DESIGN_FILE: text,
            "defines.v": "".join(f"`define {name} {value}\n" for name, value in source.defines.items()),
            "cells.v": "".join(f"(* keep *) {declaration(cell, supplies=True)}endmodule\n" for cell in used),
        }
        overrides = "".join(f" -chparam {name} {_value(name, value)}" for name, value in parameters.items())

        def attempt(options: str) -> tuple[str, list[str]]:
            start = ["read_verilog -lib cells.v", f"read_verilog {options} defines.v {_DESIGN_FILE}"]
            start += [
                f"hierarchy -top {top}{overrides}{' -keep_portwidths' if self.keep_widths else ''}",
                f"rename -top {top}",
                "setattr -unset keep_hierarchy",
            ]
            start += ["setattr -mod -unset keep_hierarchy"]
            end = ["write_verilog -noattr -noexpr -nodec -nohex logic.v"]
            end += ["write_verilog -noattr -blackboxes boxes.v"]
            return _synthesized(YosysJob([*start, *script, *end], files, ("logic.v", "boxes.v")), source)

        # SystemVerilog reserves words that older designs use as names, so it is not the first choice.
        dialect = "-sv" if any(".sv" in path.suffixes for path in source.paths) else ""
        try:
            verilog, warnings = attempt(f"-defer {dialect}")
        except InputError as error:
            if dialect or not re.search("syntax error|SystemVerilog", error.cause):
                raise
            dialect = "-sv"
            try:
                verilog, warnings = attempt("-defer -sv")
            except InputError as second:
                raise max(error, second, key=lambda failure: failure.line or 0) from None
        # Deferring spares unused modules, but folds a black box's parameters into its name.
        if re.search(r"(?m)^ +\\\$paramod", verilog):
            verilog, warnings = attempt(dialect)
        # Silicon has no x; z stays.
        verilog = re.sub(r"(?<=\d')[bh][01xz]+\b", lambda number: number[0].replace("x", "0"), verilog)
        return split_modules(VerilogSource([], {}, verilog)), warnings

    def _refuse_conflicts(self, warnings: list[str]) -> None:
        for warning in warnings:
            if match := re.search(r"multiple conflicting drivers for \S*?\\(\S+?)( \[\d+\])?:", warning):
                name = match[1] + (match[2] or "").strip()
                line = self.source.line_of(match[1].rpartition("/")[2])
                raise self.source.error(
                    f"net '{name}' has two drivers", line, "Remove or rename one of them."
                )
            if "found logic loop" in warning:
                nets = dict.fromkeys(re.findall(r"wire \\(\S+(?: \[\d+\])?)", warning))
                place = re.search(rf"{_DESIGN_FILE}:(\d+)", warning)
                shown = " -> ".join(list(nets)[:8]).replace(" [", "[") or "unnamed logic"
                line = int(place[1]) if place else None
                raise self.source.error(f"combinational loop through {shown}", line, "Break it with a flop.")


def _value(name: str, value: object) -> str:
    """A parameter as Yosys reads it: an integer, a Verilog number, or text."""
    if not IDENTIFIER.fullmatch(name):
        raise InputError(f"{name!r} is not the name of a parameter")
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,600}", value):
        value = int(value)
    if isinstance(value, int):
        width = max(32, value.bit_length() + (value < 0))
        return f"{width}'{'s' if value < 1 << 31 else ''}b{value % (1 << width):b}"
    if not isinstance(value, str):
        raise InputError(f"parameter '{name}' cannot be {value!r}", hint="Give an integer or text.")
    if re.fullmatch(r"[0-9]{0,6}'[sS]?[bodhBODH][0-9a-fA-FxzXZ_]+", value):
        return value
    data = value.removeprefix('"').removesuffix('"').encode() or b"\0"
    return f"{8 * len(data)}'h{data.hex()}"


def _gate_choices(library: Library) -> dict[str, Cell]:
    """The smallest cell for each function, under names that are safe in ABC's files."""
    best: dict[tuple[int, int], Cell] = {}
    for cell, _, function in library.gates():
        if 0 < len(cell.inputs) <= _MAX_GATE_INPUTS and all(
            map(IDENTIFIER.fullmatch, (*cell.inputs, *cell.outputs))
        ):
            best.setdefault((len(cell.inputs), truth_table(function, cell.inputs)), cell)
    if (1, 0b01) not in best or not any((2, table) in best for table in (0b1000, 0b0111, 0b1110, 0b0001)):
        hint = "Give a Liberty file with an inverter and a two-input NAND or NOR."
        raise InputError(f"the library '{library.name}' has too few cells for synthesis", hint=hint)
    best.setdefault((1, 0b10), generic_library().cells["buf"])
    return {f"{PREFIX}gate{index}": cell for index, cell in enumerate(best.values())}


def _genlib(gates: Mapping[str, Cell]) -> str:
    lines = [f"GATE {name} 0 Y=CONST{int(net == HIGH)};" for name, net in _CONSTANT_CELLS.items()]
    for name, cell in gates.items():
        ((output, function),) = cell.outputs.items()
        assert function is not None
        formula = render(_without_xor(function), str, "01x").replace(" & ", "*").replace(" | ", "+")
        lines.append(
            f"GATE {name} {max(cell.area, 0.001):.4f} {output}={formula}; PIN * UNKNOWN 1 999 1 0 1 0"
        )
    return "\n".join(lines) + "\n"


def _without_xor(term: Expr) -> Expr:
    parts = tuple(map(_without_xor, term.args))
    if term.op != "xor":
        return term._replace(args=parts)
    result = parts[0]
    for part in parts[1:]:
        result = Expr("or", (Expr("and", (result, negate(part))), Expr("and", (negate(result), part))))
    return result


def _yosys_name(storage: Storage) -> str:
    """Yosys spells out polarities: $_DFF_PN0_ fires on a rising edge and is cleared by a low level."""
    clock, clear, preset = (
        "" if term == FALSE else "N" if term.op == "not" else "P" for term in _controls(storage)
    )
    kind = "$_DLATCH" if storage.is_latch else "$_DFF"
    if clear and preset:
        return f"{kind}SR_{clock}{preset}{clear}_"
    return f"{kind}_{clock}{clear and clear + '0'}{preset and preset + '1'}_"


def _controls(storage: Storage) -> tuple[Expr, Expr, Expr]:
    return storage.clock, storage.clear, storage.preset


def _storage_kinds(library: Library) -> list[str]:
    """The flops and latches that the library has. Yosys builds the others from them."""
    kinds = {_yosys_name(cell.storage) for cell in library.choices if cell.storage and storage_pins(cell)}
    # What the library lacks altogether is let through, so that the message that follows is ours.
    for prefix, fallback in (("$_DFF", "$_DFFSR_PNN_"), ("$_DLATCH", "$_DLATCH_P_")):
        if not any(kind.startswith(prefix) for kind in kinds):
            kinds.add(fallback)
    return sorted(kinds)


def _yosys_cells() -> dict[str, Cell]:
    cells = {"$_TBUF_": Cell("$_TBUF_", 0, ("A", "E"), {"Y": pin("A")}, {"Y": negate(pin("E"))})}
    for is_latch, edge, clear, preset in product((False, True), (0, 1), (None, 0, 1), (None, 0, 1)):
        names = {"E" if is_latch else "C": edge, "R": clear, "S": preset}
        if clear is None:
            names = {"E" if is_latch else "C": edge, "S": None, "R": preset}
        terms = [
            FALSE if level is None else pin(name) if level else negate(pin(name))
            for name, level in names.items()
        ]
        storage = Storage(is_latch, terms[0], pin("D"), *terms[1:])
        inputs = ("D", *(name for name, level in names.items() if level is not None))
        cells[_yosys_name(storage)] = Cell(
            _yosys_name(storage), 0, inputs, {"Q": pin(STATE)}, storage=storage
        )
    return cells


def _bind(netlist: Netlist, renamed: Mapping[str, str]) -> None:
    """Turn Yosys's own flops and constants into cells of the library, and drop the names it left over."""
    nets = dict(renamed)
    for instance in list(netlist.instances.values()):
        if instance.cell.name in _CONSTANT_CELLS:
            nets[instance.pins["Y"]] = _CONSTANT_CELLS[instance.cell.name]
            del netlist.instances[instance.name]
        elif instance.cell.name.startswith("$_"):
            instance.name = re.sub(r"((?:\[\d+\])+)_reg$", r"_reg\1", instance.name)
    taken = netlist.names() - netlist.instances.keys()
    for instance in netlist.instances.values():
        instance.name = fresh_name(instance.name, taken)
    netlist.instances = {instance.name: instance for instance in netlist.instances.values()}
    sources = {bit: netlist.source(bit) for port in netlist.ports for bit in port.bits}
    netlist.aliases = {bit: nets.get(net, net) for bit, net in sources.items() if nets.get(net, net) != bit}
    for instance in netlist.instances.values():
        instance.pins = {name: nets.get(net, net) for name, net in instance.pins.items()}
    used = {
        net.rpartition("[")[0] for instance in netlist.instances.values() for net in instance.pins.values()
    }
    netlist.buses = {name: span for name, span in netlist.buses.items() if name in used}
    map_generic_cells(netlist, lambda cell: cell.name.startswith("$_"))
    editor = NetlistEditor(netlist, "tie", added=False)
    for instance in list(netlist.instances.values()):
        for name in instance.cell.inputs:
            if instance.net(name) in (LOW, HIGH):
                instance.pins[name] = editor.constant(int(instance.net(name) == HIGH))


def _synthesized(job: YosysJob, source: VerilogSource) -> tuple[str, list[str]]:
    """The Verilog and the warnings. A failure is told by the user's own file and line."""
    try:
        output = run_yosys(job)
    except YosysRefusal as refusal:
        place = re.search(rf"{_DESIGN_FILE}:(\d+)", refusal.cause)
        cause = re.sub(rf"(?: at)? ?{_DESIGN_FILE}:[\d.-]+", "", refusal.cause.partition("ERROR: ")[2])
        cause = cause.replace("`\\", "'").replace("`", "'").strip()
        raise source.error(f"Yosys: {cause[:400]}", int(place[1]) if place else None) from None
    except SimulationError as crash:
        raise source.error(crash.cause, None, f"Make memories black boxes. {crash.hint}") from None
    return output.verilog, output.warnings
