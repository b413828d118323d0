"""A self-test as hardware: its Verilog behind a TAP in Icarus, coupled to ngspice."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

from bist.analog.selftest import SelfTest, Verdict
from boundary_scan import generate
from dftcore.analog import Defect
from dftcore.cosim import run_tests
from dftcore.progress import Progress, silent
from hdl.description.access import ChipAccess
from hdl.description.pins import Pin


def chip_of(test: SelfTest) -> ChipAccess:
    """The smallest chip that holds the read-out. A boundary register needs a pin."""
    pins = [Pin("spare", "input")]
    tck_hz = max(test.setup.clock, ChipAccess.tck_hz)
    return ChipAccess("selftest", pins, instruments=[test.instrument()], optional=(), tck_hz=tck_hz)


def cosimulate(
    test: SelfTest, defects: Sequence[Defect | None] = (None,), progress: Progress = silent
) -> list[Verdict | None]:
    """The verdict through the JTAG pins with each defect, None being the good block.

    A verdict is None where ngspice gave no answer.
    """
    with tempfile.TemporaryDirectory(prefix="dftbench-bist-") as folder:
        chip = generate(chip_of(test), Path(folder))
        inputs = {"test": test, "defects": list(defects), "bsdl": chip.bsdl}
        result = run_tests(
            "bist.analog.cosim.testbench", chip.sources, top=chip.top, inputs=inputs, progress=progress
        )
    result.check()
    return list(result.outputs["verdicts"])
