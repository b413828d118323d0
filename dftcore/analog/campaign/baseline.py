"""The defect-free circuit: its values, its limits, and whether these can be trusted."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from dftcore.analog.deck.commands.startup import Startup
from dftcore.analog.deck.deck import Deck, DeckSource
from dftcore.analog.deck.editor import DeckEditor
from dftcore.analog.deck_tests import default_tests, unapplied_settings
from dftcore.analog.measures.units import measure_units
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.pdk.statistics import pdk_statistics
from dftcore.analog.plan import AnalogPlan, AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.simulation.simulator import Simulator, borrowed
from dftcore.analog.variation import (
    MonteCarlo,
    Sample,
    Yield,
    derive_limit,
    held_out,
    including,
    solver_noise,
    stated_limit,
)
from dftcore.errors import InputError, SimulationError, suggest
from dftcore.progress import Progress, silent
from dftcore.quantity import format_limits, format_readings

_SHOWN_CHARACTERS = 200
BASELINE_TIMEOUT_S = 3600.0
_FINER = 2
# A result moves enough to matter if it uses up this share of its distance to a limit, or without limits
# this share of its value.
_OF_MARGIN, _OF_VALUE = 0.2, 0.01


@dataclass(frozen=True)
class Baseline:
    values: Mapping[str, float | None]
    limits: Mapping[str, Limit]
    warnings: tuple[str, ...]
    tests: tuple[AnalogTest, ...]
    """The plan's, or else the deck's own."""
    outcome: Outcome
    samples: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    """The Monte Carlo values behind derived limits."""
    startup: Startup = field(default_factory=Startup)
    corners: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    """The values at each of the plan's corners."""

    @property
    def failures(self) -> list[str]:
        """The measures that are outside their limits, nominally or at a corner."""
        return [name for name, limit in self.limits.items() if self.outside(name, limit)]

    @cached_property
    def units(self) -> dict[str, str]:
        return measure_units((test.analysis, test.measures) for test in self.tests)

    def outside(self, name: str, limit: Limit, as_numbers: bool = False) -> str:
        """The first value of a measure that breaks this limit, in words; empty if none does.

        `as_numbers` leaves out units and prefixes, for a message about the numbers in the user's file.
        """
        places = {"": self.values} | {f" at the corner '{each}'": at for each, at in self.corners.items()}
        for place, values in places.items():
            if limit.passes(value := values.get(name)):
                continue
            if as_numbers:
                return f"{shown(value)}{place}, not {limit}"
            read, low, high = format_readings((value, limit.low, limit.high), self.units.get(name, ""))
            return f"{read or 'no value'}{place}, not {format_limits(low, high)}"
        return ""

    @property
    def passed(self) -> bool:
        return not self.failures


def check_plan(plan: AnalogPlan, deck: Deck) -> None:
    """Find every name that the deck lacks, before any simulation."""
    deck.render()
    with plan.blame("scope"):
        deck.in_scope(plan.scope)
    if plan.monte_carlo:
        with plan.blame("monte_carlo"):
            Sample(plan.monte_carlo, 0, plan.scope).apply(DeckEditor(deck))
    plan.corner_decks(deck)
    compiler = Compiler(deck)
    earlier: list[str] = []
    for index, test in enumerate(plan.tests):
        with plan.blame("test", index, "sources" if test.sources else "params"):
            compiler.circuit(test, Job(()))
        with plan.blame("test", index, "analysis"):
            compiler.analysis(test)
        with plan.blame("test", index):
            if not test.measures:
                raise InputError("this test measures nothing", hint="Give it a list `measure`.")
        for place, measure in enumerate(test.measures):
            with plan.blame("test", index, "measure", place):
                compiler.probing(test.model_copy(update={"measures": [measure]}), tuple(earlier))
            earlier.append(measure.name.lower())


def _finer(compiler: Compiler, test: AnalogTest) -> AnalogTest:
    analysis = compiler.analysis(test)
    return (
        test.model_copy(update={"analysis": analysis.finer(_FINER).command})
        if analysis.kind == "tran"
        else test
    )


