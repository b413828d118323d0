"""Limits that a real tester can hold: none lies nearer to a good value than the tester can resolve."""

from __future__ import annotations

from collections.abc import Sequence

from dftbench.chip.tables import TesterTable
from dftcore.analog.measures.units import measure_units
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import AnalogTest, Measure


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


def resolvable(limit: Limit, value: float, step: float) -> Limit:
    return Limit(
        None if limit.low is None else min(limit.low, value - step),
        None if limit.high is None else max(limit.high, value + step),
    )
