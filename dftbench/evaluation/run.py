"""The evaluation from chip.toml to the report."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dftbench.chip.design import VariantDesign, build_design
from dftbench.chip.model import Chip, load_chip
from dftbench.chip.tables import VariantTable
from dftbench.environment import versions
from dftbench.evaluation import costs, decision
from dftbench.evaluation.analog import BlockResult, BlockStudy
from dftbench.evaluation.assumptions import assumptions
from dftbench.evaluation.cache.keys import Keys
from dftbench.evaluation.cache.memo import Memo, file_digest
from dftbench.evaluation.deliverables import Deliverables
from dftbench.evaluation.digital import CoreResult, assess_core
from dftbench.evaluation.figures import proof_figures, variant_figures
from dftbench.evaluation.proof.run import prove
from dftbench.evaluation.suggestions import suggest_next
from dftbench.report import FORMAT, REPORT_FILES, write_report
from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.simulation.simulator import Simulator
from dftcore.config import key_error
from dftcore.errors import InputError
from dftcore.files import plain, refuse_overwrite
from dftcore.progress import Progress, silent
from dftcore.tools import require_program

CACHE = ".cache"
_SHOWN_PORTS = 8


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
        goals = loaded.table.goals
        for figures in variants:
            figures["pareto"] = decision.is_on_front(figures, variants)
            figures["missed_goals"] = decision.missed_goals(figures, goals)
        best, reason = decision.recommend(variants, goals)
        improved = (best or decision.nearest(variants, goals))["name"]
        suggestions = evaluation.suggestions(loaded.variant(improved)) if suggest else None
    if proof and suggest:
        memo.forget_unused()
    report = {
        "format": FORMAT,
        "chip": loaded.name,
        "passed": best is not None and all(each["proof"]["passed"] is not False for each in variants),
        "recommended": best and best["name"],
        "reason": reason,
        "goals": decision.stated_goals(goals),
        "variants": variants,
        "suggestions": {"variant": improved, "steps": suggestions},
        "assumptions": list(assumptions(loaded)),
        "seed": loaded.table.seed,
        "versions": tools,
    }
    progress("writing the report", 0, 0)
    write_report(plain(report), out)
    work = {"computed": memo.computed, "reused": memo.reused, "analog_simulations": simulator.simulated}
    return dict(plain(report), work=work)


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

    def variant(self, variant: VariantTable, proof: bool) -> dict[str, Any]:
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
        areas, efforts = costs.areas(design, test_logic, core, blocks), costs.efforts(design, core, blocks)
        return variant_figures(design, core, blocks, areas, efforts) | {
            "proof": proof_figures(trials, core),
            "files": [path.relative_to(self.out).as_posix() for path in files.files],
            "warnings": _warnings(design, files, core, blocks),
        }

    def suggestions(self, variant: VariantTable) -> list[dict[str, Any]]:
        defects = sum(len(block.defects.defects) for block in self.chip.blocks.values())
        found = [each for name in self.chip.blocks for each in self._suggest(variant, name)]
        ranked = sorted(found, key=lambda each: -len(each["detected"]))
        return [each | {"gain": len(each["detected"]) / defects} for each in ranked]

    def _suggest(self, variant: VariantTable, name: str) -> list[dict[str, Any]]:
        def find() -> list[dict[str, Any]]:
            study, result = self._study(name, f"next steps for {name}"), self._block(variant, name)
            return list(map(asdict, suggest_next(study, variant, result, self._baselines[name])))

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
