"""The delivered Verilog and SPICE, read from disk and made ready for the simulators."""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from bist.analog.circuitry import NAME
from boundary_scan.analog.subcircuits import MODULES
from dftbench.chip.design import VariantDesign, bist_prefix
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.deliverables import Deliverables
from dftcore.analog.deck.blocks import Subcircuit
from dftcore.analog.deck.deck import Deck
from dftcore.cosim.runner import build
from dftcore.cosim.scan_replay.bench import PREAMBLE, missing_models, simulated_verilog
from dftcore.digital.netlist.forcing import with_fault
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.reading import read_netlist
from dftcore.digital.verilog.writer import escape
from dftcore.errors import InputError
from dftcore.files import read_text
from dftcore.process import LONGEST_RUN_S
from hdl.description.core import Core

_END_OF_MODULE = re.compile(r"(?<!\S)endmodule(?!\S)")


class DeliveredVerilog:
    def __init__(self, files: Deliverables) -> None:
        self._files, self._design = files, files.design
        self._core = files.design.delivered_core()

    @cached_property
    def netlist(self) -> Netlist:
        """The core's file. Its cells' pins are known by the library that it was mapped to."""
        design, path = self._design, self._files.core_verilog
        assert path is not None and design.chip.core is not None
        made = design.core_dft.hardware if design.core_dft else design.chip.core.netlist()
        cells = {each.cell.name: each.cell for each in made.instances.values() if not each.cell.primitive}
        library = replace(made.library, cells={**made.library.cells, **cells})
        return read_netlist(path, liberty=library, top=made.name, keep_primitives=True)

    @cached_property
    def cell_models(self) -> str:
        """What follows the core's own module in its file."""
        assert self._files.core_verilog is not None
        return PREAMBLE + _END_OF_MODULE.split(read_text(self._files.core_verilog), maxsplit=1)[-1] + "\n"

    def core(self, fault: str | None = None) -> Core | None:
        """With a short delay after each flop, and perhaps a stuck-at fault.

        Where no core is delivered, it is the user's own.
        """
        if self._core is None or self._files.core_verilog is None:
            return self._core
        netlist = with_fault(self.netlist, fault) if fault else self.netlist
        parts = self.cell_models, simulated_verilog(netlist), missing_models(netlist, self._core.sources)
        return replace(self._core, verilog="".join(parts))

    def core_as_cells(self) -> Core | None:
        """The same, but the user's own core is synthesized, as it is when sequences are graded."""
        if self._core is None or self._files.core_verilog:
            return self.core()
        core = self._design.simulated_core()
        assert core is not None
        # They are worked into the cells, but the level above still sets them.
        parameters = "".join(f"  parameter {escape(name)} = 0;\n" for name in self._core.parameters)
        verilog = _END_OF_MODULE.sub(lambda end: parameters + end[0], core.verilog, count=1)
        return replace(core, verilog=verilog)

    def compile(self, top: str) -> None:
        """Raises unless Icarus takes all the files together, just as they are."""
        files, rest = self._files, ""
        core = self._core if files.generated or files.core_verilog else self.core_as_cells()
        if core and not files.generated:
            rest = missing_models(self.netlist, core.sources) if files.core_verilog else core.verilog
        sources = [path.absolute() for path in core.sources] if core else []
        folders = [*(core.include_dirs if core else ()), *(path.parent for path in sources)]
        options = ["-g2005", "-tnull", "-s", top, *(f"-I{Path(path).absolute()}" for path in folders)]
        options += [f"-D{name}={value}" for name, value in (core.defines if core else {}).items()]
        with tempfile.TemporaryDirectory(prefix="dftbench-cosim-") as scratch:
            paths = [*files.verilog, *sources]
            build(Path(scratch), paths, PREAMBLE + rest, options, "1ns/1ps", LONGEST_RUN_S)


def read_deck(path: Path, graded: Deck) -> Deck:
    """`graded` tells what a file cannot: the dialect, and which subcircuits count as one device."""
    deck = replace(Deck.load(path), mode=graded.mode, device_kinds=graded.device_kinds)
    if missing := {each.path for each in graded.devices} - {each.path for each in deck.devices}:
        raise InputError(f"lacks the element {min(missing)}", path)
    return deck


def read_bench(files: Deliverables, findings: AnalogFindings, name: str) -> Deck:
    """A block's bench. The files of its test bus and of its self-test must hold the same circuits."""
    design, result, paths = files.design, findings.blocks[name], files.blocks[name]
    deck = read_deck(paths.bench, result.deck)
    if paths.test_bus:
        bus = _bus_name(design, name)
        used = [each for module in MODULES if (each := f"{bus}_{module}") in deck.subcircuits]
        deck = _with_subcircuits(deck, paths.test_bus, {each: each for each in used})
    if paths.bist:
        deck = _with_subcircuits(deck, paths.bist, {f"{bist_prefix(name)}_circuitry": NAME})
    return deck


def _bus_name(design: VariantDesign, block: str) -> str:
    bus = design.chip.bus(design.variant, design.chip.blocks[block])
    assert bus is not None
    return bus.name


def _with_subcircuits(bench: Deck, path: Path, names: dict[str, str]) -> Deck:
    """`names` has, for subcircuits of the bench, their names in the file."""
    text = read_text(path)
    for in_bench, in_file in names.items():
        text = re.sub(rf"(?im)^(\.subckt\s+){re.escape(in_file)}(?!\S)", rf"\g<1>{in_bench}", text)
    taken: dict[str, Subcircuit] = {}
    try:
        defined = Deck.parse(text).subcircuits
        for in_bench, in_file in names.items():
            if in_bench not in defined:
                raise InputError(f"lacks the subcircuit {in_file}")
            taken[in_bench] = defined[in_bench]
        deck = replace(bench, subcircuits={**bench.subcircuits, **taken})
        rendered = deck.render()
    except InputError as error:
        raise InputError(error.cause, error.path or path, error.line) from None
    if rendered != bench.render():
        raise InputError(f"its circuits are not those in {Path(bench.path or '').name}", path)
    return deck
