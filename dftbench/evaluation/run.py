"""The evaluation from chip.toml to the report."""

from __future__ import annotations

import os
import re
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

from dftbench.chip.design import build_design
from dftbench.chip.loading import load_chip
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.environment import versions
from dftbench.evaluation import costs
from dftbench.evaluation.analog.study import AnalogFindings, AnalogStudy
from dftbench.evaluation.analog.suggestions import Suggestion
from dftbench.evaluation.cache.keys import Keys
from dftbench.evaluation.cache.memo import Memo, file_digest
from dftbench.evaluation.cache.stages import Stages
from dftbench.evaluation.core_credit import credit_blocks
from dftbench.evaluation.deliverables import Deliverables
from dftbench.evaluation.dft_faults.study import study_dft
from dftbench.evaluation.digital import CoreResult, assess_core
from dftbench.evaluation.figures import VariantResult, build_report
from dftbench.evaluation.proof.pin_test import prove_pin_test
from dftbench.evaluation.proof.run import prove
from dftbench.evaluation.warnings import variant_warnings
from dftbench.report.model.report import Report
from dftbench.report.writing import REPORT_FILES, write_report
from dftcore.analog.simulation.simulator import Simulator
from dftcore.config import key_error
from dftcore.errors import InputError
from dftcore.files import refuse_overwrite
from dftcore.progress import Progress, silent
from dftcore.tools import require_program

CACHE = ".cache"


class EvaluationWork(TypedDict):
    """What one run had to do. It is no part of the report, which is the same whatever was cached."""

    computed: list[str]
    reused: list[str]
    analog_simulations: int


def evaluate(
    chip: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    proof: bool = True,
    suggest: bool = True,
    workers: int | None = None,
    progress: Progress = silent,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Compare the variants of chip.toml, write their files and the report below `out`, and return it.

    Without `proof`, the generated chips are not simulated. Without `suggest`, no next step is looked for.
    `scheduler` is the address of a `dask.distributed` scheduler, on which the analog simulations then run.
    """
    report, work = run_evaluation(
        chip, out, proof=proof, suggest=suggest, workers=workers, progress=progress, scheduler=scheduler
    )
    return {**report.to_json(), "work": work}


def run_evaluation(
    chip: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    proof: bool,
    suggest: bool,
    workers: int | None,
    progress: Progress,
    scheduler: str | None = None,
) -> tuple[Report, EvaluationWork]:
    loaded, out = load_chip(chip), Path(out).absolute()
    _check(loaded, out, proof)
    tools = versions()
    memo = Memo(out / CACHE, tools)
    with Simulator(workers, scheduler, store=out / CACHE / "analog.sqlite") as simulator:
        # A report of other inputs must not outlive an interrupted run.
        for name in REPORT_FILES:
            (out / name).unlink(missing_ok=True)
        evaluation = _Evaluation(loaded, Stages(memo, out, progress), simulator, workers)
        variants = [evaluation.variant(variant, proof) for variant in loaded.variants]
        suggestions = evaluation.suggestions if suggest else None
        report = build_report(evaluation.analog.chip, variants, evaluation.analog.sample, suggestions, tools)
    if proof and suggest:
        memo.forget_unused()
    progress("writing the report", 0, 0)
    write_report(report, out)
    return report, EvaluationWork(
        computed=memo.computed, reused=memo.reused, analog_simulations=simulator.simulated
    )


def _check(chip: Chip, out: Path, proof: bool) -> None:
    if not (chip.core or chip.blocks):
        hint = "Add a table [core] or [[analog]]; `dftbench generate` takes pins alone."
        raise InputError("the chip has nothing to test", chip.path, hint=hint)
    for key, part, table in (("digital", chip.core, "[core]"), ("analog", chip.blocks, "[[analog]]")):
        if not part and getattr(chip.table.goals, f"{key}_coverage") is not None:
            raise key_error(
                chip.path, ("goals", f"{key}_coverage"), f"the chip has no {table}", "Remove the goal."
            )
    for name in REPORT_FILES:
        refuse_overwrite(out / name, *chip.inputs)
    for program in ("iverilog", "vvp") if proof or chip.sequences else ():
        require_program(program)


def _folders(chip: Chip) -> dict[str, str]:
    folders: dict[str, str] = {}
    for number, variant in enumerate(chip.variants, 1):
        folder = re.sub(r"[^a-z0-9.]+", "-", variant.name.lower()).strip("-.") or "variant"
        while folder in (*folders.values(), *REPORT_FILES):
            folder += f"-{number}"
        folders[variant.name] = folder
    return folders


class _Evaluation:
    def __init__(self, chip: Chip, stages: Stages, simulator: Simulator, workers: int | None) -> None:
        self.chip, self.stages, self.simulator, self.workers = chip, stages, simulator, workers
        self._keys, self._folders = Keys(chip), _folders(chip)
        self.analog = AnalogStudy(chip, stages, simulator)
        self._findings: dict[str, AnalogFindings] = {}

    def _core(self, variant: VariantTable) -> CoreResult | None:
        if self.chip.core is None:
            return None
        assess = partial(assess_core, self.chip, variant, self.workers)
        return self.stages.get("core", variant.name, self._keys.core(variant), assess)

    def variant(self, variant: VariantTable, proof: bool) -> VariantResult:
        stages, keys, name = self.stages, self._keys, variant.name
        core = self._core(variant)
        findings = self._findings[name] = self.analog.assess(variant, core.dft if core else None)
        basis = keys.core(variant), findings.key
        if core and core.dft and core.dft.through == "pins" and self.chip.drive.voltage:
            core = stages.get(
                "core through blocks", name, basis, partial(credit_blocks, core, findings, self.simulator)
            )
        with stages.step(name, "files") as progress:
            progress("writing the files", 0, 0)
            design = build_design(findings.chip, variant, core.dft if core else None, progress)
            files = Deliverables(design, stages.out / self._folders[name])
            if core:
                files.add_core(core)
            files.add_blocks(findings, core)
        generated, test_logic, trials = files.generated, 0.0, None
        hardware = [file_digest(path) for path in (generated.verilog, generated.bsdl)] if generated else None
        if generated:
            area = partial(costs.test_logic_area, design, generated)
            test_logic = stages.get("area", name, (hardware, keys.library), area)
        dft = study_dft(files, core, findings, stages, (hardware, keys.core(variant)), self.simulator)
        pin_test = None
        if proof:
            inputs = {path.name: file_digest(path) for path in files.proven}, basis, keys.tester
            trials = stages.get("proof", name, inputs, partial(prove, files, core, findings, self.simulator))
            if dft:
                read = inputs, [file_digest(path) for path in (dft.stil, dft.switch_svf) if path]
                play = partial(prove_pin_test, files, dft, core.cells if core else 0)
                pin_test = stages.get("pin test", name, read, play)
        return VariantResult(
            design=design,
            core=core,
            analog=findings,
            dft=dft,
            areas=costs.areas(design, test_logic, core, findings.blocks),
            efforts=costs.efforts(design, core, findings, dft.logic if dft else None),
            trials=trials or [],
            pin_test=pin_test,
            files=[path.relative_to(stages.out) for path in files.files],
            warnings=list(variant_warnings(design, files, core, findings)),
        )

    def suggestions(self, variant: VariantTable) -> list[Suggestion]:
        return self.analog.suggestions(self._findings[variant.name])
