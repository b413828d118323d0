"""What a variant detects in the digital core."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from boundary_scan.scanned_core import without_inouts
from dftbench.chip.core import CoreDft, CorePins
from dftbench.chip.design import insert_core_dft
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.evaluation.analog.tester_access import RoutedTest
from dftcore.digital.atpg.generate import generate_tests
from dftcore.digital.interface.pads import padded_scan_test, with_pads
from dftcore.digital.scan.model import scan_circuit
from dftcore.digital.scan.patterns import Pad, ScanTest
from dftcore.digital.simulation.results import TestResult
from dftcore.progress import Progress


@dataclass(frozen=True, eq=False)
class HeldPatterns:
    """Scan patterns for which a block stands as in one of its tests, so that the core's inputs are known."""

    block: str
    setup: RoutedTest
    moves_block: bool
    """The core drives the block too."""
    test: ScanTest

    @property
    def name(self) -> str:
        return f"{self.block}: {self.setup.test.name}"


@dataclass(frozen=True, eq=False)
class CoreResult:
    dft: CoreDft | None
    result: TestResult
    """Of all the variant's digital tests together."""
    test: ScanTest | None
    """The scan patterns; with logic BIST, those that top it up."""
    reach: CorePins
    area: float
    """Of the core without DFT, in the library's unit."""
    flops: int
    cells: int
    differences: list[str]
    """Where, with the DFT off, the core is not proved equal to the original."""
    held: Sequence[HeldPatterns] = ()


def assess_core(chip: Chip, variant: VariantTable, workers: int | None, progress: Progress) -> CoreResult:
    assert chip.core is not None
    netlist = chip.core.netlist(progress)
    reach, dft = CorePins.of(chip.access, netlist), insert_core_dft(chip, variant, workers, progress)
    if dft and dft.logic_bist:
        result, test = dft.logic_bist.combined, dft.logic_bist.top_up_test
    else:
        circuit = (
            scan_circuit(dft.netlist, dft.scan.scan) if dft else scan_circuit(netlist, None, held=reach.held)
        )
        pads: tuple[Pad, ...] = ()
        if not dft or dft.through == "pins":
            pads = reach.pads
            circuit = with_pads(circuit.constrained(mask=reach.masked), pads)
        else:
            circuit = without_inouts(circuit, dft.netlist)
        result = generate_tests(circuit, seed=chip.table.seed, progress=progress)
        test = padded_scan_test(dft.netlist, dft.scan.scan, result, pads) if dft else None
    progress("proving the core unchanged", 0, 0)
    differences = dft.differences() if dft else []
    return CoreResult(
        dft, result, test, reach, netlist.area, len(netlist.flops), len(netlist.instances), differences
    )
