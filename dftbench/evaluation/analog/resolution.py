"""Limits that a real tester can hold: none lies nearer to a good value than the tester can resolve."""

from __future__ import annotations

from collections.abc import Sequence

from dftbench.chip.block import AnalogBlock
from dftbench.chip.tables import TesterTable
from dftcore.analog.campaign.baseline import Baseline
from dftcore.analog.measures.units import measure_units
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogTest, Measure

_OF_LEVELS = ("op", "dc", "tran")
_LEVELS = ("value", "find", "avg", "min", "max")


def tester_steps(tests: Sequence[AnalogTest], tester: TesterTable) -> dict[str, float]:
    """The smallest difference that counts in each measure. A measure's own `resolution` comes first."""
    by_unit = {"V": tester.voltage_resolution, "A": tester.current_resolution + tester.leakage}
    units = measure_units((test.analysis, test.measures) for test in tests)
    # Noise is integrated over a band, far below what one reading resolves.
    return {
        each.name: each.resolution
        or (0.0 if "noise" in test.analysis.lower().split()[0] else by_unit.get(units[each.name], 0.0))
        for test in tests
        for each in test.measures
    }


def with_resolution(tests: Sequence[AnalogTest], tester: TesterTable) -> list[AnalogTest]:
    """The tests, with the tester's steps for Monte Carlo to add to the limits."""
    steps = tester_steps(tests, tester)

    def resolved(test: AnalogTest) -> list[Measure]:
        return [each.model_copy(update={"resolution": steps[each.name]}) for each in test.measures]

    return [test.model_copy(update={"measures": resolved(test)}) for test in tests]


def margin_limits(block: AnalogBlock, good: Baseline) -> dict[str, Limit]:
    """The limits against which a move of the good block counts.

    The instrument's error is a share of the reading, so Monte Carlo leaves a level of 0 V next to no margin.
    A level without given limits therefore has at least the margin that it would have at the supply.
    """
    limits, settings = dict(good.limits), block.plan.monte_carlo
    supply = max((abs(each.value or 0) for each in block.deck.devices if each.kind == "vsource"), default=0)
    for test in (each for each in good.tests if each.analysis.lower().lstrip(". ").startswith(_OF_LEVELS)):
        for measure in (each for each in test.measures if each.name in limits and not each.has_limits):
            name, value = measure.name, good.values[measure.name]
            is_level = good.units[name] == "V" and measure.reading.function in _LEVELS
            if settings and is_level and value is not None:
                limits[name] = resolvable(limits[name], value, settings.sigma * settings.instrument * supply)
    return limits


def resolvable(limit: Limit, value: float, step: float) -> Limit:
    return Limit(
        None if limit.low is None else min(limit.low, value - step),
        None if limit.high is None else max(limit.high, value + step),
    )
