"""The evaluation from chip.toml to the report."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

from dftbench.chip.design import VariantDesign, build_design
from dftbench.chip.model import Chip, load_chip
from dftbench.chip.tables import VariantTable
from dftbench.environment import versions
from dftbench.evaluation import costs
from dftbench.evaluation.analog import BlockResult, BlockStudy
from dftbench.evaluation.cache.keys import Keys
from dftbench.evaluation.cache.memo import Memo, file_digest
from dftbench.evaluation.deliverables import Deliverables
from dftbench.evaluation.digital import CoreResult, assess_core
from dftbench.evaluation.figures import VariantResult, build_report
from dftbench.evaluation.proof.run import prove
from dftbench.evaluation.suggestions import Suggestion, suggest_next
from dftbench.report.model.report import Report
from dftbench.report.writing import REPORT_FILES, write_report
from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.simulation.simulator import Simulator
from dftcore.config import key_error
from dftcore.errors import InputError
from dftcore.files import refuse_overwrite
from dftcore.progress import Progress, silent
from dftcore.tools import require_program

CACHE = ".cache"
_SHOWN_PORTS = 8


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
) -> dict[str, Any]:
    """Compare the variants of chip.toml, write their files and the report below `out`, and return it.

    Without `proof`, the generated chips are not simulated. Without `suggest`, no next step is looked for.
    """
    report, work = run_evaluation(chip, out, proof=proof, suggest=suggest, workers=workers, progress=progress)
    return {**report.to_json(), "work": work}


def run_evaluation(
    chip: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    proof: bool,
    suggest: bool,
    workers: int | None,
    progress: Progress,
) -> tuple[Report, EvaluationWork]:
    loaded, out = load_chip(chip), Path(out).absolute()
    _check(loaded, out, proof)
    tools = versions()
    memo = Memo(out / CACHE, tools)
    with Simulator(workers, store=out / CACHE / "analog.sqlite") as simulator:
        # A report of other inputs must not outlive an interrupted run.
        for name in REPORT_FILES:
            (out / name).unlink(missing_ok=True)
        evaluation = _Evaluation(loaded, out, memo, simulator, workers, progress)
        variants = [evaluation.variant(variant, proof) for variant in loaded.variants]
        report = build_report(loaded, variants, evaluation.suggestions if suggest else None, tools)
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
    for program in ("iverilog", "vvp") if proof else ():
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
    def __init__(
        self, chip: Chip, out: Path, memo: Memo, simulator: Simulator, workers: int | None, progress: Progress
    ) -> None:
        self.chip, self.out, self.memo, self.simulator, self.workers = chip, out, memo, simulator, workers
        self._progress, self._keys, self._folders = progress, Keys(chip), _folders(chip)
        # First of all, since a block that fails its own tests should not cost the user a long wait.
        self._baselines: dict[str, Baseline] = {
            name: self._study(name, name).baseline() for name in chip.blocks
        }

    def _labelled(self, label: str) -> Progress:
        return lambda stage, done, total: self._progress(f"{label}: {stage}", done, total)

    def _study(self, block: str, label: str) -> BlockStudy:
        return BlockStudy(self.chip, self.chip.blocks[block], self.simulator, self._labelled(label))

    def _core(self, variant: VariantTable) -> CoreResult | None:
        if self.chip.core is None:
            return None
        progress = self._labelled(variant.name)
        return self.memo.get(
            "core", self._keys.core(variant), lambda: assess_core(self.chip, variant, self.workers, progress)
        )

    def _block(self, variant: VariantTable, name: str) -> BlockResult:
        def assess() -> BlockResult:
            block, scheme = self.chip.blocks[name], variant.bist.get(name)
            prepared = block.scheme(scheme, self.chip.deck(variant, block)) if scheme else None
            return self._study(name, f"{variant.name}: {name}").assess(
                variant, prepared, self._baselines[name]
            )

        return self.memo.get("block", self._keys.block(variant, name), assess)

    def variant(self, variant: VariantTable, proof: bool) -> VariantResult:
        progress, keys = self._labelled(variant.name), self._keys
        core = self._core(variant)
        blocks = {name: self._block(variant, name) for name in self.chip.blocks}
        progress("writing the files", 0, 0)
        design = build_design(self.chip, variant, core.dft if core else None, progress)
        files = Deliverables(design, self.out / self._folders[variant.name])
        if core:
            files.add_core(core)
        files.add_blocks(blocks)
        generated, test_logic, trials = files.generated, 0.0, None
        hardware = [file_digest(path) for path in (generated.verilog, generated.bsdl)] if generated else None
        if generated:
            test_logic = self.memo.get(
                "area", (hardware, keys.library), lambda: costs.test_logic_area(design, generated, progress)
            )
        if proof:
            inputs = hardware, keys.core(variant), [keys.block(variant, name) for name in blocks], keys.tester
            trials = self.memo.get(
                "proof", inputs, lambda: prove(design, generated, core, blocks, self.simulator, progress)
            )
        return VariantResult(
            design=design,
            core=core,
            blocks=blocks,
            areas=costs.areas(design, test_logic, core, blocks),
            efforts=costs.efforts(design, core, blocks),
            trials=trials or [],
            files=[path.relative_to(self.out) for path in files.files],
            warnings=_warnings(design, files, core, blocks),
        )

    def suggestions(self, variant: VariantTable) -> list[Suggestion]:
        return [each for name in self.chip.blocks for each in self._suggest(variant, name)]

    def _suggest(self, variant: VariantTable, name: str) -> list[Suggestion]:
        def find() -> list[Suggestion]:
            study, result = self._study(name, f"next steps for {name}"), self._block(variant, name)
            return suggest_next(study, variant, result, self._baselines[name])

        inputs = self._keys.block(variant, name), self._keys.self_tests(name)
        return self.memo.get("suggestions", inputs, find)


def _warnings(
    design: VariantDesign, files: Deliverables, core: CoreResult | None, blocks: Mapping[str, BlockResult]
) -> list[str]:
    warnings = [*design.warnings, *(files.generated.warnings if files.generated else ())]
    if core and core.dft and core.dft.through == "pins" and (ports := core.reach.left_out):
        shown = ", ".join(ports[:_SHOWN_PORTS]) + ", ..." * (len(ports) > _SHOWN_PORTS)
        warnings.append(f'Scan through pins leaves out {shown}; scan_access = "tap" reaches every port.')
    for name, block in blocks.items():
        notes = block.self_test.test.notes if block.self_test else ()
        warnings += [f"{name}: {text}" for text in (*block.tester.warnings, *notes)]
    return warnings
