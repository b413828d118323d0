"""The size of a read-out in gates."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

from bist.analog.cosim.proof import chip_of
from bist.analog.selftest import SelfTest
from boundary_scan import generate
from dftcore.digital.reading import synthesize
from hdl.description.access import ChipAccess


def readout_gates(test: SelfTest) -> float:
    """What the read-out, its register and its instruction add to a TAP, in two-input NAND gates."""
    chip = chip_of(test)
    return _gates(chip) - _gates(replace(chip, instruments=()))


def _gates(chip: ChipAccess) -> float:
    with tempfile.TemporaryDirectory(prefix="dftbench-bist-") as folder:
        generated = generate(chip, Path(folder))
        return (
            synthesize(
                generated.logic_verilog.read_text(encoding="utf-8"), top=generated.logic_top
            ).gate_equivalents
            or 0.0
        )
