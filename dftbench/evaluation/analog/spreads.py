"""Where the variation of a variant's good samples comes from: a PDK, the user, or generic placeholders."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dftbench.chip.design import bist_prefix
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.sequences.circuit import SequenceCircuit
from dftbench.evaluation.sequences.task import sequence_statistics
from dftcore.analog.deck.deck import Deck
from dftcore.analog.pdk.statistics import PdkStatistics
from dftcore.analog.variation import SPREADS_BY_KIND, MonteCarlo
from dftcore.quantity import format_quantity


@dataclass(frozen=True)
class GenericSpreads:
    """Those in the samples of one test."""

    block: str
    part: str
    spreads: Sequence[str]
    figures: Sequence[str]
    """The keys of the variant's figures that rest on them."""

    def __str__(self) -> str:
        return f"{self.part}: {'; '.join(self.spreads)}"


def generic_spreads(findings: AnalogFindings) -> list[GenericSpreads]:
    return [each for each in _by_test(findings) if each.spreads and each.figures]


def _by_test(findings: AnalogFindings) -> Iterator[GenericSpreads]:
    chip, variant = findings.chip, findings.core_access.variant
    for name, result in findings.blocks.items():
        block, tester = chip.blocks[name], result.tester
        if settings := tester.plan.monte_carlo or block.plan.monte_carlo:
            derived = {
                each.name for each in (*tester.plan.measures, *block.plan.measures) if not each.has_limits
            }
            rests = {
                "analog_coverage": derived.intersection(tester.limits),
                "yield_loss": tester.good_chips,
                "normal_effect": derived.intersection(shift.measure for shift in result.shifts),
            }
            spreads = _in_use(settings, block.deck, block.plan.scope, settings.pdk(block.deck))
            yield GenericSpreads(name, name, spreads, [key for key, does in rests.items() if does])
        if result.self_test:
            settings = block.scheme(variant.bist[name], block.deck).plan.monte_carlo
            # The test circuitry's own parts vary too, and no PDK has models of them.
            scope = [*block.scope, f"x{bist_prefix(name)}"]
            spreads = _in_use(settings, result.deck, scope, settings.pdk(result.deck))
            yield GenericSpreads(name, f"the self-test of {name}", spreads, ["analog_coverage", "yield_loss"])
    for sequence, found in zip(chip.sequences, findings.sequences, strict=True):
        if found.spreads and not found.failure:
            circuit = SequenceCircuit.of(chip, variant, sequence)
            pdk = sequence_statistics(found.spreads, circuit.deck)
            figures = ["analog_coverage", "yield_loss"] if found.derives_limits else ["yield_loss"]
            spreads = _in_use(found.spreads, circuit.deck, circuit.varying, pdk)
            yield GenericSpreads(found.blocks[0], f"the sequence '{found.name}'", spreads, figures)


def _in_use(settings: MonteCarlo, deck: Deck, scope: Sequence[str], pdk: PdkStatistics | None) -> list[str]:
    """In words, the default spreads that vary some device."""
    sigmas: dict[str, dict[str, float]] = {}
    for device in deck.in_scope(scope if settings.scope is None else settings.scope):
        for name in (
            each for each in SPREADS_BY_KIND.get(device.kind, ()) if each not in settings.model_fields_set
        ):
            for part, sigma in zip(("process", "mismatch"), settings.spread(name, device, pdk), strict=True):
                if sigma * settings.scale:
                    sigmas.setdefault(name, {})[part] = sigma * settings.scale
    found = [_described(name, sigmas[name]) for name in sorted(sigmas)]
    return [*found, f"all else by the statistics of {pdk.name}"] if found and pdk else found


def _described(name: str, sigmas: dict[str, float]) -> str:
    def size(sigma: float) -> str:
        return format_quantity(sigma, "V") if name == "threshold" else f"{100 * sigma:.3g} %"

    parts = (f"{size(sigmas[part])} {part}" for part in ("process", "mismatch") if part in sigmas)
    return f"{name.replace('_', ' ')} {' and '.join(parts)}"
