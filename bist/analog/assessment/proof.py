"""Checking a campaign's verdicts against the self-test as hardware."""

from __future__ import annotations

from dataclasses import dataclass

from bist.analog.assessment.result import BistResult
from bist.analog.cosim.proof import cosimulate
from bist.analog.selftest import Verdict
from dftcore.analog import DefectResult
from dftcore.progress import Progress, silent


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
