"""The result of evaluating a self-test, and the files that hold it."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import cast

from bist.analog.assessment.mission_mode import MissionModeEffect
from bist.analog.assessment.summaries import BistSummary, DefectRow, SignatureSummary
from bist.analog.plan import Goals
from bist.analog.selftest import SelfTest
from bist.analog.simulation import analysis, line_sources
from bist.analog.wiring import with_sources
from dftcore.analog import Coverage, DefectResult
from dftcore.analog.campaign.report import STORE
from dftcore.analog.campaign.results import defect_counts
from dftcore.analog.variation import Yield
from dftcore.errors import InputError
from dftcore.files import plain, refuse_overwrite, write_json, write_text
from dftcore.tables import write_table

FILES = ("bist.json", "defects.csv", "circuitry.cir", "bench.cir")


@dataclass(frozen=True)
class BistResult:
    test: SelfTest
    nominal: Mapping[str, float]
    """The signatures of the defect-free block."""
    results: Sequence[DefectResult]
    """One for each defect in the block; `detected_by` and `values` go by signature."""
    bist_results: Sequence[DefectResult]
    """The same for the defects in the test circuitry, which count towards no other figure."""
    good_chips: Yield
    normal: MissionModeEffect
    readout_gates: float | None
    figures: Mapping[str, object]
    """The scheme's own."""
    goals: Goals
    warnings: tuple[str, ...] = ()
    """Of the defect campaign; those of the design are in `test.notes`."""

    @property
    def coverage(self) -> Coverage:
        return Coverage.of(self.results)

    @property
    def bist_coverage(self) -> Coverage:
        return Coverage.of(self.bist_results)

    @property
    def yield_loss(self) -> float | None:
        return self.good_chips.loss

    @property
    def escapes(self) -> list[str]:
        return [result.defect.id for result in self.results if result.verdict == "undetected"]

    @property
    def missed_goals(self) -> list[str]:
        loss = 1.0 if self.yield_loss is None else self.yield_loss
        met = {
            "coverage": (self.coverage.plain or 0) >= self.goals.coverage,
            "yield_loss": loss <= self.goals.yield_loss,
        }
        return [name for name, is_met in met.items() if not is_met]

    def detections(self) -> dict[str, int]:
        """How many of the block's defects each signature detects."""
        counts = Counter(name for result in self.results for name in result.detected_by)
        return dict.fromkeys(self.test.windows, 0) | counts

    def to_json(self, details: bool = False) -> BistSummary:
        """The figures; with `details`, also every defect's signatures and the Monte Carlo samples."""
        test, coverage, own, good = self.test, self.coverage, self.bist_coverage, self.good_chips
        data: BistSummary = {
            "format": 1,
            "scheme": test.scheme,
            "coverage": coverage.plain,
            "weighted_coverage": coverage.weighted,
            "defects": defect_counts(coverage),
            "escapes": self.escapes,
            "unknown": [result.defect.id for result in self.results if result.verdict == "unknown"],
            "yield_loss": good.loss,
            "yield": {
                "samples": good.samples,
                "failed": good.failed,
                "unknown": good.unknown,
                "interval": good.interval,
            },
            "signatures": self._signatures(),
            "test_time": test.test_time,
            "clock": test.setup.clock,
            "cycles": test.cycles,
            "controls": test.controls,
            "area": {"analog_um2": test.netlist.area, "readout_gates": self.readout_gates},
            "normal_operation": asdict(self.normal),
            "bist_defects": {
                **defect_counts(own),
                "coverage": own.plain,
                "escapes": [each.defect.id for each in self.bist_results if each.verdict == "undetected"],
            },
            "design": dict(test.setup.values),
            "figures": dict(self.figures),
            "missed_goals": self.missed_goals,
            "notes": test.notes,
            "warnings": self.warnings,
        }
        if details:
            data["results"], data["bist_results"] = map(_rows, (self.results, self.bist_results))
            data["window_samples"], data["yield_samples"] = dict(test.samples), dict(good.values)
        return cast(BistSummary, plain(data))

    def _signatures(self) -> list[SignatureSummary]:
        rows, detections = [], self.detections()
        for name, window in self.test.windows.items():
            row: SignatureSummary = {
                "name": name,
                "unit": window.unit,
                "nominal": self.nominal.get(name),
                "low": window.low,
                "high": window.high,
                "detects": detections[name],
            }
            if window.weights:
                row["weights"], row["bias"] = window.weights, window.bias
            rows.append(row)
        return rows

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write `FILES`. The bench is the defect-free self-test, ready for plain ngspice."""
        test, paths = self.test, claim_folder(folder, *self.test.block.deck.files)
        write_json(paths[0], self.to_json(details=True))
        rows = (
            [place, each.defect.id, each.defect.weight, each.verdict, "; ".join(each.detected_by), each.note]
            + [each.values.get(name) for name in test.samples]
            for place, results in (("block", self.results), ("bist", self.bist_results))
            for each in results
        )
        write_table(
            paths[1], ["in", "defect", "weight", "verdict", "detected_by", "note", *test.samples], rows
        )
        write_text(paths[2], test.spice())
        sources = line_sources(test.readout, test.setup, test.rails[1] - test.rails[0])
        circuit = with_sources(test.insert(), test.block, sources).render().removesuffix(".end\n")
        write_text(paths[3], f"* dftbench BIST bench, format 1\n{circuit}.{analysis(test)}\n.end\n")
        return paths


def claim_folder(folder: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> list[Path]:
    """The paths of `FILES`, in a folder that now exists and where none of them is an input."""
    paths = [Path(folder) / name for name in FILES]
    for path in (*paths, Path(folder) / STORE):
        refuse_overwrite(path, *inputs)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot be made: {error.strerror}", folder, hint="Choose another output folder."
        ) from None
    return paths


def _rows(results: Sequence[DefectResult]) -> list[DefectRow]:
    return [
        {
            "id": each.defect.id,
            "weight": each.defect.weight,
            "verdict": each.verdict,
            "detected_by": each.detected_by,
            "values": dict(each.values),
            "note": each.note,
        }
        for each in results
    ]
