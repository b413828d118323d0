"""A design's files as a netlist: `.bench`, gate-level Verilog, or RTL."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache

from dftcore.digital import bench
from dftcore.digital.cells.expression import pin, substitute
from dftcore.digital.cells.generic import PREFIX, generic_library, primitive
from dftcore.digital.cells.liberty import AnyPath, load_liberty
from dftcore.digital.cells.library import Cell, Library, Storage
from dftcore.digital.circuit.model import Gate
from dftcore.digital.netlist.editing import map_generic_cells
from dftcore.digital.netlist.model import HIGH, LOW, Instance, Netlist, NetlistPort, fresh_name
from dftcore.digital.verilog.elaborate import Definitions, elaborate
from dftcore.digital.verilog.parser import PRIMITIVES, split_modules
from dftcore.digital.verilog.source import load_source
from dftcore.digital.verilog.synthesis import Synthesizer
from dftcore.errors import InputError, suggest
from dftcore.files import require_file
from dftcore.progress import Progress, silent
from dftcore.wording import first_few

Paths = AnyPath | Sequence[AnyPath]
Settings = Mapping[str, object] | None


def as_paths(paths: Paths | None) -> list[AnyPath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())


def as_library(liberty: Paths | Library | None) -> Library:
    return (
        liberty if isinstance(liberty, Library) else load_liberty(liberty) if liberty else generic_library()
    )


def read_netlist(
    paths: Paths,
    *,
    liberty: Paths | Library | None = None,
    top: str | None = None,
    defines: Settings = None,
    parameters: Settings = None,
    black_boxes: Collection[str] = (),
    keep_primitives: bool = False,
    progress: Progress = silent,
) -> Netlist:
    """Cells stay as they are, and RTL is synthesized: to the library, or without one to generic gates.

    With a library, gate primitives and `.bench` gates are mapped to its cells, unless `keep_primitives`.
    A `.bench` file with flops gets a port `clk`.
    """
    files, library = as_paths(paths), as_library(liberty)
    if _is_bench(files):
        netlist = _from_bench(files[0], library)
    else:
        netlist = _Verilog(files, library, top, defines, black_boxes, progress=progress).netlist(
            parameters or {}
        )
    netlist.check()
    if not library.generic and not keep_primitives:
        map_generic_cells(netlist, lambda cell: cell.name not in library.cells and _is_generic(cell))
    return netlist


def read_ports(
    paths: Paths,
    *,
    liberty: Paths | Library | None = None,
    top: str | None = None,
    defines: Settings = None,
    parameters: Settings = None,
) -> tuple[str, list[NetlistPort]]:
    """The name and the ports of the netlist that `read_netlist` would give, without synthesis."""
    files = as_paths(paths)
    if _is_bench(files):
        netlist = _from_bench(files[0], generic_library())
        return netlist.name, netlist.ports
    design = _Verilog(files, as_library(liberty), top, defines, ())
    return design.top, design.ports(design.top, parameters or {})


def synthesize(
    verilog: str,
    *,
    liberty: Paths | Library | None = None,
    top: str | None = None,
    parameters: Settings = None,
    progress: Progress = silent,
) -> Netlist:
    """Verilog text mapped to cells for least area. The netlist has `area` and `gate_equivalents`."""
    design = _Verilog([], as_library(liberty), top, None, (), verilog, progress)
    netlist = design.synthesize(design.top, parameters or {})
    netlist.check()
    return netlist


def _is_generic(cell: Cell) -> bool:
    return bool(cell.primitive or cell.storage or cell.name.startswith(PREFIX))


def _is_bench(files: list[AnyPath]) -> bool:
    if not files:
        raise InputError("no design file is given")
    if len(files) > 1 and any(map(bench.is_bench, files)):
        raise InputError("a .bench file is a whole design", files[0], hint="Give it alone.")
    return bench.is_bench(files[0])


class _Verilog:
    def __init__(
        self,
        files: list[AnyPath],
        library: Library,
        top: str | None,
        defines: Settings,
        black_boxes: Collection[str],
        text: str = "",
        progress: Progress = silent,
    ) -> None:
        self.source, self.progress = load_source(files, defines, text), progress
        self.modules = split_modules(self.source)
        self.synthesizer = Synthesizer(self.source, library, sorted(black_boxes))
        self.definitions = Definitions(
            self.modules, library, black_boxes, self.source.error, cache(self.ports), cache(self._part)
        )
        try:
            self.top = self._choose_top(top)
            used = (
                {kind for module in self.modules.values() for kind in module.used_kinds}
                if black_boxes
                else ()
            )
        except InputError as error:
            raise error if error.path else self.source.error(error.cause, error.line, error.hint) from None
        for name in black_boxes:
            if name not in used:
                raise self.source.error(
                    f"the black box '{name}' is never instantiated", None, suggest(name, used)
                )

    def _choose_top(self, top: str | None) -> str:
        if top is not None and top not in self.modules:
            raise self.source.error(f"there is no module '{top}'", None, suggest(top, self.modules))
        if top is not None:
            return top
        # A module without ports is a testbench.
        modules = [module for module in self.modules.values() if module.has_ports]
        used = {kind for module in modules for kind in module.used_kinds if kind != module.name}
        roots = [module.name for module in modules if module.name not in used]
        roots = [name for name in roots if self.definitions.expands(name)] or roots
        if len(roots) == 1:
            return roots[0]
        shown = first_few(roots, 12)
        cause = f"the top module could be any of {shown}" if roots else "no module with ports is at the top"
        raise self.source.error(cause, None, "Name it with --top.")

    def ports(self, name: str, parameters: Settings = None) -> list[NetlistPort]:
        body = self.modules[name].body
        return (
            self.synthesizer.ports(name, parameters or {}) if body.behavioural or parameters else body.ports
        )

    def synthesize(self, name: str, parameters: Mapping[str, object]) -> Netlist:
        self.progress(f"synthesizing {name}", 0, 0)
        return self.synthesizer.netlist(name, parameters)

    def netlist(self, parameters: Mapping[str, object]) -> Netlist:
        if parameters or self.definitions.is_behavioural(self.top) or self._is_rtl():
            netlist = self.synthesize(self.top, parameters)
            module = self.modules[self.top]
            if module.used_kinds & PRIMITIVES:
                place = self.source.error("", module.body.behavioural or module.line)
                netlist.warnings.append(
                    f"line {place.line} of '{self.top}' is not structural, so the module was synthesized "
                    "and its gate primitives lost their names"
                )
            return netlist
        netlist = elaborate(self.top, self.definitions)
        netlist.path = self.source.paths[0]
        return netlist

    def _is_rtl(self) -> bool:
        """No gate or cell has a name that we could keep, and there is logic to map."""
        pending, seen, has_logic = [self.top], {self.top}, False
        while pending:
            name = pending.pop()
            body = self.modules[name].body
            if self.definitions.is_behavioural(name):
                has_logic = True
                continue
            if not self.synthesizer.library.generic:
                has_logic |= any(not isinstance(value, str) for _, value, _ in body.assigns)
            for kind in self.modules[name].used_kinds - seen:
                if kind in PRIMITIVES or self.definitions.cell(kind):
                    return False
                seen.add(kind)
                if self.definitions.expands(kind):
                    pending.append(kind)
        return has_logic

    def _part(self, name: str) -> Netlist | Cell:
        """A behavioural module inside a gate-level design. A lone flop stays one cell, with its own pins."""
        netlist = Synthesizer(self.source, generic_library(), self.synthesizer.black_boxes).netlist(name, {})
        if len(netlist.instances) == 1 and not any(port.range for port in netlist.ports):
            (instance,) = netlist.instances.values()
            cell, order = instance.cell, tuple(port.name for port in netlist.ports)
            port_of = {netlist.source(port): port for port in order}
            names = {key: port_of.get(net, "") for key, net in instance.pins.items()}
            if cell.storage and sorted(names.values()) == sorted(order):
                pins = {key: pin(port) for key, port in names.items()}
                terms = (substitute(term, pins) for term in cell.storage.functions.values())
                return replace(
                    cell,
                    name=name,
                    inputs=tuple(names[key] for key in cell.inputs),
                    outputs={names[key]: function for key, function in cell.outputs.items()},
                    storage=Storage(cell.is_latch, *terms),
                    order=order,
                )
        return netlist if self.synthesizer.library.generic else self.synthesize(name, {})


def _from_bench(path: AnyPath, library: Library) -> Netlist:
    circuit = bench.load(path)
    netlist = Netlist(circuit.name, library, path=require_file(path), warnings=list(circuit.warnings))
    nets, ends = list(circuit.net_names), circuit.outputs.tolist()
    taken = set(nets)
    sources = [nets[circuit.fanins(node)[0]] for node in ends]
    inputs = circuit.input_names[: circuit.primary_inputs]
    clock = fresh_name("clk", taken)
    clocks = [clock] if circuit.flops else []
    netlist.ports = [NetlistPort(name, "input") for name in (*clocks, *inputs)]
    for name in sources[: circuit.primary_outputs]:
        if name in inputs:
            netlist.aliases[port := fresh_name(f"{name}_out", taken)] = name
            name = port
        netlist.ports.append(NetlistPort(name, "output"))

    def add(name: str, cell: Cell, pins: dict[str, str]) -> None:
        name = fresh_name(name, taken)
        netlist.instances[name] = Instance(name, cell, pins)

    flop = generic_library().cells[PREFIX + "dff"]
    states = circuit.input_names[circuit.primary_inputs :]
    for state, data in zip(states, sources[circuit.primary_outputs :], strict=True):
        add(f"{state}_reg", flop, {"CK": clock, "D": data, "Q": state})
    kinds = [Gate(kind) for kind in circuit.kind.tolist()]
    for node, kind in enumerate(kinds):
        if kind in (Gate.ZERO, Gate.ONE):
            netlist.aliases[nets[node]] = HIGH if kind == Gate.ONE else LOW
        elif kind >= Gate.BUF and nets[node]:
            fanins = [nets[source] for source in circuit.fanins(node)]
            cell = primitive(kind.name.lower(), len(fanins))
            add(f"{nets[node]}_gate", cell, {"Y": nets[node], **dict(zip(cell.inputs, fanins, strict=True))})
    for instance in netlist.instances.values():
        instance.pins = {key: netlist.source(net) for key, net in instance.pins.items()}
    return netlist
