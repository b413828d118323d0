"""What the defects that escape a variant do to their block in normal operation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dftbench.evaluation.analog.block import BlockStudy
from dftbench.evaluation.analog.tester import FigureJudge
from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.campaign.campaign import Campaign
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.defects.defect import Defect


@dataclass(frozen=True)
class EscapeEffects:
    good: Baseline
    """All the user's tests on the block without DFT, whether a tester can run them or not."""
    results: Mapping[str, DefectResult]
    """Of those tests, by the id of the escape."""


def escape_effects(study: BlockStudy, good: Baseline, escapes: Sequence[Defect]) -> EscapeEffects:
    """No DFT is in the circuit, so all variants share one simulation of each defect."""
    block = study.block
    judge = FigureJudge(block.plan, block.deck, good, study.simulator, full_matrix=True)
    judge.dacs = study.dacs
    results = Campaign(judge, escapes, study.progress, "what the escapes do").run()
    return EscapeEffects(good, {each.defect.id: each for each in results})
