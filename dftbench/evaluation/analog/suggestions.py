"""For a block's escapes: the next test point and the other self-tests, each with its simulated gain."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from dftbench.chip.tables import VariantTable
from dftbench.evaluation.analog.block import BlockResult, BlockStudy
from dftbench.evaluation.analog.core_access import CoreAccess
from dftbench.evaluation.analog.tester_access import TesterAccess
from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.plan import AnalogTest
from dftcore.analog.test_points import ProbeSettings, rank_test_points
from dftcore.analog.variation import MonteCarlo
from dftcore.errors import InputError

# The ranking only picks a candidate, whose gain is then simulated in full.
_RANKING_SAMPLES = 20


@dataclass(frozen=True)
class Suggestion:
    block: str
    kind: str
    """`test point`, `ABM` or `BIST`."""
    name: str
    detected: tuple[str, ...]
    """The escapes that it catches."""


def suggest_next(
    study: BlockStudy, core: CoreAccess, result: BlockResult, baseline: Baseline
) -> list[Suggestion]:
    """Each is assessed as a variant of its own would be, switches included, but on the escapes alone."""
    block = study.block
    escapes = [each.defect for each in result.results if each.verdict == "undetected"]
    suggestions = []
    for kind, name, changed in _candidates(study, core, result) if escapes else ():
        # A block may lack a port that the ABM or the scheme needs.
        with suppress(InputError):
            scheme = block.scheme(name, study.chip.deck(changed, block)) if kind == "BIST" else None
            tried = study.assess(changed, core.under(changed), scheme, baseline, escapes)
            caught = tuple(each.defect.id for each in tried.results if each.verdict == "detected")
            if caught and not tried.broken:
                suggestions.append(Suggestion(block.name, kind, name, caught))
    return suggestions


def _candidates(
    study: BlockStudy, core: CoreAccess, result: BlockResult
) -> Iterator[tuple[str, str, VariantTable]]:
    chip, block, variant = study.chip, study.block, core.variant
    reach = TesterAccess(chip, variant, block, core)
    hidden = sorted(block.nets - reach.readable)
    wanted = {block.deck.net(net) for measure in block.plan.measures for net in measure.nets}
    on_pins = {net: pin for pin, net in chip.pin_nets(block).items()}
    listed = [pin.name for pin in chip.abms(variant) if pin.name in chip.access.port_names]
    for net in dict.fromkeys(
        [*sorted(wanted.intersection(hidden)), *_best_node(study, reach, result, hidden)]
    ):
        if net in on_pins:
            yield "ABM", on_pins[net], variant.model_copy(update={"abms": [*listed, on_pins[net]]})
        else:
            node = block.node_name(net)
            yield "test point", node, variant.model_copy(update={"test_points": [*variant.test_points, node]})
    for name in block.table.bist:
        if block.name not in variant.bist:
            yield "BIST", name, variant


def _best_node(study: BlockStudy, reach: TesterAccess, result: BlockResult, hidden: list[str]) -> list[str]:
    """By an ideal probe, under the stimuli that the tester can apply without the bus."""
    if not hidden:
        return []
    block = study.block
    tests = reach.direct_stimuli or [AnalogTest(name="operating point", analysis="op")]
    variation = block.plan.monte_carlo or MonteCarlo()
    variation = variation.model_copy(update={"samples": min(variation.samples, _RANKING_SAMPLES)})
    plan = block.plan.model_copy(update={"tests": tests, "monte_carlo": variation})
    settings = ProbeSettings(nodes=tuple(hidden))
    ranking = rank_test_points(
        plan,
        result.results,
        deck=block.deck,
        settings=settings,
        simulator=study.simulator,
        progress=study.progress,
    )
    return [each.node for each in ranking.sequence[:1]]
