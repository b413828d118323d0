"""The simulations that schemes search with, and that campaigns are made of."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bist.analog.block import BlockUnderTest
from bist.analog.circuitry import GROUND, SUPPLY, Circuitry, CircuitryNetlist
from bist.analog.plan import BistPlan
from bist.analog.wiring import DEFAULT_PREFIX, insert, with_sources
from dftcore.analog import AnalogTest, Deck, Defect, Device, Job, Outcome, Sample, Simulator
from dftcore.analog.simulation.simulator import KeptT, collect
from dftcore.config import Origin
from dftcore.errors import InputError
from dftcore.progress import Progress, silent

INSTANCE = f"x{DEFAULT_PREFIX}"
SWEEP = "ac dec 20 0.1 100g"
_SETTLED = 0.005
_SETTLING_RANGE = (1e-7, 4.0)
Array = NDArray[Any]


@dataclass(frozen=True)
class Case:
    """One chip: nominal by default. `spread` multiplies every standard deviation of its sample."""

    defect: Defect | None = None
    sample: int | None = None
    spread: float = 1.0
    temperature: float | None = None
    values: Mapping[str, float | str] = field(default_factory=dict)


NOMINAL = Case()


@dataclass(frozen=True)
class Waves:
    """Times or frequencies, and each node's volts above the ground rail; `error` if there was no answer."""

    x: Array
    nodes: Mapping[str, Array]
    error: str | None = None

    def __getitem__(self, node: str) -> Array:
        return self.nodes[node]

    def at(self, node: str, times: Any) -> Array:
        return np.interp(times, self.x, self.nodes[node])

    def rises(self, node: str, level: float) -> Array:
        """When a node rises through a level."""
        above = self.nodes[node] - level
        index = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
        return self.x[index] + np.diff(self.x)[index] * above[index] / (above[index] - above[index + 1])

    def since(self, node: str, time: float) -> Array:
        return self.nodes[node][self.x >= time]


class AppliedScheme(Protocol):
    """What a lab needs of a `Scheme`: its block, its plan, and the errors that point into that plan."""

    plan: BistPlan
    block: BlockUnderTest
    origin: Origin

    def unfit(self, cause: str, hint: str) -> InputError: ...


