"""A variant's results as the plain data of report.json."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bist import BistResult
from dftbench.chip.block import AnalogBlock
from dftbench.chip.design import VariantDesign
from dftbench.evaluation.analog import BlockResult
from dftbench.evaluation.costs import Effort
from dftbench.evaluation.digital import CoreResult
from dftbench.evaluation.proof.run import ProofRun
from dftcore.analog.campaign.results import Coverage
from dftcore.digital.simulation.results import Status

MAX_DIGITAL_ESCAPES = 300
_CURVE_POINTS = 120
_WITHOUT_CELL = ("power", "test_point")


def variant_figures(
    design: VariantDesign,
    core: CoreResult | None,
    blocks: Mapping[str, BlockResult],
    areas: Mapping[str, float],
    efforts: Sequence[Effort],
) -> dict[str, Any]:
    chip = design.chip
    coverage = Coverage.of(each for block in blocks.values() for each in block.results)
    losses = [block.tester.yield_loss for block in blocks.values()]
    losses += [block.self_test.yield_loss for block in blocks.values() if block.self_test]
    margins = [shift.margin_used for block in blocks.values() for shift in block.shifts]
    return {
        "name": design.variant.name,
        "digital_coverage": core.result.counts().test_coverage if core else None,
        "analog_coverage": coverage.plain,
        "weighted_analog_coverage": coverage.weighted,
        "board_coverage": _board_coverage(design),
        "area": math.fsum(areas.values()),
        "extra_pins": len(design.extra_pins),
        "test_time": math.fsum(each.seconds for each in efforts),
        "data_bits": sum(each.bits for each in efforts),
        "yield_loss": None if None in losses else 1.0 - math.prod(1 - (loss or 0) for loss in losses),
        "normal_effect": None if None in margins else max(filter(None, margins), default=0.0),
        "areas": dict(areas),
        "pins": design.extra_pins,
        "efforts": [asdict(each) for each in efforts],
        "architecture": _architecture(design),
        "digital": _core_figures(design, core) if core else None,
        "analog": [_block_figures(chip.blocks[name], result) for name, result in blocks.items()],
    }


def proof_figures(trials: Sequence[ProofRun] | None, core: CoreResult | None) -> dict[str, Any]:
    """`passed` is None where nothing was simulated."""
    differences = core.differences if core else []
    passed = False if differences else all(trial.as_expected for trial in trials) if trials else None
    runs = [{**asdict(trial), "as_expected": trial.as_expected} for trial in trials or ()]
    return {"passed": passed, "core_differences": differences, "trials": runs}


def _board_coverage(design: VariantDesign) -> float | None:
    signals = [pin.name for pin in design.chip.access.pins if pin.kind not in _WITHOUT_CELL]
    with_cell = {cell.pin.name for cell in design.access.cells if cell.pin} if design.variant.has_jtag else ()
    return sum(name in with_cell for name in signals) / len(signals) if signals else None


def _architecture(design: VariantDesign) -> dict[str, Any]:
    chip, variant, access, dft = design.chip, design.variant, design.access, design.core_dft
    tap = {
        "idcode": None if access.idcode is None else f"{access.idcode:#010x}",
        "ir_length": access.ir_length,
        "instructions": list(access.instructions),
        "boundary_cells": len(access.cells),
    }
    blocks = [
        {
            "name": name,
            "pins": list(chip.pin_nets(block)),
            "abms": list(bus.sites) if (bus := chip.bus(variant, block)) else [],
            "bist": design.schemes[name].name if name in design.schemes else None,
        }
        for name, block in chip.blocks.items()
    ]
    return {
        "tap": tap if variant.has_jtag else None,
        "digital_pins": sum(not pin.has_abm and pin.kind != "power" for pin in chip.access.pins),
        "core": chip.core.module if chip.core else None,
        "chains": [len(chain.cells) for chain in dft.scan.scan.chains] if dft else [],
        "scan_access": "tap" if dft and dft.tap else "pins" if dft and dft.through == "pins" else None,
        "logic_bist": bool(dft and dft.logic_bist),
        "blocks": blocks,
    }


def _core_figures(design: VariantDesign, core: CoreResult) -> dict[str, Any]:
    assert design.chip.core is not None
    result, dft = core.result, core.dft
    missed = result.faults.collapsed[result.status[result.faults.collapsed] > Status.REDUNDANT]
    escapes = [
        {"instance": _instance_of(name := result.faults.name(fault)), "fault": name}
        | {"status": Status(result.status[fault]).name.lower()}
        for fault in missed[:MAX_DIGITAL_ESCAPES].tolist()
    ]
    curve = result.curve()
    counts = sorted(
        {round(each) for each in np.geomspace(1, len(curve), _CURVE_POINTS)} if len(curve) else ()
    )
    bist = dft.logic_bist.summary() if dft and dft.logic_bist else None
    return {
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


def _instance_of(fault: str) -> str:
    site = fault.rpartition("/")[0]
    return site.rpartition("/")[0] or site


def _block_figures(block: AnalogBlock, result: BlockResult) -> dict[str, Any]:
    coverage, tester = Coverage.of(result.results), result.tester
    first_catches = Counter(each.detected_by[0] for each in result.results if each.detected_by)
    measures = [
        {
            "name": measure.name,
            "test": setup.original.name,
            "route": str(setup.route),
            "value": tester.values[measure.name],
            "min": limit.low,
            "max": limit.high,
        }
        for setup in tester.program.setups
        for measure in setup.test.measures
        if (limit := tester.limits.get(measure.name))
    ]
    escapes = [
        {
            "instance": each.defect.device or each.defect.instance,
            "defect": each.defect.id,
            "kind": each.defect.kind,
        }
        | {"weight": each.defect.weight, "status": each.verdict, "note": each.note}
        for each in result.results
        if each.verdict != "detected"
    ]
    return {
        "name": block.name,
        "defects": {key: getattr(coverage, key) for key in ("total", "detected", "undetected", "unknown")},
        "coverage": coverage.plain,
        "weighted_coverage": coverage.weighted,
        "excluded": [{"defect": each.defect.id, "reason": each.reason} for each in block.defects.excluded],
        "measures": measures,
        "skipped": [{"name": name, "reason": reason} for name, reason in tester.program.skipped.items()],
        "curve": first_catches.most_common(),
        "tester_yield_loss": tester.yield_loss,
        "yield_samples": tester.good_chips.samples if tester.good_chips else 0,
        "bist": _bist_figures(result.self_test) if result.self_test else None,
        "shifts": [asdict(shift) for shift in result.shifts],
        "escapes": escapes,
    }


def _bist_figures(result: BistResult) -> dict[str, Any]:
    data = result.to_json()
    signatures = [
        entry
        | {"good": list(result.good_chips.values.get(entry["name"], ()))}
        | {"faulty": [each.values[entry["name"]] for each in result.results if entry["name"] in each.values]}
        for entry in data["signatures"]
    ]
    kept = ("scheme", "yield_loss", "yield", "clock", "cycles", "controls", "design", "notes")
    return {key: data[key] for key in kept} | {"adds": result.coverage.detected, "signatures": signatures}
