"""A design as test generation sees it."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dftcore.digital import bench
from dftcore.digital.circuit.model import Circuit
from dftcore.progress import Progress, silent

if TYPE_CHECKING:
    from dftcore.digital.cells.library import Library
    from dftcore.digital.netlist.model import Netlist
    from dftcore.digital.reading import Paths, Settings
    from dftcore.digital.scan.description import Scan
    from dftcore.digital.scan.patterns import ScanTest
    from dftcore.digital.simulation.results import TestResult


@dataclass(frozen=True)
class Design:
    circuit: Circuit
    netlist: Netlist | None = None
    """None for a `.bench` file."""
    scan: Scan | None = None
    """None if it has no scan chains: `circuit` then takes every flop as loadable and readable."""
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.circuit.warnings, *self.notes)

    def circuit_for(self, model: str) -> Circuit:
        """For transition faults a pattern may skip a clock pulse, and launch from the inputs alone."""
        if model != "transition" or self.scan is None:
            return self.circuit
        held = self.circuit.held.copy()
        held[[self.circuit.input_names.index(port) for port in self.scan.clocks]] = -1
        return replace(self.circuit, held=held)

    def scanned(self) -> tuple[Netlist, Scan]:
        if self.netlist is None or self.scan is None:
            from dftcore.digital.scan.tracing import no_chains

            raise no_chains(self.circuit.name, self.netlist.path if self.netlist else None)
        return self.netlist, self.scan

    def scan_test(self, result: TestResult) -> ScanTest:
        from dftcore.digital.scan.patterns import scan_test

        return scan_test(*self.scanned(), result)


def load_design(
    paths: Paths,
    *,
    liberty: Paths | Library | None = None,
    top: str | None = None,
    defines: Settings = None,
    parameters: Settings = None,
    black_boxes: Collection[str] = (),
    hold: Mapping[str, int] | None = None,
    scan_enable: Mapping[str, int] | None = None,
    progress: Progress = silent,
) -> Design:
    """Read `.bench` or Verilog, and trace its scan chains if it has any. `hold` fixes inputs in test."""
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if len(files) == 1 and bench.is_bench(files[0]):
        return Design(bench.load(files[0]).constrained(hold))
    from dftcore.digital.netlist.lowering import lower
    from dftcore.digital.reading import read_netlist
    from dftcore.digital.scan.tracing import trace_scan

    netlist = read_netlist(
        files,
        liberty=liberty,
        top=top,
        defines=defines,
        parameters=parameters,
        black_boxes=black_boxes,
        keep_primitives=True,
        progress=progress,
    )
    scan = trace_scan(netlist, scan_enable=scan_enable, hold=hold)
    if scan is None:
        note = "no scan chains were found: every flop is taken as scanned, and clock pins carry no faults"
        return Design(lower(netlist, hold), netlist, None, (note,) if netlist.flops else ())
    from dftcore.digital.scan.model import scan_circuit
    from dftcore.digital.scan.rules import check_rules, digest

    progress("modelling scan", 0, 0)
    return Design(scan_circuit(netlist, scan), netlist, scan, tuple(digest(check_rules(netlist, scan))))
