"""The levels that the proof reads through PROBE, and a defect that moves one of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dftbench.evaluation.analog.block import BlockResult
from dftbench.evaluation.analog.tester_access import Route, RoutedTest, TesterAccess
from dftbench.evaluation.proof.sequence import ProbeStep
from dftbench.evaluation.proof.stimuli import has_waveforms, held_still, stimulated
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.expressions import Probe
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Compiler, Job
from dftcore.analog.simulation.simulator import Simulator
from dftcore.errors import SimulationError

# Two runs of ngspice with different time steps agree to its relative tolerance, not exactly.
_SOLVER_SHARE, _SOLVER_VOLTS = 1e-3, 1e-4
_AGREEMENT = 10
_STEPS = 200
_TRIED_DEFECTS = 24


class ProbeSteps:
    """For each ABM of a block: one of the tester's own level measures with its limits, or else the level that
    ngspice gives alone."""

    def __init__(
        self, reach: TesterAccess, result: BlockResult, deck: Deck, settle: float, simulator: Simulator
    ) -> None:
        """`deck` is the one to co-simulate."""
        self._reach, self._result, self._deck = reach, result, deck
        self._settle, self._simulator = settle, simulator
        self._static = reach.with_tester(result.deck)
        self._tests: dict[ProbeStep, tuple[Deck, AnalogTest]] = {}
        for pin in reach.own_abms:
            probe, static, test = next(self._measured(pin), None) or self._plain(pin)
            self._tests[probe] = static, test

    def __iter__(self) -> Iterator[ProbeStep]:
        return iter(self._tests)

    def _measured(self, pin: str) -> Iterator[tuple[ProbeStep, Deck, AnalogTest]]:
        tester = self._result.tester
        for setup in (setup for setup in tester.program.setups if setup.route == Route(reads=pin)):
            deck = stimulated(self._deck, setup.original)
            deck = held_still(deck) if setup.is_steady else deck
            for measure in setup.test.measures:
                if measure.name in tester.limits and (time := self._instant(setup, measure, deck)):
                    limit = widened(tester.limits[measure.name], tester.values[measure.name] or 0.0, 1)
                    analysis = Compiler(self._static).analysis(setup.test)
                    step = analysis.numbers[1] / analysis.points if analysis.kind == "tran" else None
                    test = setup.test.model_copy(update={"measures": [measure]})
                    yield ProbeStep(pin, deck, time, step is None, limit, step), self._static, test

    def _instant(self, setup: RoutedTest, measure: Measure, deck: Deck) -> float | None:
        """When to read AT2, if the measure is just its level at one time."""
        reading, analysis = measure.reading, Compiler(self._static).analysis(setup.test)
        signal = reading.signal
        if not (isinstance(signal, Probe) and signal.function == "v" and len(signal.arguments) == 1):
            return None
        if analysis.kind == "op":
            return None if has_waveforms(deck) else self._settle
        if analysis.kind != "tran" or analysis.uic or reading.function != "find":
            return None
        time = dict(reading.events[0].settings).get("at")
        return time if isinstance(time, float) else None

    def _plain(self, pin: str) -> tuple[ProbeStep, Deck, AnalogTest]:
        bus, route, step = self._reach.bus, Route(reads=pin), self._settle / _STEPS
        assert bus is not None
        test = AnalogTest(
            name="level",
            analysis=f"tran {step!r} {self._settle + step!r}",
            sources={**bus.settings(route.tbic, route.patterns)},
            measure=[Measure(name="level", spice=f"find v({bus.at2}) at={self._settle!r}")],
        )
        static, deck = held_still(self._static), held_still(self._deck)
        [outcome] = self._simulator.run(static, [Job([test])])
        if (level := outcome.values.get("level")) is None:
            raise SimulationError(f"PROBE of '{pin}' does not simulate: {outcome.error}", self._deck.path)
        limit = widened(Limit(level, level), level, _AGREEMENT)
        return ProbeStep(pin, deck, self._settle, not has_waveforms(deck), limit, step), static, test

    def clearest(self, defects: Sequence[Defect]) -> Defect | None:
        """Of the first few defects, the one that takes a level farthest out of its limits."""
        tried, best, farthest = defects[:_TRIED_DEFECTS], None, 0.0
        for probe, (static, test) in self._tests.items():
            outcomes = self._simulator.run(static, [Job([test], defect) for defect in tried])
            for defect, outcome in zip(tried, outcomes, strict=True):
                value = outcome.values.get(test.measures[0].name)
                if value is not None and not probe.limit.passes(value):
                    bounds = (bound for bound in (probe.limit.low, probe.limit.high) if bound is not None)
                    if (distance := min(abs(value - bound) for bound in bounds)) > farthest:
                        best, farthest = defect, distance
        return best


def widened(limit: Limit, level: float, times: float) -> Limit:
    slack = times * (_SOLVER_SHARE * abs(level) + _SOLVER_VOLTS)
    return replace(
        limit,
        low=None if limit.low is None else limit.low - slack,
        high=None if limit.high is None else limit.high + slack,
    )
