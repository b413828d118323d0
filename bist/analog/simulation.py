"""A self-test in ngspice alone: sources play the read-out's lines, and its model reads the answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bist.analog.lab import Array, Case, Lab, ProbedBench, Waves, transient
from bist.analog.selftest import EDGE, SelfTest, Verdict
from bist.analog.signatures import Setup, Signature
from hdl.readout import model
from hdl.readout.layout import Readout


@dataclass(frozen=True)
class SelfTestReading:
    """One chip's test; without a verdict, `error` says why ngspice gave no answer."""

    verdict: Verdict | None
    extremes: Mapping[str, tuple[float, float]]
    """Each signature as its low and its high comparator saw it at worst, their own errors included."""
    error: str | None = None

    def values(self, test: SelfTest) -> dict[str, float]:
        """One number for each signature: for a watched one, the farthest from the middle of its window."""
        values = dict(self.verdict.values) if self.verdict else {}
        for name, pair in self.extremes.items():
            window = test.windows.get(name)
            middle = (window.low + window.high) / 2 if window else 0.0
            values[name] = pair[0] if abs(pair[0] - middle) > abs(pair[1] - middle) else pair[1]
        return values


def edge_times(test: SelfTest, edges: Sequence[int] | int) -> Array:
    """One clock period of normal operation comes first."""
    return (np.asarray(edges) + 1) / test.setup.clock


def line_sources(readout: Readout, setup: Setup, span: float) -> dict[str, str]:
    sources = {}
    for line, changes in model.output_changes(readout, setup.timing).items():
        points = [f"0 {span * changes[0][1]:g}"]
        for edge, level in changes[1:]:
            start, end = ((edge + 1 + lag) / setup.clock for lag in (0, EDGE))
            points.append(f"{start:.10g} {span * (1 - level):g} {end:.10g} {span * level:g}")
        sources[line] = f"pwl({' '.join(points)})" if changes[1:] else f"{span * changes[0][1]:g}"
    return sources


def analysis(test: SelfTest) -> str:
    last = test.setup.timing.gate_closes(test.readout.steps - 1)
    return transient((last + 1 + EDGE) / test.setup.clock, test.setup.max_step)


def bench_of(lab: Lab, test: SelfTest) -> ProbedBench:
    """The whole self-test, probed at the read-out's inputs and at those of the comparators."""
    senses = [*test.senses.values(), *(sense for pair in test.thresholds.values() for sense in pair)]
    nodes = dict.fromkeys([*test.readout.inputs, *(sense.node for sense in senses)])
    sources = line_sources(test.readout, test.setup, lab.span)
    return ProbedBench(lab, test.netlist, analysis(test), nodes, sources)


def run_cases(lab: Lab, test: SelfTest, cases: Sequence[Case], stage: str = "") -> list[SelfTestReading]:
    return bench_of(lab, test).run(cases, lambda waves: read_out(test, waves), stage)


def read_out(test: SelfTest, waves: Waves) -> SelfTestReading:
    """What the read-out makes of the waves of `bench_of`."""
    if waves.error:
        return SelfTestReading(None, {}, waves.error)
    timing, threshold = test.setup.timing, (test.rails[1] - test.rails[0]) / 2

    def sample(line: str, edges: Sequence[int]) -> Sequence[int]:
        return [int(volts > threshold) for volts in waves.at(line, edge_times(test, edges))]

    pulses = 0
    if test.readout.counter_bits:
        last = test.readout.steps - 1
        opens, closes = edge_times(test, [timing.gate_opens(last), timing.gate_closes(last)])
        rises = waves.rises("pulses", threshold)
        pulses = int(np.count_nonzero((rises > opens) & (rises <= closes)))
    verdict = test.judge(model.results(test.readout, timing, sample, pulses))
    analog = (signature for signature in test.signatures if signature.name in test.senses)
    return SelfTestReading(
        verdict, {signature.name: _extremes(test, signature, waves) for signature in analog}
    )


def _extremes(test: SelfTest, signature: Signature, waves: Waves) -> tuple[float, float]:
    edges = model.gate_edges(test.setup.timing, signature.step)
    times = edge_times(test, edges[-1:] if signature.kind == "level" else edges)
    sense = test.senses[signature.name]
    low, high = (
        (waves.at(sense.node, times) - waves.at(threshold.node, times) + threshold.zero - sense.zero)
        / sense.gain
        for threshold in test.thresholds[signature.name]
    )
    return float(low.min()), float(high.max())
