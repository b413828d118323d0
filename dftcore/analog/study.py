"""What test generation, testability and diagnosis all need of a plan."""

from __future__ import annotations

import cmath
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from dftcore.analog.campaign.baseline import BASELINE_TIMEOUT_S, check_plan
from dftcore.analog.campaign.report import input_files
from dftcore.analog.campaign.run import plan_defects
from dftcore.analog.deck.deck import Deck, DeckSource
from dftcore.analog.deck_tests import default_tests
from dftcore.analog.defects.defect import Defect
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.plan import AnalogPlan, AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.simulation.simulator import KeptT, Simulator, collect
from dftcore.analog.variation import MonteCarlo, Sample
from dftcore.config import Positive, Table, invalid
from dftcore.errors import InputError, SimulationError
from dftcore.progress import Progress

Floats = NDArray[np.float64]

_WAVEFORM = re.compile(r"\b(?:sine?|pulse|pwl|exp|sffm|am)\b")


class Frequencies(Table):
    min: Positive
    max: Positive
    per_decade: Annotated[int, Field(ge=1, le=200)] = 10

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max or self.max > 1e15 * self.min:
            raise invalid("min must be below max, by 15 decades at most", "Correct the range.")
        return self

    @property
    def values(self) -> Floats:
        count = math.floor(self.per_decade * math.log10(self.max / self.min) + 1e-9) + 1
        return self.min * 10 ** (np.arange(count) / self.per_decade)


@dataclass(frozen=True, eq=False)
class Study:
    """A checked plan, with its deck and the workers that simulate it."""

    plan: AnalogPlan
    deck: Deck
    simulator: Simulator
    progress: Progress

    @classmethod
    def of(cls, plan: AnalogPlan, deck: DeckSource | None, simulator: Simulator, progress: Progress) -> Study:
        loaded = plan.load_deck(deck)
        check_plan(plan, loaded)
        return cls(plan, loaded, simulator, progress)

    @cached_property
    def monte_carlo(self) -> MonteCarlo:
        return self.plan.monte_carlo or MonteCarlo()

    @cached_property
    def defects(self) -> tuple[Defect, ...]:
        defects = plan_defects(self.plan, self.deck).defects
        if not defects:
            raise self.error(["scope"], "there is no defect to simulate", "Check `scope` and [defects].")
        return defects

    @cached_property
    def tests(self) -> list[AnalogTest]:
        return self.plan.tests or default_tests(self.deck)[0]

    @cached_property
    def measures(self) -> list[Measure]:
        return [measure for test in self.tests for measure in test.measures]

    @cached_property
    def checked(self) -> list[Measure]:
        return [measure for measure in self.measures if measure.check]

    @cached_property
    def reference(self) -> Outcome:
        return self.good(self.tests)

    @property
    def path(self) -> Path:
        """The plan's file, or a name for a plan that has none."""
        return self.plan.path or Path("plan")

    @property
    def inputs(self) -> tuple[Path | None, ...]:
        return self.plan.path, self.deck.path, *input_files(self.plan, self.deck)

    def error(self, key: Sequence[str | int], cause: str, hint: str) -> InputError:
        try:
            with self.plan.blame(*key):
                raise InputError(cause, hint=hint)
        except InputError as error:
            return error

    def nets(self, names: Iterable[str], *key: str) -> list[str]:
        with self.plan.blame(*key):
            nets = list(dict.fromkeys(map(self.deck.net, names)))
            if "0" in nets:
                raise InputError("ground carries no signal", hint="Leave it out.")
        return nets

    def sample(self, index: int) -> Sample:
        return Sample(self.monte_carlo, index, tuple(self.plan.scope))

    def run(self, jobs: Sequence[Job], stage: str = "") -> list[Outcome]:
        return self.each(jobs, lambda outcome: outcome, stage)

    def each(self, jobs: Sequence[Job], keep: Callable[[Outcome], KeptT], stage: str = "") -> list[KeptT]:
        """What `keep` takes from each outcome, in the jobs' order. Progress is shown if there is a stage."""
        timed = (job if job.timeout else replace(job, timeout=self.plan.timeout) for job in jobs)
        arrivals = self.simulator.stream(self.deck, timed)
        return collect(
            arrivals, lambda _, outcome: keep(outcome), len(jobs), self.progress, stage if jobs else ""
        )

    def readings(
        self, jobs: Sequence[Job], measures: Sequence[Measure], stage: str, no_event: float = math.nan
    ) -> Floats:
        """By job and measure: NaN without an answer, and `no_event` where a missing event is a failure."""

        def keep(outcome: Outcome) -> list[float | None]:
            values = (outcome.values.get(measure.name, math.nan) for measure in measures)
            return [
                no_event if value is None and measure.missing == "fail" else value
                for measure, value in zip(measures, values, strict=True)
            ]

        return np.array(self.each(jobs, keep, stage), float).reshape(len(jobs), len(measures))

    def instrument_error(self, values: Floats, measures: Sequence[Measure]) -> Floats:
        """One sigma for each value; the last axis goes by measure."""
        return np.hypot([measure.error for measure in measures], self.monte_carlo.instrument * values)

    def good(self, tests: Sequence[AnalogTest], waveforms: Sequence[str] = ()) -> Outcome:
        job = Job(tests, waveforms=waveforms, timeout=self.plan.timeout or BASELINE_TIMEOUT_S)
        (outcome,) = self.run([job], "simulating the defect-free circuit")
        if not outcome.ok:
            cause = f"the defect-free circuit does not simulate: {outcome.error}"
            raise SimulationError(cause, self.deck.path, hint="Try the plan with `dftbench analog measure`.")
        return outcome

    def ac_setup(self) -> tuple[AnalogTest, Frequencies | None]:
        """The conditions and range of the plan's first AC test, or else the deck's range if it has one."""
        own = [AnalogTest.model_construct(name="ac", analysis=text) for text in _ac_cards(self.deck)]
        for test in [*self.plan.tests, *own]:
            analysis = Compiler(self.deck).analysis(test)
            if analysis.kind == "ac":
                _, start, stop = analysis.numbers
                span = Frequencies(min=max(start, stop / 1e12), max=stop) if stop else None
                return test.model_copy(update={"name": "ac", "measures": []}), span
        return AnalogTest(name="ac", analysis="op"), None

    def deck_under(self, test: AnalogTest) -> Deck:
        return self.deck.with_params(test.params).with_values(test.sources)


def _ac_cards(deck: Deck) -> list[str]:
    texts = (card.text.removeprefix(".") for card in (*deck.directives, *deck.control))
    return [text for text in texts if text.startswith("ac ") and "$" not in text]


def ac_drive(deck: Deck) -> dict[str, complex]:
    """The AC amplitude of each independent source that has one."""
    drive = {}
    for path, site in deck.sites.items():
        words = [
            part for word in site.element.words[3:] for part in re.sub(r"^ac=", "ac\n", word).split("\n")
        ]
        if site.element.letter in "vi" and "ac" in words:
            values = map(site.place.scope.value, words[words.index("ac") + 1 :][:2])
            given = list(itertools.takewhile(lambda value: value is not None, values))
            magnitude, degrees = given[0] if given else 1, given[1] if len(given) > 1 else 0
            if magnitude:
                drive[path] = cmath.rect(magnitude, math.radians(degrees or 0))
    return drive


def has_waveform(deck: Deck, source: str) -> bool:
    return bool(_WAVEFORM.search(" ".join(deck.site(source).element.words[3:])))