class Lab:
    """Simulates one block with test circuitry around it."""

    def __init__(self, scheme: AppliedScheme, simulator: Simulator, progress: Progress = silent) -> None:
        self.scheme, self.simulator, self.progress = scheme, simulator, progress
        self.plan, self.block = scheme.plan, scheme.block

    @cached_property
    def _sources(self) -> list[Device]:
        return [each for each in self.block.deck.devices if each.kind == "vsource" and not each.parent]

    @cached_property
    def _bench_volts(self) -> dict[str, float]:
        wired = (net for source in self._sources for net in source.nets.values())
        nets = sorted({*self.block.nets.values(), self.block.supply_net, *wired} - {"0"})
        job = Job([AnalogTest(name="bench", analysis="op")], waveforms=tuple(f"v({net})" for net in nets))
        outcome = self.simulator.run(self.block.deck, [job])[0]
        if not outcome.ok:
            cause = f"the block in its bench has no operating point: {outcome.error}"
            raise self.scheme.origin.error(["deck"], cause, "Check `bias` and `bench`.")
        return {"0": 0.0} | {net: float(outcome.waveforms["bench"][f"v({net})"][0]) for net in nets}

    @property
    def rails(self) -> tuple[float, float]:
        """The volts of the ground rail and of the supply."""
        low, high = (self._bench_volts[net] for net in (self.block.ground_net, self.block.supply_net))
        if high - low < 0.1:
            cause = f"the supply is at {high:g} V and the ground at {low:g} V"
            raise self.scheme.origin.error(
                ["ports"], cause, "The supply must be the higher rail, and on at DC."
            )
        return low, high

    @property
    def span(self) -> float:
        return self.rails[1] - self.rails[0]

    def rest(self, port: str) -> float:
        """A port's level in the bench, above the ground rail."""
        return self._bench_volts[self.block.nets[port]] - self.rails[0]

    @property
    def centre(self) -> float:
        """The level that stimuli swing about: the reference, or else the input's own if it has room."""
        port = next(iter(self.block.ports("reference")), self.block.signal_input)
        level = self.rest(port) if port else 0.0
        return level if 0.1 < level / self.span < 0.9 else self.span / 2

    def circuitry(self) -> Circuitry:
        return Circuitry(self.block, self.span, self.plan.technology)

    def bench(self, netlist: CircuitryNetlist, lines: Mapping[str, str]) -> Deck:
        """The block and its test circuitry, with a source on each of `lines`."""
        return with_sources(insert(netlist, self.block), self.block, lines)

    def job(self, case: Case, tests: Sequence[AnalogTest], netlist: CircuitryNetlist | None = None) -> Job:
        """A case as a job, on the bench alone or with this test circuitry."""
        values, sample = dict(case.values), None
        if case.sample is not None:
            given = self.plan.monte_carlo
            parts = [f"{INSTANCE}.{part}" for part in (netlist.parts if netlist else ())]
            scope, scale = [*(given.scope or self.block.scope), *parts], given.scale * case.spread
            sample = Sample(given.model_copy(update={"scope": scope, "scale": scale}), case.sample)
            draws = random.Random(f"{given.seed}/{case.sample}/offsets")
            for source in netlist.offsets if netlist else ():
                values[f"{INSTANCE}.{source}"] = draws.gauss(
                    0, scale * self.plan.technology.comparator_offset
                )
        if case.temperature is not None:
            tests = [test.model_copy(update={"temperature": case.temperature}) for test in tests]
        return Job(tests, defect=case.defect, sample=sample, values=values, timeout=self.plan.timeout)

    def run(
        self,
        netlist: CircuitryNetlist,
        analysis: str,
        nodes: Iterable[str],
        cases: Sequence[Case] = (NOMINAL,),
        lines: Mapping[str, str] | None = None,
        stage: str = "",
        keep: Callable[[Waves], Any] = lambda waves: waves,
    ) -> list[Any]:
        """What `keep` makes of each case's waves. `lines` gives each line's source; by default, test mode."""
        bench = ProbedBench(
            self, netlist, analysis, nodes, {"enable": repr(self.span)} if lines is None else lines
        )
        return bench.run(cases, keep, stage)

    def nominal(
        self,
        netlist: CircuitryNetlist,
        analysis: str,
        nodes: Iterable[str],
        lines: Mapping[str, str] | None = None,
        case: Case = NOMINAL,
    ) -> Waves:
        """The defect-free circuit, which has to give an answer."""
        waves: Waves = self.run(netlist, analysis, nodes, [case], lines)[0]
        if waves.error:
            cause = f"the defect-free block gives no answer in test mode: {waves.error}"
            raise self.scheme.unfit(cause, "Check which port is which, and the table [solver].")
        return waves

    def response(
        self, names: Sequence[str], sweep: str = SWEEP, cases: Sequence[Case] = (NOMINAL,)
    ) -> list[Waves]:
        """The gain from the input to ports or inner nets, with the input at `centre`."""
        circuitry, nodes = self._probed(names)
        return [
            replace(waves, nodes={name: waves[node] for name, node in nodes.items() if not waves.error})
            for waves in self.gains(circuitry.finish(), nodes.values(), sweep, cases)
        ]

    def gains(
        self,
        netlist: CircuitryNetlist,
        nodes: Iterable[str],
        sweep: str = SWEEP,
        cases: Sequence[Case] = (NOMINAL,),
    ) -> list[Waves]:
        """AC responses to the circuitry's source `vprobe`, less what the bench's own AC sources add."""
        driven = [replace(case, values={f"{INSTANCE}.vprobe": f"dc {self.centre!r} ac 1"}) for case in cases]
        nodes = list(nodes)
        responses = self.run(netlist, sweep, nodes, driven, stage="frequency responses" if cases[1:] else "")
        stray = self.nominal(netlist, sweep, nodes)
        if all(np.abs(stray[node]).max() < 1e-6 for node in nodes):
            return responses
        return [
            both
            if both.error or other.error
            else Waves(both.x, {node: both[node] - other[node] for node in nodes})
            for both, other in zip(responses, self.run(netlist, sweep, nodes, cases), strict=True)
        ]

    def quiescent(self, names: Sequence[str]) -> list[float]:
        """The levels of ports or inner nets, with the input at `centre`."""
        circuitry, nodes = self._probed(names)
        waves = self.nominal(circuitry.finish(), "op", nodes.values())
        return [float(waves[nodes[name]][0]) for name in names]

    def _probed(self, names: Sequence[str]) -> tuple[Circuitry, dict[str, str]]:
        circuitry = self.circuitry()
        circuitry.spice.V("probe", "probe", GROUND, self.centre)
        circuitry.stimulate("probe")
        return circuitry, {name: circuitry.tap(name) for name in names}

    def settling(self, circuitry: Circuitry, nodes: Sequence[str], square: str = "square") -> float:
        """How long these nodes take to come to rest after an edge of the line `square`."""
        netlist, (shortest, duration) = circuitry.finish(), _SETTLING_RANGE
        # The search starts at seconds, and would have to follow every period of the bench's own signals.
        volts = self._bench_volts
        still = Case(
            values={
                each.path: f"dc {volts[each.nets['p']] - volts[each.nets['n']]!r}" for each in self._sources
            }
        )
        while True:
            edge = duration / 2000
            pulse = f"pulse(0 {self.span!r} {edge!r} {edge!r} {edge!r} {duration / 2!r} {2 * duration!r})"
            lines = {"enable": repr(self.span), square: pulse}
            waves = self.nominal(netlist, transient(duration, duration / 400), [SUPPLY, *nodes], lines, still)
            time = max(_time_to_settle(waves, node, duration) for node in nodes)
            if time > duration / 20 or duration <= shortest:
                return max(time, shortest / 20)
            duration = max(8 * time, duration / 40)

    def step_settling(self, names: Sequence[str], swing: float) -> float:
        """How long ports or inner nets take to settle after a step of twice `swing` at the input."""
        circuitry = self.circuitry()
        step = f"{self.centre - swing:.6g}+{2 * swing:.6g}*{circuitry.logic(circuitry.line('square'))}"
        circuitry.stimulate(circuitry.amplifier("step", step))
        return self.settling(circuitry, [circuitry.tap(name) for name in names])


