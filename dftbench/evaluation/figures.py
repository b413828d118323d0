"""The one place where an evaluation's results become its report."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from dftbench.chip.design import VariantDesign
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftbench.evaluation import decision
from dftbench.evaluation.analog.figures import block_figures, connection_figures
from dftbench.evaluation.analog.sample import DefectSample
from dftbench.evaluation.analog.spreads import generic_spreads
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.suggestions import Suggestion
from dftbench.evaluation.assumptions import assumptions
from dftbench.evaluation.costs import Effort
from dftbench.evaluation.dft_faults.study import DftFindings
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.proof.sequence import ProofRun, StepResult
from dftbench.report.model.architecture import Architecture, BlockAccessFigures, TapFigures
from dftbench.report.model.dft import DftFigures
from dftbench.report.model.digital import CoreFigures, FaultEscapeEntry
from dftbench.report.model.proof import ProofFigures, ProofStepEntry, TrialEntry
from dftbench.report.model.report import FORMAT, Report, SuggestionEntry, SuggestionFigures
from dftbench.report.model.variant import EffortEntry, VariantFigures
from dftcore.analog.campaign.results import Coverage
from dftcore.digital.simulation.results import Status

MAX_DIGITAL_ESCAPES = 300
_CURVE_POINTS = 120
_WITHOUT_CELL = ("power", "test_point")


@dataclass(frozen=True)
class VariantResult:
    design: VariantDesign
    core: CoreResult | None
    analog: AnalogFindings
    dft: DftFindings | None
    areas: Mapping[str, float]
    efforts: Sequence[Effort]
    trials: Sequence[ProofRun]
    """Empty where nothing was simulated."""
    pin_test: StepResult | None
    files: Sequence[Path]
    """Relative to the folder of the report."""
    warnings: Sequence[str]


def build_report(
    chip: Chip,
    results: Sequence[VariantResult],
    sample: DefectSample,
    suggest: Callable[[VariantTable], Sequence[Suggestion]] | None,
    versions: Mapping[str, str],
) -> Report:
    """`suggest` is called once, on the variant that the comparison singles out."""
    goals = chip.table.goals
    unranked = [_variant_figures(result, sample) for result in results]
    places = {each.name: place for place, each in enumerate(decision.ranked(unranked, goals), 1)}
    variants = [
        each.model_copy(
            update={
                "pareto": decision.is_on_front(each, unranked),
                "missed_goals": decision.missed_goals(each, goals),
                "rank": places[each.name],
            }
        )
        for each in unranked
    ]
    best, reason = decision.recommend(variants, goals)
    focus = min(places, key=places.__getitem__)
    steps = _suggestion_entries(sample, suggest(chip.variant(focus))) if suggest else None
    return Report(
        format=FORMAT,
        chip=chip.name,
        passed=best is not None and all(each.proof.passed is not False for each in variants),
        recommended=best.name if best else None,
        reason=reason,
        cheapest=decision.cheapest(variants, goals).name,
        goals=decision.stated_goals(goals),
        variants=variants,
        suggestions=SuggestionFigures(variant=focus, steps=steps),
        assumptions=list(assumptions(chip)),
        seed=chip.table.seed,
        versions=dict(versions),
    )


def _suggestion_entries(sample: DefectSample, found: Sequence[Suggestion]) -> list[SuggestionEntry]:
    ranked = sorted(found, key=lambda each: -len(each.detected))
    return [
        SuggestionEntry(**asdict(each), gain=sample.share(each.block, len(each.detected))) for each in ranked
    ]


def _variant_figures(result: VariantResult, sample: DefectSample) -> VariantFigures:
    """`pareto`, `missed_goals` and `rank` are left for `build_report`, which has all the variants."""
    design, core, blocks = result.design, result.core, result.analog.blocks
    coverage = Coverage.of(each for block in blocks.values() for each in block.results)
    estimate = sample.estimate({name: block.results for name, block in blocks.items()})
    is_sampled = estimate.interval is not None
    good_chips, generic = result.analog.good_chips, generic_spreads(result.analog)
    margins = [shift.margin_used for block in blocks.values() for shift in block.shifts]
    digital = _core_figures(design, core) if core else None
    analog = [block_figures(name, result.analog, sample, generic) for name in blocks]
    area = math.fsum(result.areas.values())
    without_dft = math.fsum(
        [digital.core_area if digital else 0, *(each.estimated_area or 0 for each in analog)]
    )
    dft = result.dft.figures() if result.dft else None
    return VariantFigures(
        name=design.variant.name,
        digital_coverage=core.result.counts().test_coverage if core else None,
        chip_digital_coverage=_chip_digital_coverage(core, dft),
        analog_coverage=estimate.coverage,
        chip_analog_coverage=_chip_analog_coverage(estimate.coverage, sum(sample.universe.values()), dft),
        weighted_analog_coverage=None if is_sampled else coverage.weighted,
        analog_coverage_interval=estimate.interval,
        analog_sampled=sample.size if is_sampled else None,
        corner_coverage=_corner_coverage(result.analog, sample),
        board_coverage=_board_coverage(design),
        area=area,
        area_overhead=area / without_dft if without_dft else None,
        extra_pins=len(design.extra_pins),
        test_time=math.fsum(each.seconds for each in result.efforts),
        data_bits=sum(each.bits for each in result.efforts),
        yield_loss=good_chips.loss if good_chips else None,
        yield_loss_bound=good_chips.interval[1] if good_chips else None,
        yield_samples=good_chips.samples if good_chips else None,
        breaks_spec=result.analog.broken,
        generic_spreads=[str(each) for each in generic],
        rests_on_generic=sorted({key for each in generic for key in each.figures}),
        normal_effect=None if None in margins else max(filter(None, margins), default=0.0),
        areas=dict(result.areas),
        pins=design.extra_pins,
        efforts=[EffortEntry(**asdict(each)) for each in result.efforts],
        architecture=_architecture(design, result.analog),
        digital=digital,
        analog=analog,
        dft=dft,
        proof=_proof_figures(result.trials, core, result.pin_test),
        files=[path.as_posix() for path in result.files],
        warnings=list(result.warnings),
        pareto=False,
        missed_goals=[],
    )


def _corner_coverage(findings: AnalogFindings, sample: DefectSample) -> float | None:
    if not findings.chip.has_corners:
        return None
    held = {
        name: [
            each if each.defect.id in block.robust else replace(each, verdict="undetected")
            for each in block.results
        ]
        for name, block in findings.blocks.items()
    }
    return sample.estimate(held).coverage


def _chip_digital_coverage(core: CoreResult | None, dft: DftFigures | None) -> float | None:
    detected, total = (dft.logic.detected, dft.logic.total) if dft else (0, 0)
    if core:
        counts = core.result.counts()
        detected, total = detected + counts.detected, total + counts.total - counts.redundant
    return detected / total if total else None


def _chip_analog_coverage(of_blocks: float | None, defects: int, dft: DftFigures | None) -> float | None:
    if of_blocks is None or not (dft and dft.analog):
        return of_blocks
    detected = of_blocks * defects + sum(each.detected for each in dft.analog)
    return detected / (defects + sum(each.total for each in dft.analog))


def _proof_figures(
    trials: Sequence[ProofRun], core: CoreResult | None, pin_test: StepResult | None
) -> ProofFigures:
    differences = core.differences if core else []
    has_failed = differences or (pin_test and pin_test.passed is False)
    passed = False if has_failed else all(trial.as_expected for trial in trials) if trials else None
    runs = [TrialEntry(**asdict(trial), as_expected=trial.as_expected) for trial in trials]
    step = ProofStepEntry(**asdict(pin_test)) if pin_test else None
    return ProofFigures(passed=passed, core_differences=differences, trials=runs, pin_test=step)


def _board_coverage(design: VariantDesign) -> float | None:
    signals = [pin.name for pin in design.chip.access.pins if pin.kind not in _WITHOUT_CELL]
    with_cell = {cell.pin.name for cell in design.access.cells if cell.pin} if design.variant.has_jtag else ()
    return sum(name in with_cell for name in signals) / len(signals) if signals else None


def _architecture(design: VariantDesign, findings: AnalogFindings) -> Architecture:
    chip, variant, access, dft = design.chip, design.variant, design.access, design.core_dft
    tap = TapFigures(
        idcode=None if access.idcode is None else f"{access.idcode:#010x}",
        ir_length=access.ir_length,
        instructions=list(access.instructions),
        boundary_cells=len(access.cells),
    )
    blocks = [
        BlockAccessFigures(
            name=name,
            pins=list(chip.pin_nets(block)),
            abms=list(chip.abm_nets(variant, block)),
            bist=design.schemes[name].name if name in design.schemes else None,
        )
        for name, block in chip.blocks.items()
    ]
    return Architecture(
        tap=tap if variant.has_jtag else None,
        digital_pins=sum(not pin.has_abm and pin.kind != "power" for pin in chip.access.pins),
        core=chip.core.module if chip.core else None,
        chains=[len(chain.cells) for chain in dft.scan.scan.chains] if dft else [],
        scan_access="tap" if dft and dft.tap else "pins" if dft and dft.through == "pins" else None,
        logic_bist=bool(dft and dft.logic_bist),
        blocks=blocks,
        connections=connection_figures(findings, dft is not None),
    )


def _core_figures(design: VariantDesign, core: CoreResult) -> CoreFigures:
    assert design.chip.core is not None
    result, dft = core.result, core.dft
    missed = result.faults.collapsed[result.status[result.faults.collapsed] > Status.REDUNDANT]
    escapes = [
        FaultEscapeEntry(
            instance=_instance_of(name := result.faults.name(fault)),
            fault=name,
            status=Status(result.status[fault]).name.lower(),
        )
        for fault in missed[:MAX_DIGITAL_ESCAPES].tolist()
    ]
    curve = result.curve()
    counts = sorted(
        {round(each) for each in np.geomspace(1, len(curve), _CURVE_POINTS)} if len(curve) else ()
    )
    bist = dft.logic_bist.summary() if dft and dft.logic_bist else None
    figures = {
        **result.summary(),
        "is_lower_bound": dft is None and core.flops > 0,
        "cells": core.cells,
        "flops": core.flops,
        "scan_flops": len(dft.scan.scan.cells) if dft else 0,
        "core_area": design.chip.core.in_square_microns(core.area),
        "logic_bist": bist and {key: value for key, value in bist.items() if key not in ("format", "curve")},
        "violations": [entry.summary() for entry in dft.scan.violations] if dft else [],
        "curve": [[count, float(curve[count - 1])] for count in counts],
        "escape_count": len(missed),
        "escapes": escapes,
    }
    return CoreFigures.model_validate(figures)


def _instance_of(fault: str) -> str:
    site = fault.rpartition("/")[0]
    return site.rpartition("/")[0] or site
