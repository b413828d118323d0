"""From a plan with a `[testgen]` table to a plan with tests and limits."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dftcore.analog.attachments import Attachments, PlotFormat
from dftcore.analog.campaign.results import CampaignResult, defect_counts
from dftcore.analog.campaign.run import run_campaign
from dftcore.analog.deck.deck import DeckSource
from dftcore.analog.plan import AnalogPlan, AnalogTest
from dftcore.analog.plan_text import plan_to_toml
from dftcore.analog.simulation.simulator import Simulator, borrowed
from dftcore.analog.study import Study
from dftcore.analog.testgen import methods
from dftcore.analog.testgen.settings import GenerationPlan, Method
from dftcore.analog.testgen.summaries import GenerationSummary, GradingSummary, MethodFigures
from dftcore.progress import Progress, silent

_METHODS = {
    "kaal": methods.kaal,
    "lubaszewski": methods.lubaszewski,
    "multifrequency": methods.multifrequency,
}


@dataclass(frozen=True)
class GeneratedTests:
    method: Method
    plan: AnalogPlan | None
    """None when no test detects any defect."""
    campaign: CampaignResult | None
    """The defect simulation of `plan`, from which the coverage comes."""
    minimum_plan: AnalogPlan | None
    """From Kaal's method: the fewest tests that detect the same defects at their listed impact."""
    figures: MethodFigures
    _exhibits: Attachments
    _inputs: tuple[Path | None, ...]

    def summary(self) -> GenerationSummary:
        grading: GradingSummary = {}
        if campaign := self.campaign:
            grading = {
                "coverage": campaign.coverage.plain,
                "weighted_coverage": campaign.coverage.weighted,
                "defects": defect_counts(campaign.coverage),
                "escapes": [result.defect.id for result in campaign.results if result.verdict != "detected"],
                "warnings": campaign.warnings,
            }
        tests = len(self.plan.tests) if self.plan else 0
        return {"format": 1, "method": self.method, "tests": tests, **grading, **self.figures}

    def write(self, folder: str | os.PathLike[str], plot_format: PlotFormat = "svg") -> list[Path]:
        plans = {"tests.toml": self.plan, "tests-minimum.toml": self.minimum_plan}
        documents: dict[str, object] = {
            name: plan_to_toml(plan, folder) for name, plan in plans.items() if plan
        }
        documents["testgen.json"] = self.summary()
        return replace(self._exhibits, documents=documents).write(folder, plot_format, self._inputs)


def generate_tests(
    plan: GenerationPlan,
    deck: DeckSource | None = None,
    *,
    method: Method | None = None,
    simulator: Simulator | None = None,
    progress: Progress = silent,
) -> GeneratedTests:
    """Find tests for the plan's defects, then grade them with the defect simulator."""
    settings = plan.testgen
    method = (
        method
        or settings.method
        or ("kaal" if settings.library or settings.configurations else "multifrequency")
    )
    with borrowed(simulator) as simulator:
        study = Study.of(plan, deck, simulator, progress)
        found = _METHODS[method](study, settings)
        result = _with_tests(plan, found.tests)
        campaign = run_campaign(result, deck, simulator=simulator, progress=progress) if result else None
    inputs = (*study.inputs, settings.library)
    return GeneratedTests(
        method, result, campaign, _with_tests(plan, found.minimum), found.figures, found.exhibits, inputs
    )


def _with_tests(plan: AnalogPlan, tests: Sequence[AnalogTest]) -> AnalogPlan | None:
    kept = {name: getattr(plan, name) for name in AnalogPlan.model_fields}
    return AnalogPlan.model_validate(kept | {"tests": list(tests), "sampling": None}) if tests else None