def _step_warnings(
    measures: Sequence[Measure], good: Outcome, finer: Outcome, limits: Mapping[str, Limit]
) -> Iterator[str]:
    if not finer.ok:
        yield f"the result could not be checked with a finer time step ({finer.error})"
    for measure in measures:
        name, limit = measure.name, limits.get(measure.name)
        if name not in finer.values or (limits and not limit):
            continue
        value, other = good.values[name], finer.values[name]
        if value is None or other is None:
            matters = value is not other
        elif limit:
            margin = min(abs(value - bound) for bound in (limit.low, limit.high) if bound is not None)
            matters = abs(other - value) > _OF_MARGIN * margin
        else:
            matters = abs(other - value) > max(_OF_VALUE * abs(value), solver_noise(measure))
        if matters:
            yield (
                f"'{name}' moves from {shown(value)} to {shown(other)} with half the time step: "
                'use a finer step, or solver = { method = "gear" }'
            )


def shown(value: float | None) -> str:
    return "no value" if value is None else f"{value:.7g}"


def _run_warnings(outcome: Outcome) -> Iterator[str]:
    for test, run in outcome.runs.items():
        if run.retried_with:
            yield f"the test '{test}' converges only with {run.retried_with}"
        if run.ramped:
            yield f"in '{test}' ngspice found no operating point, and took the end of a short transient run"
    yield from (
        f"'{name}' has no value: what it waits for does not happen"
        for name, value in outcome.values.items()
        if value is None
    )


def _sample_warnings(samples: Sequence[Outcome], limits: Mapping[str, Limit]) -> Iterator[str]:
    if errors := [
        next(run.error for run in each.runs.values() if run.error) for each in samples if not each.ok
    ]:
        cause = textwrap.shorten(errors[0], _SHOWN_CHARACTERS, placeholder=" ...")
        yield f"{len(errors)} of {len(samples)} good Monte Carlo samples do not simulate: {cause}"
    for name, limit in limits.items():
        if failing := sum(name in each.values and not limit.passes(each.values[name]) for each in samples):
            yield f"{failing} of {len(samples)} good Monte Carlo samples fail '{name}', or give it no value"


def _sample_jobs(
    plan: AnalogPlan, tests: Sequence[AnalogTest], good: Outcome, settings: MonteCarlo, indices: range
) -> list[Job]:
    samples = (Sample(settings, index, plan.scope) for index in indices)
    return [Job(tests, sample=sample, reference=good, timeout=plan.timeout) for sample in samples]


def measure_corners(
    plan: AnalogPlan, deck: Deck, tests: Sequence[AnalogTest], simulator: Simulator, progress: Progress
) -> dict[str, Outcome]:
    job = Job(tests, timeout=plan.timeout or BASELINE_TIMEOUT_S)
    return {
        name: simulator.run(moved, [job], progress, f"the corner '{name}'")[0]
        for name, moved in plan.corner_decks(deck).items()
    }


def _pdk_warnings(settings: MonteCarlo, deck: Deck, outcomes: Sequence[Outcome]) -> Iterator[str]:
    if (pdk := settings.pdk(deck)) and not any(outcome.ok for outcome in outcomes):
        cause = f"no sample with the statistics of {pdk.name} simulates: {outcomes[0].error}"
        raise SimulationError(cause, deck.path, hint='Set statistics = "spreads" in `monte_carlo`.')
    if settings.statistics == "pdk" and not pdk and (found := pdk_statistics(deck)):
        yield f"these {found.name} model files hold no statistics, so generic spreads are used"


