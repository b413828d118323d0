"""The DFT's own tests in one variant: their stages, their files and their figures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bist import BistResult, Scheme
from bist.analog.assessment.judge import SelfTestJudge
from bist.analog.assessment.own_defects import own_defects
from bist.analog.lab import Lab
from boundary_scan.svf import SvfWriter
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.cache.stages import Stages
from dftbench.evaluation.deliverables import Deliverables
from dftbench.evaluation.dft_faults.grading import PIN_TEST, LogicGrade, grade_test_logic
from dftbench.evaluation.dft_faults.switch_network import MEASURES
from dftbench.evaluation.dft_faults.switch_test import SwitchTest
from dftbench.evaluation.digital import CoreResult
from dftbench.report.model.dft import DftDefectFigures, DftFigures, LogicFigures
from dftcore.analog.campaign.campaign import Campaign
from dftcore.analog.simulation.simulator import Simulator
from dftcore.progress import Progress


@dataclass(frozen=True)
class DftFindings:
    logic: LogicGrade
    defects: Mapping[str, Mapping[str, str]]
    """For the switches and for each block's BIST circuitry: the verdict on each defect."""
    stil: Path
    switch_svf: Path | None

    def figures(self) -> DftFigures:
        logic = self.logic
        parts = [
            DftDefectFigures(
                name=name,
                total=len(verdicts),
                detected=sum(each == "detected" for each in verdicts.values()),
                unknown=sum(each == "unknown" for each in verdicts.values()),
                escapes=[defect for defect, each in verdicts.items() if each != "detected"],
            )
            for name, verdicts in self.defects.items()
        ]
        graded = LogicFigures(
            total=len(logic.verdicts),
            detected=logic.detected,
            possibly_detected=len(logic.unknown),
            coverage=logic.detected / len(logic.verdicts),
            detected_by=dict(Counter(filter(None, logic.verdicts.values()))),
            left_out=list(logic.left_out),
        )
        return DftFigures(logic=graded, analog=parts)


def study_dft(
    files: Deliverables,
    core: CoreResult | None,
    analog: AnalogFindings,
    stages: Stages,
    inputs: object,
    simulator: Simulator,
) -> DftFindings | None:
    """None without a TAP. `inputs` is the key of the hardware and of the core, with their tests."""
    design, generated = files.design, files.generated
    if generated is None:
        return None
    table, label, top = design.chip.table, design.variant.name, generated.top
    self_tests = {name: block.self_test for name, block in analog.blocks.items() if block.self_test}
    of_self_tests = [(each.nominal, each.test.setup, each.test.windows) for each in self_tests.values()]
    key = inputs, of_self_tests, table.switches, table.tester.contacts_analog_pins, table.seed
    logic = stages.get(
        "test logic", label, key, partial(grade_test_logic, design, generated, core, self_tests)
    )
    text = logic.vectors.stil(f"The {PIN_TEST} of {top}", 1e9 / design.access.tck_hz)
    stil, svf = files.add_text(f"{top}_self_check.stil", text), None
    rows = (
        (fault, "detected" if by else "possibly detected" if fault in logic.unknown else "undetected", by)
        for fault, by in logic.verdicts.items()
    )
    files.add_table("test_logic_faults.csv", ("fault", "status", "detected_by"), rows)
    defects: dict[str, Mapping[str, str]] = {}
    if switches := logic.switches:
        svf = _write_switch_test(switches, files, f"{top}_switches")
        verdicts = {name: "detected" if found else "undetected" for name, found in switches.defects.items()}
        defects["analog switches"] = verdicts
    for name, result in self_tests.items():
        campaign = partial(_circuitry_verdicts, design.schemes[name], result, simulator)
        defects[f"BIST circuitry of {name}"] = stages.get(
            "BIST circuitry", label, (analog.key, name), campaign
        )
    return DftFindings(logic, defects, stil, svf)


def _write_switch_test(test: SwitchTest, files: Deliverables, stem: str) -> Path:
    writer = SvfWriter(f"Sets the analog switches for the readings in {stem}.csv")
    writer.extend(test.steps)
    rails = ("ground", "supply")
    rows = (
        (
            each.setting,
            *(rails[pull] for pull in each.pulls),
            f"{test.pull_ohms:g}",
            name,
            f"{low:.3f}",
            f"{high:.3f}",
        )
        for each in test.readings
        for name, (low, high) in zip(MEASURES, each.limits, strict=True)
    )
    columns = ("setting", "at1_pulled_to", "at2_pulled_to", "pull_ohms", "measure", "min_share", "max_share")
    files.add_table(f"{stem}.csv", columns, rows)
    return files.add_text(f"{stem}.svf", writer.text())


def _circuitry_verdicts(
    scheme: Scheme, result: BistResult, simulator: Simulator, progress: Progress
) -> dict[str, str]:
    judge = SelfTestJudge(Lab(scheme, simulator, progress), result.test)
    defects = own_defects(result.test, scheme.plan.defects)
    campaign = Campaign(judge, defects, progress, "defects in the test circuitry")
    return {each.defect.id: each.verdict for each in campaign.run()}