class ProbedBench:
    """One analysis of the block with its test circuitry: each case's job, and the waves that it gives."""

    def __init__(
        self,
        lab: Lab,
        netlist: CircuitryNetlist,
        analysis: str,
        nodes: Iterable[str],
        lines: Mapping[str, str],
    ) -> None:
        self.lab, self.netlist, self.deck = lab, netlist, lab.bench(netlist, lines)
        ground = lab.block.ground_net
        nets = {node: self.deck.net(f"{INSTANCE}.{node}") for node in nodes}
        self.probes = {
            node: f"v({net})" if ground == "0" else f"v({net},{ground})" for node, net in nets.items()
        }
        self.good = Job([AnalogTest(name="bist", analysis=analysis)], waveforms=tuple(self.probes.values()))

    @cached_property
    def _reference(self) -> Outcome | None:
        """How long the good circuit takes tells when to give a defect up."""
        outcome = self.lab.simulator.run(self.deck, [self.good])[0]
        return outcome if outcome.ok else None

    def job(self, case: Case, is_timed: bool = True) -> Job:
        """With `is_timed`, a run that takes far longer than the good circuit's is given up."""
        block = self.lab.block
        return replace(
            self.lab.job(case, self.good.tests, self.netlist),
            defect=case.defect and case.defect.moved(block.deck, block.scope, self.deck),
            waveforms=self.good.waveforms,
            reference=self._reference if is_timed else None,
        )

    def waves(self, outcome: Outcome) -> Waves:
        if not outcome.ok:
            return Waves(np.empty(0), {}, outcome.error)
        vectors = outcome.waveforms["bist"]
        return Waves(vectors["x"], {node: vectors[probe] for node, probe in self.probes.items()})

    def run(self, cases: Sequence[Case], keep: Callable[[Waves], KeptT], stage: str = "") -> list[KeptT]:
        is_timed = any(case.defect for case in cases)
        arrivals = self.lab.simulator.stream(self.deck, (self.job(case, is_timed) for case in cases))
        return collect(
            arrivals, lambda _, outcome: keep(self.waves(outcome)), len(cases), self.lab.progress, stage
        )


def transient(duration: float, max_step: float) -> str:
    return f"tran {max_step:.6g} {duration:.9g} 0 {max_step:.6g}"


def _time_to_settle(waves: Waves, node: str, duration: float) -> float:
    excursion, longest = np.ptp(waves[node]), 0.0
    for start in (0, duration / 2):
        inside = (waves.x > start) & (waves.x <= start + duration / 2)
        times, values = waves.x[inside], waves[node][inside]
        unsettled = times[np.abs(values - values[-1]) > _SETTLED * excursion + 1e-6]
        longest = max(longest, float(unsettled.max(initial=start)) - start)
    return longest
