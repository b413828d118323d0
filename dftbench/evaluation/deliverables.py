"""The files of one variant: its hardware, its test programs and its fault lists."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from boundary_scan.analog.subcircuits import spice_library
from boundary_scan.generation.deliverables import Generated, generate
from dftbench.chip.design import VariantDesign
from dftbench.chip.top.level import TopLevel, top_level
from dftbench.evaluation.analog.block import BlockResult
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.program_file import tester_program
from dftbench.evaluation.sequences.circuit import SequenceCircuit
from dftcore.analog.deck.deck import Deck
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


@dataclass(frozen=True)
class BlockFiles:
    bench: Path
    test_bus: Path | None
    bist: Path | None


class Deliverables:
    """Writes the files, and keeps their paths for the proof."""

    top: TopLevel

    def __init__(self, design: VariantDesign, folder: Path) -> None:
        self.design, self.folder = design, folder
        self.generated: Generated | None = None
        self.files: list[Path] = []
        self.has_loose_ports = False
        self.core_verilog: Path | None = None
        self.black_boxes: Path | None = None
        self.stil: Path | None = None
        self.scan_svf: Path | None = None
        self.program: Path | None = None
        self.blocks: dict[str, BlockFiles] = {}
        self.sequences: dict[str, Path] = {}
        self.held: dict[str, Path] = {}
        if design.variant.has_jtag:
            self.generated = made = generate(design.access, folder, design.inputs)
            own = [path for path in made.sources if path.is_relative_to(folder) and path not in design.inputs]
            self.files += [*own, made.bsdl, made.svf, made.sdc, made.testbench, made.pin_map]
            self.files += filter(None, [made.runbist_svf])
            if design.access.core and design.access.core.verilog:
                self.core_verilog = made.sources[-1]

    @property
    def verilog(self) -> list[Path]:
        """The whole chip, but for the user's own files."""
        test_logic = self.generated.verilog if self.generated else None
        return [path for path in (self.top_level, self.black_boxes, test_logic, self.core_verilog) if path]

    @property
    def proven(self) -> list[Path]:
        """All that the proof reads."""
        made = self.generated
        paths = [*self.verilog, *((made.bsdl, made.svf, made.runbist_svf) if made else ())]
        paths += [self.stil, self.scan_svf, self.program, *self.held.values(), *self.sequences.values()]
        paths += [path for each in self.blocks.values() for path in (each.bench, each.test_bus, each.bist)]
        return [path for path in paths if path]

    def _new(self, name: str) -> Path:
        refuse_overwrite(self.folder / name, *self.design.inputs)
        self.files.append(self.folder / name)
        return self.folder / name

    def add_text(self, name: str, text: str) -> Path:
        return write_text(self._new(name), text)

    def add_table(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        write_table(self._new(name), columns, rows)

    def add_core(self, core: CoreResult) -> None:
        design, stem = self.design, legal_name(self.design.chip.name)
        core.result.write_faults(self._new("digital_faults.csv"))
        if core.dft is None:
            return
        if not self.generated:
            self.core_verilog = write_verilog(core.dft.hardware, self._new(f"{stem}_core.v"))
        if core.test is None:
            return
        if core.dft.tap:
            period_ns = 1e9 / design.chip.table.tester.scan_clock
            self.scan_svf, self.stil = self._new(f"{stem}_scan.svf"), self._new(f"{stem}_core.stil")
            core.dft.tap.write_svf(self.scan_svf, design.access, core.test)
            off = core.dft.logic_bist.off if core.dft.logic_bist else {}
            write_stil(core.test, self.stil, hold=off, period_ns=period_ns)
        else:
            self.stil = self._write_on_pins(core.test, f"{stem}.stil", core)

    def _write_on_pins(self, test: ScanTest, name: str, core: CoreResult) -> Path:
        pins, hold = scan_pins(self.design, core)
        path, period_ns = self._new(name), 1e9 / self.design.chip.table.tester.scan_clock
        write_stil(test, path, pins=pins, hold=hold, period_ns=period_ns)
        return path

    @property
    def top_level(self) -> Path:
        return self.folder / f"{legal_name(self.design.chip.name)}_top.v"

    def add_blocks(self, findings: AnalogFindings, core: CoreResult | None) -> None:
        """Their defects and their DFT, the tests through the core, and the top level around it all."""
        design, stem = self.design, legal_name(self.design.chip.name)
        self._add_block_files(findings.blocks)
        ports = self.generated.ports if self.generated else ()
        top = self.top = top_level(design, design.delivered_core(), ports, findings.self_tests)
        write_text(self._new(self.top_level.name), top.text)
        self.has_loose_ports = bool(top.loose)
        if findings.blocks or design.access.abms:
            self.black_boxes = write_text(self._new(f"{stem}_black_boxes.v"), top.black_boxes)
        for number, sequence in enumerate(design.chip.sequences, 1):
            deck = SequenceCircuit.of(design.chip, design.variant, sequence).deck
            title = f"the blocks in sequence {number}, without what the core drives"
            self.sequences[sequence.name] = self._write_deck(f"{stem}_sequence_{number}.cir", title, deck)
        if core is None:
            return
        held = {each.name: f"{stem}_held_{number}.stil" for number, each in enumerate(core.held, 1)}
        for each in core.held:
            self.held[each.name] = self._write_on_pins(each.test, held[each.name], core)
        if program := tester_program(findings, core, held):
            self.program = write_json(self._new(f"{stem}_analog_tests.json"), program)

    def _add_block_files(self, blocks: Mapping[str, BlockResult]) -> None:
        chip = self.design.chip
        for name, result in blocks.items():
            block = chip.blocks[name]
            rows = (
                [*defect_row(each.defect), each.verdict, "; ".join(each.detected_by), each.note]
                for each in result.results
            )
            write_table(self._new(f"{name}_defects.csv"), [*COLUMNS, "verdict", "detected_by", "note"], rows)
            test_bus = self_test = None
            if chip.abm_nets(self.design.variant, block) and (bus := chip.bus(self.design.variant, block)):
                library = spice_library(bus.switches, block.deck, bus.name)
                test_bus = write_text(self._new(f"{name}_test_bus.cir"), library)
            if result.self_test:
                self_test = write_text(self._new(f"{name}_bist.cir"), result.self_test.test.spice())
            if test_bus or self_test or chip.drive.voltage:
                title = f"{name} in its bench, with its DFT idle"
                bench = self._write_deck(f"{name}_bench.cir", title, result.deck)
                self.blocks[name] = BlockFiles(bench, test_bus, self_test)

    def _write_deck(self, name: str, title: str, deck: Deck) -> Path:
        return write_text(self._new(name), f"* dftbench, format 1: {title}\n{deck.render()}")
