"""The files of one variant: its hardware, its test programs and its fault lists."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from boundary_scan.analog.subcircuits import spice_library
from boundary_scan.generation.deliverables import Generated, generate
from dftbench.chip.design import VariantDesign
from dftbench.evaluation.analog import BlockResult
from dftbench.evaluation.digital import CoreResult
from dftcore.analog.defects.lists import COLUMNS, defect_row
from dftcore.digital.stil.writer import write_stil
from dftcore.digital.verilog.writer import write_verilog
from dftcore.files import refuse_overwrite, write_text
from dftcore.tables import write_table
from hdl.description.names import legal_name


def scan_pins(design: VariantDesign, core: CoreResult) -> tuple[dict[str, str | None], dict[str, int]]:
    """For scan through pins: the pin of each port of the core that has none of its name, and pins to hold."""
    pins: dict[str, str | None] = dict.fromkeys(core.reach.held)
    named = {**core.reach.pins, **{port: port for port in core.dft.added_pins}} if core.dft else {}
    if not design.variant.has_jtag:
        return pins | named, {}
    pins |= {bit: design.access.port_name(pin) for bit, pin in named.items()}
    return pins, {"tck": 0, "tms": 1, "tdi": 1} | (
        {"trst_n": 0} if "trst_n" in design.access.test_pins else {}
    )


class Deliverables:
    def __init__(self, design: VariantDesign, folder: Path) -> None:
        self.design, self.folder = design, folder
        self.generated: Generated | None = None
        self.files: list[Path] = []
        if design.variant.has_jtag:
            self.generated = made = generate(design.access, folder, design.inputs)
            own = [path for path in made.sources if path.is_relative_to(folder) and path not in design.inputs]
            self.files += [*own, made.bsdl, made.svf, made.sdc, made.testbench, made.pin_map]
            self.files += filter(None, [made.runbist_svf])

    def _new(self, name: str) -> Path:
        refuse_overwrite(self.folder / name, *self.design.inputs)
        self.files.append(self.folder / name)
        return self.folder / name

    def add_core(self, core: CoreResult) -> None:
        design, stem = self.design, legal_name(self.design.chip.name)
        core.result.write_faults(self._new("digital_faults.csv"))
        if core.dft is None:
            return
        if not self.generated:
            write_verilog(core.dft.netlist, self._new(f"{stem}_core.v"))
        if core.test is None:
            return
        period_ns = 1e9 / design.chip.table.tester.scan_clock
        if core.dft.tap:
            core.dft.tap.write_svf(self._new(f"{stem}_scan.svf"), design.access, core.test)
            off = core.dft.logic_bist.off if core.dft.logic_bist else {}
            write_stil(core.test, self._new(f"{stem}_core.stil"), hold=off, period_ns=period_ns)
        else:
            pins, hold = scan_pins(design, core)
            write_stil(core.test, self._new(f"{stem}.stil"), pins=pins, hold=hold, period_ns=period_ns)

    def add_blocks(self, blocks: Mapping[str, BlockResult]) -> None:
        chip = self.design.chip
        for name, result in blocks.items():
            block = chip.blocks[name]
            rows = (
                [*defect_row(each.defect), each.verdict, "; ".join(each.detected_by), each.note]
                for each in result.results
            )
            write_table(self._new(f"{name}_defects.csv"), [*COLUMNS, "verdict", "detected_by", "note"], rows)
            if bus := chip.bus(self.design.variant, block):
                write_text(
                    self._new(f"{name}_test_bus.cir"), spice_library(bus.switches, block.deck, bus.name)
                )
            if result.self_test:
                write_text(self._new(f"{name}_bist.cir"), result.self_test.test.spice())
            if bus or result.self_test:
                title = f"* dftbench, format 1: {name} in its bench, with its DFT idle\n"
                write_text(self._new(f"{name}_bench.cir"), title + result.deck.render())