def measure_plan(
    plan: AnalogPlan,
    deck: DeckSource | None = None,
    simulator: Simulator | None = None,
    *,
    limits: Mapping[str, Limit] | None = None,
    needs_limits: bool = False,
    progress: Progress = silent,
) -> Baseline:
    """Simulate the defect-free circuit.

    Measures without limits get them by Monte Carlo if the plan has that table, or if `needs_limits` is set
    and the plan has no limit at all. `limits` takes the place of the plan's.
    """
    deck, given = plan.load_deck(deck), limits
    check_plan(plan, deck)
    tests, notes = (plan.tests, list(unapplied_settings(deck))) if plan.tests else default_tests(deck)
    measures = [measure for test in tests for measure in test.measures]
    with borrowed(simulator) as simulator:
        timeout = plan.timeout or BASELINE_TIMEOUT_S
        finer = [_finer(simulator.compiler(deck), test) for test in tests]
        jobs = [Job(tests, timeout=timeout)]
        if finer != tests:
            jobs.append(Job(finer, timeout=_FINER * timeout))
        good, *checks = simulator.run(deck, jobs, progress, "simulating the defect-free circuit")
        if not good.ok:
            hint = (
                "Check the deck in ngspice; if it is from another simulator, set `compatibility` in the plan."
            )
            raise SimulationError(
                f"the defect-free circuit does not simulate: {good.error}", deck.path, hint=hint
            )
        corners = measure_corners(plan, deck, tests, simulator, progress)
        for corner, outcome in corners.items():
            if not outcome.ok:
                cause = f"the defect-free circuit does not simulate at the corner '{corner}': {outcome.error}"
                raise SimulationError(cause, deck.path, hint="Check the deck at that corner in ngspice.")
        limits = {m.name: stated_limit(m, good.values[m.name]) for m in measures if m.has_limits}
        settings = plan.monte_carlo or (MonteCarlo() if needs_limits and not limits else None)
        samples: dict[str, list[float | None]] = {}
        outcomes: list[Outcome] = []
        if given is not None:
            limits = dict(given)
            if (name := min(limits.keys() - good.values.keys(), default=None)) is not None:
                raise InputError(
                    f"there is a limit for '{name}', but no measure", hint=suggest(name, good.values)
                )
        elif settings:
            jobs = _sample_jobs(plan, tests, good, settings, range(settings.samples))
            outcomes = simulator.run(deck, jobs, progress, "Monte Carlo")
            notes = [*notes, *_pdk_warnings(settings, deck, outcomes)]
            samples = {m.name: [outcome.values.get(m.name) for outcome in outcomes] for m in measures}
            for measure in measures:
                if measure.check and not measure.has_limits and good.values[measure.name] is not None:
                    limit = derive_limit(samples[measure.name], measure, settings)
                    for outcome in corners.values():
                        if (value := outcome.values[measure.name]) is not None:
                            limit = including(limit, value, measure, settings)
                    limits[measure.name] = limit
    warnings = [
        *deck.notes,
        *deck.simulation_notes,
        *notes,
        *_run_warnings(good),
        *_sample_warnings(outcomes, limits),
    ]
    warnings += (warning for check in checks for warning in _step_warnings(measures, good, check, limits))
    at_corners = {name: outcome.values for name, outcome in corners.items()}
    baseline = Baseline(good.values, limits, (), tuple(tests), good, samples, deck.startup, at_corners)
    for name in baseline.failures:
        if limits[name].passes(good.values[name]):
            warnings.append(f"'{name}' is {baseline.outside(name, limits[name])}")
    return replace(baseline, warnings=tuple(warnings))


def measure_yield(
    plan: AnalogPlan,
    deck: Deck,
    baseline: Baseline,
    simulator: Simulator,
    progress: Progress = silent,
    derived: Callable[[Mapping[str, float | None]], Mapping[str, float | None]] = dict,
    count: int | None = None,
) -> Yield:
    """How many good chips fail the baseline's limits, among as many new samples as the plan's Monte Carlo.

    `derived` adds to a sample's measures any further figures that have limits. `count` is another number
    of samples.
    """
    settings = plan.monte_carlo or MonteCarlo()
    indices = held_out(settings, count or settings.samples)
    jobs = _sample_jobs(plan, baseline.tests, baseline.outcome, settings, indices)
    outcomes = simulator.run(deck, jobs, progress, "Monte Carlo for the yield")
    return Yield.of(
        [
            replace(baseline, values=derived(each.values), corners={}).passed if each.ok else None
            for each in outcomes
        ]
    )
