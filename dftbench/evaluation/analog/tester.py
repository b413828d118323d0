"""The tests that a tester runs on one block from outside: their limits, and the defects that fail them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.converters import Converter
from dftbench.chip.surroundings import SOLID_HIGH, SOLID_LOW, solid_level
from dftbench.evaluation.analog.tester_access import TesterAccess, TesterProgram
from dftcore.analog.campaign.baseline import Baseline, measure_plan, measure_yield, shown
from dftcore.analog.campaign.campaign import Campaign
from dftcore.analog.campaign.limit_judge import LimitJudge
from dftcore.analog.campaign.results import DefectResult
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogPlan
from dftcore.analog.simulation.simulator import Simulator
from dftcore.analog.variation import MonteCarlo, Yield
from dftcore.progress import Progress

Values = Mapping[str, float | None]


def with_figures(values: Values, dacs: Sequence[Converter]) -> dict[str, float | None]:
    return {**values, **{name: value for dac in dacs for name, value in dac.checked(values).items()}}


def with_figure_limits(baseline: Baseline, dacs: Sequence[Converter]) -> Baseline:
    """With the figures of the DACs whose levels it has, and the limits on them."""
    values = with_figures(baseline.values, dacs)
    limits = {name: limit for dac in dacs for name, limit in dac.limits.items() if name in values}
    return replace(baseline, values=values, limits={**baseline.limits, **limits})


@dataclass(frozen=True)
class TesterResult:
    """Of the tests that a tester runs from outside."""

    program: TesterProgram
    plan: AnalogPlan
    deck: Deck
    """With the DFT and the tester's instruments."""
    good: Baseline | None = None
    """With the limits that count; None if there are none."""
    dacs: Sequence[Converter] = ()
    good_chips: Yield | None = None
    results: Sequence[DefectResult] = ()
    warnings: Sequence[str] = ()
    levels: Mapping[str, int] = field(default_factory=dict)
    """What a good chip captures in each one-bit reading."""

    @property
    def values(self) -> Values:
        return self.good.values if self.good else {}

    @property
    def limits(self) -> Mapping[str, Limit]:
        return self.good.limits if self.good else {}

    @property
    def yield_loss(self) -> float | None:
        """Unknown where there are limits but the user has given no variation."""
        return self.good_chips.loss if self.good_chips else None if self.limits else 0.0

    def tried_on(
        self,
        view: AnalogBlock,
        owner: AnalogBlock,
        defects: Sequence[Defect],
        simulator: Simulator,
        progress: Progress,
    ) -> TesterResult:
        """With the results for defects of `owner`, which is `view` or another block in its deck."""
        if self.good is None:
            return replace(self, results=[DefectResult(defect, "undetected") for defect in defects])
        judge = FigureJudge(self.plan, self.deck, self.good, simulator)
        judge.dacs = self.dacs
        campaign = Campaign(judge, [view.defect_of(owner, each, self.deck) for each in defects], progress)
        results = [
            replace(result, defect=defect) for result, defect in zip(campaign.run(), defects, strict=True)
        ]
        return replace(
            self, results=results, warnings=list(dict.fromkeys((*self.warnings, *campaign.warnings())))
        )


class FigureJudge(LimitJudge):
    """Also judges the figures that follow from a DAC's levels."""

    dacs: Sequence[Converter] = ()

    def decide(self, defect: Defect, outcome: Outcome) -> DefectResult:
        return super().decide(defect, replace(outcome, values=with_figures(outcome.values, self.dacs)))


def prepare_tester(
    reach: TesterAccess, deck: Deck, dacs: Sequence[Converter], simulator: Simulator, progress: Progress
) -> TesterResult:
    """Finds the limits with the DFT in the circuit. `deck` has that DFT."""
    program, own = reach.program, reach.block.plan
    needs_limits = any(each.check and not each.has_limits for test in program.tests for each in test.measures)
    variation = own.monte_carlo or (MonteCarlo() if needs_limits else None)
    plan = own.model_copy(update={"tests": program.tests, "monte_carlo": variation})
    nothing = TesterResult(program, plan, reach.with_tester(deck))
    if not program.setups:
        return nothing
    good = with_figure_limits(measure_plan(plan, nothing.deck, simulator, progress=progress), dacs)
    for name in good.failures:
        value, limit = shown(good.values[name]), good.limits[name]
        program.skipped[name] = f"with the DFT in the circuit a good block gives {value}, not {limit}"
    supply = reach.block.surroundings.core_voltage
    levels = _solid_readings(program, good, supply)
    limits = {name: limit for name, limit in good.limits.items() if name not in program.skipped}
    if not (limits or levels):
        return nothing
    # A defect has to give a solid wrong level, while a good chip has to give a solid right one.
    low, high = SOLID_LOW * supply, SOLID_HIGH * supply
    detecting = {name: Limit(low=low) if level else Limit(high=high) for name, level in levels.items()}
    passing = {name: Limit(low=high) if level else Limit(high=low) for name, level in levels.items()}
    good_chips = None
    if own.monte_carlo:
        for_yield = replace(good, limits=limits | passing)
        good_chips = measure_yield(
            plan, nothing.deck, for_yield, simulator, progress, lambda values: with_figures(values, dacs)
        )
    good = replace(good, limits=limits | detecting)
    return replace(
        nothing, good=good, dacs=dacs, good_chips=good_chips, warnings=good.warnings, levels=levels
    )


def _solid_readings(program: TesterProgram, good: Baseline, supply: float) -> dict[str, int]:
    """The one-bit readings that are the same solid level in the good chip and in all its samples."""
    levels = {}
    for name in (name for setup in program.setups for name in setup.captures):
        level = solid_level(good.values[name], supply)
        others = sum(solid_level(value, supply) != level for value in good.samples.get(name, ()))
        if level is None:
            program.skipped[name] = (
                f"a good block gives {shown(good.values[name])}, which is no solid logic level"
            )
        elif others:
            program.skipped[name] = f"{others} good Monte Carlo samples do not give a solid {level}"
        else:
            levels[name] = level
    return levels
