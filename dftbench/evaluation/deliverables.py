"""The files of one variant: its hardware, its test programs and its fault lists."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from boundary_scan.analog.subcircuits import spice_library
from boundary_scan.generation.deliverables import Generated, generate
from dftbench.chip.design import VariantDesign
from dftbench.chip.top.level import top_level
from dftbench.evaluation.analog.block import BlockResult
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.program_file import tester_program
from dftcore.analog.defects.lists import COLUMNS, defect_row
from dftcore.digital.scan.patterns import ScanTest
from dftcore.digital.stil.writer import write_stil
from dftcore.digital.verilog.writer import write_verilog
from dftcore.files import refuse_overwrite, write_json, write_text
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
        self.has_loose_ports = False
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
            write_verilog(core.dft.hardware, self._new(f"{stem}_core.v"))
        if core.test is None:
            return
        if core.dft.tap:
            period_ns = 1e9 / design.chip.table.tester.scan_clock
            core.dft.tap.write_svf(self._new(f"{stem}_scan.svf"), design.access, core.test)
            off = core.dft.logic_bist.off if core.dft.logic_bist else {}
            write_stil(core.test, self._new(f"{stem}_core.stil"), hold=off, period_ns=period_ns)
        else:
            self._write_on_pins(core.test, f"{stem}.stil", core)

    def _write_on_pins(self, test: ScanTest, name: str, core: CoreResult) -> None:
        pins, hold = scan_pins(self.design, core)
        period_ns = 1e9 / self.design.chip.table.tester.scan_clock
        write_stil(test, self._new(name), pins=pins, hold=hold, period_ns=period_ns)

    @property
    def top_level(self) -> Path:
        return self.folder / f"{legal_name(self.design.chip.name)}_top.v"

    def add_blocks(self, findings: AnalogFindings, core: CoreResult | None) -> None:
        """Their defects and their DFT, the tests through the core, and the top level around it all."""
        design, stem = self.design, legal_name(self.design.chip.name)
        self._add_block_files(findings.blocks)
        ports = self.generated.ports if self.generated else ()
        top = top_level(design, design.delivered_core(), ports, findings.self_tests)
        write_text(self._new(self.top_level.name), top.text)
        self.has_loose_ports = bool(top.loose)
        if findings.blocks or design.access.abms:
            write_text(self._new(f"{stem}_black_boxes.v"), top.black_boxes)
        if core is None:
            return
        held = {each.name: f"{stem}_held_{number}.stil" for number, each in enumerate(core.held, 1)}
        for each in core.held:
            self._write_on_pins(each.test, held[each.name], core)
        if program := tester_program(findings, core, held):
            write_json(self._new(f"{stem}_analog_tests.json"), program)

    def _add_block_files(self, blocks: Mapping[str, BlockResult]) -> None:
        chip = self.design.chip
        for name, result in blocks.items():
            block = chip.blocks[name]
            rows = (
                [*defect_row(each.defect), each.verdict, "; ".join(each.detected_by), each.note]
                for each in result.results
            )
            write_table(self._new(f"{name}_defects.csv"), [*COLUMNS, "verdict", "detected_by", "note"], rows)
            if (
                bus := chip.bus(self.design.variant, block)
                if chip.abm_nets(self.design.variant, block)
                else None
            ):
                write_text(
                    self._new(f"{name}_test_bus.cir"), spice_library(bus.switches, block.deck, bus.name)
                )
            if result.self_test:
                write_text(self._new(f"{name}_bist.cir"), result.self_test.test.spice())
            if bus or result.self_test:
                title = f"* dftbench, format 1: {name} in its bench, with its DFT idle\n"
                write_text(self._new(f"{name}_bench.cir"), title + result.deck.render())
