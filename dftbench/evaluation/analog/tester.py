"""The tests that a tester runs on one block from outside: their limits, and the defects that fail them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.converters import Converter
from dftbench.chip.surroundings import SOLID_HIGH, SOLID_LOW, solid_level
from dftbench.chip.tables import TesterTable
from dftbench.evaluation.analog.resolution import resolvable, with_resolution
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
    corners = {name: with_figures(each, dacs) for name, each in baseline.corners.items()}
    return replace(baseline, values=values, limits={**baseline.limits, **limits}, corners=corners)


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
    passing: Mapping[str, Limit] = field(default_factory=dict)
    """The limits by which good samples are judged."""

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

    def with_good_chips(self, count: int | None, simulator: Simulator, progress: Progress) -> TesterResult:
        """With the verdicts on `count` good samples, or on as many as set the limits."""
        assert self.good is not None
        good, figures = replace(self.good, limits=self.passing), partial(with_figures, dacs=self.dacs)
        found = measure_yield(self.plan, self.deck, good, simulator, progress, figures, count)
        return replace(self, good_chips=found)

    def at_corners(self) -> list[TesterResult]:
        """The same tests and limits on the circuit at each corner."""
        return [replace(self, deck=deck) for deck in self.plan.corner_decks(self.deck).values()]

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
    reach: TesterAccess,
    deck: Deck,
    dacs: Sequence[Converter],
    tester: TesterTable,
    broken: Collection[str],
    simulator: Simulator,
    progress: Progress,
) -> TesterResult:
    """Finds the limits with the DFT in the circuit. `deck` has that DFT, which breaks `broken`."""
    program, own = reach.program, reach.block.plan
    needs_limits = any(each.check and not each.has_limits for test in program.tests for each in test.measures)
    variation = own.monte_carlo or (MonteCarlo() if needs_limits else None)
    plan = own.model_copy(update={"tests": with_resolution(program.tests, tester), "monte_carlo": variation})
    nothing = TesterResult(program, plan, reach.with_tester(deck))
    if not program.setups:
        return nothing
    good = with_figure_limits(measure_plan(plan, nothing.deck, simulator, progress=progress), dacs)
    for name in good.failures:
        outside = good.outside(name, good.limits[name])
        program.skipped[name] = f"with the DFT in the circuit a good block gives {outside}"
    good = _within_resolution(good)
    supply = reach.block.surroundings.core_voltage
    levels = _solid_readings(program, good, supply)
    limits = {name: limit for name, limit in good.limits.items() if name not in program.skipped}
    if not (limits or levels):
        return nothing
    # A defect has to give a solid wrong level, while a good chip has to give a solid right one.
    low, high = SOLID_LOW * supply, SOLID_HIGH * supply
    detecting = {name: Limit(low=low) if level else Limit(high=high) for name, level in levels.items()}
    passing = {name: Limit(low=high) if level else Limit(high=low) for name, level in levels.items()}
    # A broken measure detects nothing, but the tester would still reject the good chips that fail it.
    passing |= {name: limit for name, limit in good.limits.items() if name in limits or name in broken}
    good = replace(good, limits=limits | detecting)
    result = replace(nothing, good=good, dacs=dacs, warnings=good.warnings, levels=levels, passing=passing)
    return result.with_good_chips(None, simulator, progress) if own.monte_carlo else result


def _within_resolution(good: Baseline) -> Baseline:
    """Widens the given limits that the tester cannot tell from the good value. Derived ones allow for it."""
    limits, warnings = dict(good.limits), list(good.warnings)
    for measure in (each for test in good.tests for each in test.measures if each.has_limits):
        name, value = measure.name, good.values[measure.name]
        if value is not None and name not in good.failures:
            limits[name] = resolvable(limits[name], value, measure.resolution)
            if limits[name] != good.limits[name]:
                warnings.append(
                    f"the tester resolves '{name}' to {measure.resolution:g} only, so it tests for "
                    f"{limits[name]}, not {good.limits[name]}"
                )
    return replace(good, limits=limits, warnings=tuple(warnings))


def _solid_readings(program: TesterProgram, good: Baseline, supply: float) -> dict[str, int]:
    """The one-bit readings that are the same solid level in the good chip and in all its samples."""
    levels = {}
    for name in (name for setup in program.setups for name in setup.captures):
        level = solid_level(good.values[name], supply)
        others = sum(solid_level(value, supply) != level for value in good.samples.get(name, ()))
        corners = [
            corner for corner, values in good.corners.items() if solid_level(values[name], supply) != level
        ]
        if level is None:
            program.skipped[name] = (
                f"a good block gives {shown(good.values[name])}, which is no solid logic level"
            )
        elif corners:
            program.skipped[name] = f"a good block does not give a solid {level} at the corner '{corners[0]}'"
        elif others:
            program.skipped[name] = f"{others} good Monte Carlo samples do not give a solid {level}"
        else:
            levels[name] = level
    return levels
