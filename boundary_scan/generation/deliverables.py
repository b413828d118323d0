"""Writes everything that a chip's test access needs: Verilog, BSDL, SVF, SDC and a testbench."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from boundary_scan import bsdl
from boundary_scan.bsdl import extension
from boundary_scan.bsdl.writer import cautions, package_pins
from boundary_scan.generation.sdc import sdc_text
from boundary_scan.generation.starter_test import testbench_text
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.selfcheck import run_bist, self_check
from boundary_scan.protocol.steps import Step
from boundary_scan.sim.harness import harness_verilog
from boundary_scan.svf import SvfWriter
from dftcore.files import refuse_overwrite, write_text
from dftcore.tables import write_table
from dftcore.wording import first_few
from hdl.description.access import ChipAccess
from hdl.description.core import Port
from hdl.verilog.chip import chip_verilog

LOOSE_PORTS = "Ports of the core that are on no pin are ports of the top level"
_VERILOG_HEADER = """\
// Test access of {top}, in Verilog-2005. Written by dftbench, format 1.
// No register has an initial value: hold {resets} low at power-up.

"""


@dataclass(frozen=True)
class Generated:
    top: str
    verilog: Path
    """The top level and all the test logic."""
    sources: Sequence[Path]
    """All the Verilog of the chip, the core's included."""
    ports: Sequence[Port]
    bsdl: Path
    svf: Path
    runbist_svf: Path | None
    sdc: Path
    testbench: Path
    pin_map: Path
    warnings: Sequence[str]

    @property
    def logic_top(self) -> str:
        """The module of the test logic alone, with no three-state drivers: the one to synthesise."""
        return f"{self.top}_jtag"

    @property
    def logic_verilog(self) -> Path:
        """The file that holds `logic_top`."""
        return self.verilog


def _svf(title: str, steps: Iterable[Step]) -> str:
    writer = SvfWriter(title)
    writer.extend(steps)
    return writer.text()


def generate(access: ChipAccess, out: str | os.PathLike[str], inputs: Iterable[Path] = ()) -> Generated:
    """Write the chip's files to the folder `out`. None replaces a source of the core, or one of `inputs`."""
    out, top, core = Path(out).absolute(), access.top, access.core
    chip, described = chip_verilog(access), bsdl.dumps(access)
    # The programs come from the BSDL as it is read back, so that they test what other tools will be told.
    device = Device(bsdl.parse(described))
    header = _VERILOG_HEADER.format(top=top, resets=" or ".join(access.reset_ports))
    verilog, bench = out / f"{top}.v", out / "testbench" / f"{top}_bench.v"
    testbench, pin_map = bench.with_name(f"test_{top}.py"), out / f"{top}_pins.csv"
    texts = {
        verilog: f"{header}{chip.top}\n{chip.logic}",
        out / f"{top}.bsd": described,
        out / f"{top}.svf": _svf(f"Self-check of {top}", self_check(device)),
        out / f"{top}.sdc": sdc_text(access),
        bench: harness_verilog(device, top, chip.ports),
    }
    sources = [verilog, *(Path(source).absolute() for source in (core.sources if core else ()))]
    if core and core.verilog:
        sources.append(out / f"{top}_core.v")
        texts[sources[-1]] = core.verilog
    runbist = out / f"{top}_runbist.svf" if access.runbist else None
    if runbist:
        texts[runbist] = _svf(f"RUNBIST of {top}", run_bist(device))
    if f"use {extension.PACKAGE}." in described:
        texts[out / extension.PACKAGE] = extension.package_text()
    texts[testbench] = testbench_text(access, testbench, [*sources, bench])
    protected = [*inputs, *(core.sources if core else ())]
    for path in (*texts, pin_map):
        refuse_overwrite(path, *protected)
    for path, text in texts.items():
        write_text(path, text)
    write_table(pin_map, ("name", "port", "kind", "number", "cells"), _pin_rows(access))
    warnings = [text for text in cautions(access) if "placeholder" in text]
    if chip.loose:
        shown = first_few(chip.loose, 8)
        warnings.append(f"{LOOSE_PORTS}: {shown}.")
    paths = [out / f"{top}.{suffix}" for suffix in ("bsd", "svf", "sdc")]
    return Generated(
        top, verilog, sources, chip.ports, paths[0], paths[1], runbist, paths[2], testbench, pin_map, warnings
    )


def _pin_rows(access: ChipAccess) -> Iterable[tuple[str, ...]]:
    numbers = package_pins(access)[0]
    cells: dict[str, list[str]] = {}
    for cell in access.cells:
        cells.setdefault(cell.pin.name if cell.pin else "", []).append(str(cell.number))
    for port in access.test_pins:
        yield port, port, "test", " ".join(numbers[port]), ""
    for pin in access.pins:
        port = access.port_name(pin.name)
        yield pin.name, port, pin.kind, " ".join(numbers.get(port, ())), " ".join(cells.get(pin.name, ()))
