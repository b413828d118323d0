"""A campaign as files: it runs in a folder, resumes there, and leaves its tables there."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dftcore.analog.campaign.baseline import Baseline, check_plan
from dftcore.analog.campaign.limit_judge import collapsed
from dftcore.analog.campaign.results import CampaignResult, Coverage, DefectResult, defect_counts
from dftcore.analog.campaign.run import plan_defects, run_campaign
from dftcore.analog.campaign.summaries import BaselineSummary, CampaignSummary, CoverageSummary, RunConditions
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.lists import COLUMNS, defect_row
from dftcore.analog.defects.universe import DefectList
from dftcore.analog.plan import AnalogPlan
from dftcore.analog.simulation.simulator import Simulator
from dftcore.files import refuse_overwrite, write_json
from dftcore.progress import Progress, silent
from dftcore.tables import write_table

STORE, SUMMARY, MATRIX = "results.sqlite", "coverage.json", "matrix.csv"
_DEFAULT_GMIN = "1e-12"


def input_files(plan: AnalogPlan, deck: Deck) -> list[Path]:
    return [*deck.files, *plan.defects.library, *plan.defects.lists]


def baseline_summary(baseline: Baseline) -> BaselineSummary:
    figures: BaselineSummary = {
        "measurements": dict(baseline.values),
        "limits": {name: {"min": limit.low, "max": limit.high} for name, limit in baseline.limits.items()},
        "passed": baseline.passed,
        "warnings": list(baseline.warnings),
    }
    if baseline.startup.path:
        figures["startup"] = {"file": str(baseline.startup.path), "settings": baseline.startup.applied}
    return figures


def _group(coverage: Coverage) -> CoverageSummary:
    return {
        **defect_counts(coverage),
        "plain": coverage.plain,
        "weighted": coverage.weighted,
        "interval": coverage.interval,
    }


def summary(result: CampaignResult) -> CampaignSummary:
    """The figures of a campaign, ready for JSON."""
    coverage = result.coverage
    return {
        "format": 1,
        "defects": defect_counts(coverage),
        "coverage": coverage.plain,
        "weighted_coverage": coverage.weighted,
        "interval": coverage.interval,
        "confidence": result.confidence if coverage.interval else None,
        "draws": sum(each.draws for each in result.results) or None,
        "universe": result.universe,
        "collapsed": len({each.same_as or each.defect.id for each in result.results}),
        "by_kind": {name: _group(group) for name, group in result.by_kind().items()},
        "by_instance": {name: _group(group) for name, group in result.by_instance().items()},
        "by_device": {name: _group(group) for name, group in result.by_device().items() if name},
        "excluded": [{"id": each.defect.id, "reason": each.reason} for each in result.excluded],
        **baseline_summary(result.baseline),
        "warnings": list(result.warnings),
    }


def _matrix_row(result: DefectResult, baseline: Baseline) -> Iterator[object]:
    yield from defect_row(result.defect)
    yield from (result.verdict, result.same_as or "", result.draws or "", result.note)
    for name in baseline.limits:
        is_judged = result.values.get(name) is not None
        yield "fail" if name in result.detected_by else "pass" if is_judged else ""
    for name in baseline.values:
        yield (
            ""
            if name not in result.values
            else "none"
            if result.values[name] is None
            else result.values[name]
        )


def write_matrix(path: str | os.PathLike[str], result: CampaignResult) -> Path:
    """A row per defect: its verdict, whether it passes each limit, and its values. Blank: not simulated."""
    baseline = result.baseline
    header = [*COLUMNS, "verdict", "same_as", "draws", "note"]
    header += [f"{name} (limit)" for name in baseline.limits] + [
        f"{name} (value)" for name in baseline.values
    ]
    return write_table(path, header, (list(_matrix_row(each, baseline)) for each in result.results))


@dataclass(frozen=True)
class Listing:
    """A plan's defects, and for each the index of the one that is simulated for it."""

    deck: Deck
    listed: DefectList
    leaders: Sequence[int]

    @classmethod
    def of(cls, plan: AnalogPlan) -> Listing:
        deck = plan.load_deck()
        check_plan(plan, deck)
        listed = plan_defects(plan, deck)
        return cls(deck, listed, collapsed(plan, deck, listed.defects, plan.tests))

    @property
    def kinds(self) -> dict[str, int]:
        return dict(Counter(defect.kind for defect in self.listed.defects))

    def write(self, path: str | os.PathLike[str]) -> Path:
        defects = self.listed.defects
        rows = [
            [*defect_row(defects[index]), defects[leader].id if leader != index else "", ""]
            for index, leader in enumerate(self.leaders)
        ]
        rows += [[*defect_row(each.defect), "", each.reason] for each in self.listed.excluded]
        return write_table(path, [*COLUMNS, "same_as", "excluded"], rows)


def cover_plan(
    plan: AnalogPlan,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    full_matrix: bool = False,
    progress: Progress = silent,
) -> tuple[CampaignResult, CampaignSummary]:
    """Run or resume a campaign in the folder `out`. Returns its result, and the summary that was written."""
    out = Path(out)
    if not scheduler:
        Simulator.warm_up(workers)
    deck = plan.load_deck()
    check_plan(plan, deck)
    listed = plan_defects(plan, deck)
    for name in (STORE, SUMMARY, MATRIX):
        refuse_overwrite(out / name, *input_files(plan, deck))
    settings = plan.model_dump(mode="json", by_alias=True, exclude={"deck"})
    fingerprint = hashlib.sha256(repr((deck.digest, settings, plan.tests or _own(deck), listed)).encode())
    with Simulator(workers, scheduler, out / STORE) as simulator:
        assert simulator.store
        has_changed = simulator.store.exchange_note("inputs", fingerprint.hexdigest()) not in (
            None,
            fingerprint.hexdigest(),
        )
        # Figures for other inputs must not outlive an interrupted run.
        for name in (SUMMARY, MATRIX) if has_changed else ():
            (out / name).unlink(missing_ok=True)
        result = run_campaign(
            plan, deck, listed, simulator=simulator, full_matrix=full_matrix, progress=progress
        )
    if has_changed:
        notice = "the deck, a model or the plan has changed since the last run: what it affects was run again"
        result = replace(result, warnings=(*result.warnings, notice))
    conditions: RunConditions = {
        "deck": deck.digest,
        "options": {"gmin": _DEFAULT_GMIN, **deck.solver_options},
        "plan": settings,
    }
    figures: CampaignSummary = {**summary(result), "conditions": conditions}
    write_matrix(out / MATRIX, result)
    write_json(out / SUMMARY, figures)
    return result, {**figures, "simulated": simulator.simulated, "reused": simulator.reused}


def _own(deck: Deck) -> list[str]:
    return [card.text for card in (*deck.directives, *deck.control)]
