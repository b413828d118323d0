"""A sequence as a test: its limits from the good chip, its yield loss, and the defects that it detects."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from dftbench.chip.connected.sequences import check_measures
from dftbench.chip.connection_tables import SequenceMeasure
from dftbench.chip.model import Chip
from dftbench.chip.surroundings import SOLID_HIGH, SOLID_LOW
from dftbench.evaluation.sequences.circuit import SequenceCircuit
from dftbench.evaluation.sequences.setup import FINISHED, SECONDS, pass_reading
from dftbench.evaluation.sequences.task import SequenceJob, SequenceTask
from dftcore.analog.campaign.baseline import BASELINE_TIMEOUT_S, shown
from dftcore.analog.campaign.campaign import Campaign, Judge
from dftcore.analog.campaign.results import DefectResult, Verdict
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.collapse import representatives
from dftcore.analog.defects.defect import Defect
from dftcore.analog.expressions import SCALAR_FUNCTIONS, evaluate, parse_expression
from dftcore.analog.measures.syntax import parse_reading
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.ngspice.protocol import Limit
from dftcore.analog.plan import Measure
from dftcore.analog.simulation.simulator import Arrivals, Simulator
from dftcore.analog.variation import MonteCarlo, Sample, Yield, derive_limit, held_out, including
from dftcore.errors import SimulationError
from dftcore.progress import Progress

Values = Mapping[str, float | None]
DEFAULT_SAMPLES = 20
_SHORTEST_TIMEOUT_S, _TIMEOUT_FACTOR = 30.0, 10


@dataclass(frozen=True)
class SequenceResult:
    name: str
    blocks: Sequence[str]
    values: Values
    limits: Mapping[str, Limit]
    seconds: float
    """Its simulated length."""
    failure: str = ""
    """What the good chip fails, if anything. Then it detects nothing."""
    good_chips: Yield | None = None
    results: Mapping[str, Mapping[str, DefectResult]] = field(default_factory=dict)
    """By block and by id, for the defects that were left to it."""
    broken: Sequence[str] = ()
    """Of what the good chip fails, the measures with given limits, or the sequence if it does not finish."""
    spreads: MonteCarlo | None = None
    derives_limits: bool = False


class SequenceJudge(Judge[SequenceJob]):
    """A level between a solid 0 and a solid 1 is read as 1 in the first run and as 0 in the one that confirms
    it. So only a solid wrong level detects a defect."""

    def __init__(
        self,
        chip: Chip,
        circuit: SequenceCircuit,
        template: SequenceTask,
        simulator: Simulator,
        progress: Progress,
        limits: Mapping[str, Limit] | None = None,
    ) -> None:
        self.chip, self.circuit, self.simulator, self.progress = chip, circuit, simulator, progress
        self.sequence, self.table = circuit.sequence, circuit.sequence.table
        volts = circuit.view.surroundings.core_voltage
        first = SOLID_LOW if self.table.confirm else 0.5
        timeout = self.table.timeout or BASELINE_TIMEOUT_S
        self._job = SequenceJob((), template=template, threshold=first * volts, timeout=timeout)
        self._checking = replace(self._job, threshold=SOLID_HIGH * volts, strict=True)
        self.limits = dict(limits or {})
        self._derived: list[str] = []

    @cached_property
    def _corners(self) -> dict[str, Deck]:
        with self.sequence.origin.blame("corners"):
            return {corner.label: corner.apply(self.circuit.deck) for corner in self.table.corners}

    def values(self, outcome: Outcome) -> dict[str, float | None]:
        """The readings, with the measures and the converter's figures that follow from them."""
        values, adc = dict(outcome.values), self.sequence.converter
        if not values.get(FINISHED):
            return values
        if adc is None:
            return values | self._measured(values)
        for name in adc.readings:
            readings = {each: values[pass_reading(name, each)] for each in self.sequence.readings}
            values[name] = (readings | self._measured(readings))[adc.table.reading or ""]
        return values | adc.checked(values)

    def _measured(self, readings: Values) -> dict[str, float | None]:
        """Steps end at the first reading that fails, and the measures of later ones are then left out."""
        known = {name.lower(): value for name, value in readings.items()}
        for measure in self.table.measures:
            if measure.expr and known.keys() >= set(parse_reading(measure.expr, True).names):
                known[measure.name.lower()] = _computed(measure.expr, known)
        taken = (each.name for each in self.table.measures if self.table.cocotb or each.name.lower() in known)
        return {name: known.get(name.lower()) for name in taken}

    def good_chip(self, with_yield: bool = True) -> SequenceResult:
        """Runs the defect-free chip, and sets the limits."""
        jobs = [self._job, self._checking] if self.table.confirm else [self._job]
        outcomes = self.simulator.run(
            self.circuit.deck, jobs, self.progress, "simulating the defect-free chip"
        )
        places = [""] * len(jobs)
        for name, deck in self._corners.items():
            outcomes += self.simulator.run(deck, jobs, self.progress, f"the corner '{name}'")
            places += [f" at the corner '{name}'"] * len(jobs)
        result = SequenceResult(self.sequence.name, self.circuit.blocks, {}, {}, 0.0)
        if error := next((outcome.error for outcome in outcomes if outcome.error), ""):
            return replace(result, failure=f"it does not simulate ({error.partition(': ')[2]})")
        if self.table.cocotb and outcomes[0].values[FINISHED]:
            check_measures(self.table.measures, list(outcomes[0].values), self.sequence.origin)
        runs = [self.values(outcome) for outcome in outcomes]
        self.limits = {FINISHED: Limit(1, 1)}
        self._allow_for(outcomes)
        spreads = self._set_limits(runs[0], runs[len(jobs) :]) if all(run[FINISHED] for run in runs) else None
        result = replace(result, values=runs[0], limits=self.limits, seconds=runs[0].get(SECONDS) or 0.0)
        result = replace(result, spreads=spreads, derives_limits=bool(self._derived))
        failures = [(self._failed(run), run, place) for run, place in zip(runs, places, strict=True)]
        given = (name for failed, _, _ in failures for name in failed if name not in self._derived)
        broken = [self.sequence.name if name == FINISHED else name for name in dict.fromkeys(given)]
        for failed, run, place in failures:
            if failed:
                return replace(result, failure=self._described(failed, run) + place, broken=broken)
        good_chips = self.good_chips(spreads, spreads.samples) if spreads and with_yield else None
        return replace(result, good_chips=good_chips)

    def _allow_for(self, good: Sequence[Outcome]) -> None:
        """A run that takes many times the good chip's is given up."""
        usual = max(outcome.cpu_s for outcome in good)
        timeout = self.table.timeout or math.ceil(max(_SHORTEST_TIMEOUT_S, _TIMEOUT_FACTOR * usual))
        self._job, self._checking = (replace(job, timeout=timeout) for job in (self._job, self._checking))

    def _set_limits(self, good: Values, corners: Sequence[Values]) -> MonteCarlo | None:
        """Returns the spreads, if there are any."""
        adc, table = self.sequence.converter, self.table
        readings = [name for name in good if name not in (FINISHED, SECONDS)]
        measures = table.measures or [SequenceMeasure.model_construct(name=name) for name in readings]
        stated = {
            each.name: Limit(each.min, each.max) for each in measures if (each.min, each.max) != (None, None)
        }
        unlimited = [each.name for each in measures if each.name not in stated]
        if adc:
            stated, unlimited = adc.limits, [] if adc.limits else list(adc.readings)
        self.limits |= stated
        spreads = table.monte_carlo or (
            MonteCarlo(samples=DEFAULT_SAMPLES) if unlimited and not stated else None
        )
        if spreads and unlimited:
            samples = [
                self.values(each) for each in self._samples(spreads, range(spreads.samples), "Monte Carlo")
            ]
            for name in unlimited:
                # A word of bits has no instrument's error.
                values = [sample.get(name) for sample in samples]
                is_word = all(value is None or value == int(value) for value in (*values, good[name]))
                settings = spreads.model_copy(update={"instrument": 0}) if is_word else spreads
                is_voltage = not is_word and name in self.sequence.readings
                step = self.chip.table.tester.voltage_resolution if is_voltage else 0.0
                measure = Measure(name=name, expr="0", resolution=step)
                with self.sequence.origin.blame("monte_carlo"):
                    self.limits[name] = derive_limit(values, measure, settings)
                for value in (corner.get(name) for corner in corners):
                    if value is not None:
                        self.limits[name] = including(self.limits[name], value, measure, settings)
            self._derived = unlimited
        return spreads

    def _samples(self, spreads: MonteCarlo, indices: range, stage: str) -> list[Outcome]:
        jobs = [replace(self._job, sample=Sample(spreads, index, self.circuit.varying)) for index in indices]
        with self.sequence.origin.blame("monte_carlo"):
            return self.simulator.run(self.circuit.deck, jobs, self.progress, stage)

    def good_chips(self, spreads: MonteCarlo, count: int) -> Yield:
        outcomes = self._samples(spreads, held_out(spreads, count), "Monte Carlo for the yield")
        return Yield.of([not self._failed(self.values(each)) if each.ok else None for each in outcomes])

    def _failed(self, values: Values) -> list[str]:
        return [
            name for name, limit in self.limits.items() if name in values and not limit.passes(values[name])
        ]

    def _described(self, failed: Sequence[str], values: Values) -> str:
        if FINISHED in failed:
            return "an assertion fails" if self.table.cocotb else "an `until` does not come true"
        return "; ".join(f"{name} is {shown(values[name])}, not {self.limits[name]}" for name in failed[:3])

    def try_chips(self, defects: Sequence[Defect | None]) -> list[tuple[bool, str]]:
        """For a chip with each defect, or with none: whether it passes, and what it gave."""
        jobs = [replace(self._job, defect=defect) for defect in defects]
        verdicts = []
        for outcome in self.simulator.run(self.circuit.deck, jobs, self.progress, "co-simulation"):
            if not outcome.ok:
                raise SimulationError(f"the proof does not simulate: {outcome.error}")
            values = self.values(outcome)
            failed, names = self._failed(values), [name for name in self.limits if name != FINISHED][:3]
            read = ", ".join(f"{name} = {shown(values.get(name))}" for name in names)
            verdicts.append(
                (not failed, self._described(failed, values) if failed else read or "it runs to its end")
            )
        return verdicts

    def equivalents(self, defects: Sequence[Defect]) -> Sequence[int]:
        circuit = self.circuit
        if not all(self.chip.blocks[name].table.defects.collapse for name in circuit.blocks):
            return range(len(defects))
        return representatives(
            circuit.deck, defects, {*circuit.pin_nets.values(), *circuit.coupling.captured.values()}
        )

    def job(self, defect: Defect) -> SequenceJob:
        return self._with_defect(self._job, defect)

    def confirmation(self) -> Callable[[Defect], SequenceJob] | None:
        return partial(self._with_defect, self._checking) if self.table.confirm else None

    def _with_defect(self, job: SequenceJob, defect: Defect) -> SequenceJob:
        limits = {name.lower(): limit for name, limit in self.limits.items()}
        readings = () if self.sequence.converter else self.sequence.readings
        stop_on = {name: limits[name.lower()] for name in readings if name.lower() in limits}
        return replace(job, defect=defect, limits=stop_on)

    def simulate(self, jobs: Iterable[SequenceJob]) -> Arrivals:
        return self.simulator.stream(self.circuit.deck, jobs)

    def decide(self, defect: Defect, outcome: Outcome) -> DefectResult:
        values = self.values(outcome)
        failed = tuple(f"{self.sequence.name}: {name}" for name in self._failed(values))
        verdict: Verdict = "detected" if failed else "undetected" if outcome.ok else "unknown"
        return DefectResult(
            defect, verdict, failed, {name: values[name] for name in self.limits if name in values}
        )

    def assess(self, defects: Mapping[str, Sequence[Defect]]) -> SequenceResult:
        """`defects` are by block; those of blocks that the sequence does not reach are left out."""
        good, circuit = self.good_chip(), self.circuit
        if good.failure:
            return good
        listed = [(name, defect) for name in circuit.blocks for defect in defects.get(name, ())]
        moved = [
            circuit.view.defect_of(self.chip.blocks[name], defect, circuit.deck) for name, defect in listed
        ]
        campaign = Campaign(self, moved, self.progress)
        results: dict[str, dict[str, DefectResult]] = {}
        for (name, defect), result in zip(listed, campaign.run(), strict=True):
            results.setdefault(name, {})[defect.id] = replace(result, defect=defect)
        return replace(good, results=results)

    def detected_at_corners(self, block: str, defects: Sequence[Defect]) -> frozenset[str]:
        """The ids of those of a block's defects that fail its limits nominally and at each corner."""
        circuit, owner = self.circuit, self.chip.blocks[block]
        for deck in (circuit.deck, *self._corners.values()):
            judge = copy.copy(self)
            judge.circuit = replace(circuit, deck=deck)
            moved = [circuit.view.defect_of(owner, defect, deck) for defect in defects]
            results = Campaign(judge, moved, self.progress).run()
            defects = [
                each for each, result in zip(defects, results, strict=True) if result.verdict == "detected"
            ]
        return frozenset(defect.id for defect in defects)


def _computed(expression: str, known: Values) -> float | None:
    try:
        value = float(evaluate(parse_expression(expression.lower()), known.__getitem__, SCALAR_FUNCTIONS))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None
