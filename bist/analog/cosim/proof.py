"""A self-test as hardware: its Verilog behind a TAP in Icarus, coupled to ngspice."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bist.analog.assessment.result import BistResult
from bist.analog.selftest import SelfTest, Verdict
from boundary_scan import generate
from dftcore.analog import Defect, DefectResult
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


@dataclass(frozen=True)
class VerdictPair:
    """One chip's verdict in ngspice alone and through JTAG; `defect` is None for the good one."""

    defect: str | None
    modelled_pass: bool
    verdict: Verdict | None

    @property
    def agrees(self) -> bool:
        return self.verdict is not None and self.verdict.passed == self.modelled_pass


def prove(result: BistResult, count: int = 2, progress: Progress = silent) -> list[VerdictPair]:
    """Co-simulate the good block and up to `count` detected and undetected defects, spread over the list."""
    chosen: list[DefectResult] = []
    for verdict in ("detected", "undetected"):
        alike = [each for each in result.results if each.verdict == verdict]
        taken = min(count, len(alike))
        chosen += [alike[(2 * number + 1) * len(alike) // (2 * taken)] for number in range(taken)]
    good, *verdicts = cosimulate(result.test, [None, *(each.defect for each in chosen)], progress)
    return [VerdictPair(None, True, good)] + [
        VerdictPair(each.defect.id, each.verdict == "undetected", verdict)
        for each, verdict in zip(chosen, verdicts, strict=True)
    ]
