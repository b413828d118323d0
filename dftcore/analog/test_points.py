"""Finds the internal nodes whose observation would catch most of the defects that a plan lets escape."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import NamedTuple, TypedDict

from pydantic import Field

from dftcore.analog.campaign.results import Coverage, DefectResult
from dftcore.analog.campaign.run import run_campaign
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.plan import AnalogPlan, AnalogTest, Measure
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator
from dftcore.analog.variation import MonteCarlo, Sample, derive_limit
from dftcore.config import Quantity, Table
from dftcore.errors import InputError, SimulationError, suggest
from dftcore.progress import Progress, silent

_MAX_INSTANTS = 4


class ProbeSettings(Table):
    """Where a test point may go, and how well it can be read."""

    nodes: tuple[str, ...] = ()
    """Candidates, with * and ?. By default the nets of the scope that the plan neither drives nor reads."""
    exclude: tuple[str, ...] = ()
    """Nets that no probe can reach, such as thermal or mechanical ones."""
    error: Quantity = Field(default=1e-3, gt=0)
    """Error of a reading in volts, 1 sigma."""
    resistance: Quantity | None = Field(default=None, gt=0)
    """The probe's resistance to ground; without it and `capacitance`, the probe is an ideal buffer."""
    capacitance: Quantity = Field(default=0.0, ge=0)
    """The probe's capacitance to ground."""


class ProbePlan(AnalogPlan):
    testpoints: ProbeSettings = ProbeSettings()


class ProbeSummary(TypedDict):
    test: str
    spice: str | None
    min: float | None
    max: float | None


class NodeSummary(TypedDict):
    node: str
    gain: float
    weighted_gain: float
    margin: float
    detected: Sequence[str]
    readings: list[ProbeSummary]


class RankingSummary(TypedDict):
    format: int
    coverage: float | None
    weighted_coverage: float | None
    escapes: int
    best: str | None
    nodes: list[NodeSummary]
    sequence: list[NodeSummary]
    warnings: Sequence[str]


@dataclass(frozen=True)
class RankedNode:
    """`gain` and `weighted_gain` are fractions of all the defects, to be added to the plan's coverage."""

    node: str
    detected: tuple[str, ...]
    gain: float
    weighted_gain: float
    margin: float
    """The nearest of those defects lies this many half-windows from the middle of its limits."""
    tests: tuple[AnalogTest, ...]
    """The readings that detect something, with their limits."""

    def summary(self) -> NodeSummary:
        readings: list[ProbeSummary] = [
            {"test": test.name, "spice": measure.spice, "min": measure.min, "max": measure.max}
            for test in self.tests
            for measure in test.measures
        ]
        return {
            "node": self.node,
            "gain": self.gain,
            "weighted_gain": self.weighted_gain,
            "margin": self.margin,
            "detected": self.detected,
            "readings": readings,
        }


@dataclass(frozen=True)
class Ranking:
    nodes: tuple[RankedNode, ...]
    """Every candidate on its own, the best first."""
    sequence: tuple[RankedNode, ...]
    """Nodes to add one after another; each is credited only with what the earlier ones miss."""
    coverage: Coverage
    """Of the plan as it is."""
    warnings: tuple[str, ...] = ()

    def summary(self) -> RankingSummary:
        return {
            "format": 1,
            "coverage": self.coverage.plain,
            "weighted_coverage": self.coverage.weighted,
            "escapes": self.coverage.undetected,
            "best": self.sequence[0].node if self.sequence else None,
            "nodes": [node.summary() for node in self.nodes],
            "sequence": [node.summary() for node in self.sequence],
            "warnings": self.warnings,
        }


def rank_test_points(
    plan: AnalogPlan,
    results: Sequence[DefectResult] | None = None,
    *,
    deck: Deck | None = None,
    settings: ProbeSettings | None = None,
    simulator: Simulator | None = None,
    progress: Progress = silent,
) -> Ranking:
    """Read each candidate node under the plan's own stimuli, against Monte Carlo limits.

    `results` are the verdicts of the plan's campaign, which is run if they are not given.
    """
    deck = plan.load_deck() if deck is None else deck
    settings = settings or (plan.testpoints if isinstance(plan, ProbePlan) else ProbeSettings())
    nodes = candidate_nodes(plan, deck, settings)
    with ExitStack() as stack:
        simulator = simulator or stack.enter_context(Simulator())
        if results is None:
            results = run_campaign(plan, deck, simulator=simulator, progress=progress).results
        escapes = [result.defect for result in results if result.verdict == "undetected"]
        trial = _Trial(plan, settings, escapes, simulator, progress)
        if escapes and (settings.resistance or settings.capacitance):
            for node in nodes:
                trial.observe(deck.with_lines(_probe_lines(node, settings)), [node], f"probing {node}")
        elif escapes:
            trial.observe(deck, nodes, "probing nodes")
    return _rank(nodes, trial, results)


def candidate_nodes(plan: AnalogPlan, deck: Deck, settings: ProbeSettings) -> list[str]:
    if settings.nodes:
        nodes = _matching(deck, settings.nodes)
    else:
        nodes = {net for device in deck.in_scope(plan.scope) for net in device.nets.values()}
        for source in deck.devices:
            if source.kind == "vsource" and "0" in source.nets.values():
                nodes -= set(source.nets.values())
        for test in plan.tests:
            nodes -= {deck.net(net) for measure in test.measures for net in measure.nets}
    nodes -= {"0", *_matching(deck, settings.exclude)}
    if not nodes:
        raise InputError("no node is left to try as a test point", hint="Name some under [testpoints] nodes.")
    return sorted(nodes)


def _matching(deck: Deck, patterns: Sequence[str]) -> set[str]:
    found: set[str] = set()
    for pattern in patterns:
        if "*" not in pattern and "?" not in pattern:
            found.add(deck.net(pattern))
        # Brackets are bus indices in a net's name, not character classes.
        elif nets := {net for net in deck.nets if fnmatchcase(net, pattern.lower().replace("[", "[[]"))}:
            found |= nets
        else:
            raise InputError(f"no net matches '{pattern}'", hint=suggest(pattern, deck.nets))
    return found


def _probe_lines(node: str, settings: ProbeSettings) -> list[str]:
    parts = {"R": settings.resistance, "C": settings.capacitance}
    return [f"{letter}dft_probe {node} 0 {value!r}" for letter, value in parts.items() if value]


def probe_readings(test: AnalogTest, node: str) -> list[str]:
    """What a tester would read at a node: its level where the test reads anything, and its extremes."""
    analysis = test.analysis.split()[0].lower().lstrip(".")
    if analysis == "op":
        return [f"v({node})"]
    if analysis == "noise":
        return []
    signal = f"vm({node})" if analysis == "ac" else f"v({node})"
    texts = " ".join(measure.spice or "" for measure in test.measures)
    instants = list(dict.fromkeys(re.findall(r"\bat\s*=\s*(\{[^}]*\}|\S+)", texts, re.IGNORECASE)))
    levels = [f"find {signal} at={instant}" for instant in instants[:_MAX_INSTANTS]]
    return levels + [f"{kind} {signal}" for kind in ("avg", "min", "max", "pp")]


class _Catch(NamedTuple):
    test: AnalogTest
    measure: Measure
    margins: dict[str, float]
    """Of the escapes that this reading detects."""


class _Trial:
    """Collects, per node, the readings that detect escapes."""

    def __init__(
        self,
        plan: AnalogPlan,
        settings: ProbeSettings,
        escapes: Sequence[Defect],
        simulator: Simulator,
        progress: Progress,
    ) -> None:
        self.plan, self.settings, self.escapes = plan, settings, escapes
        self.simulator, self.progress = simulator, progress
        self.catches: dict[str, list[_Catch]] = {}
        self.warnings: list[str] = []

    def observe(self, deck: Deck, nodes: Sequence[str], stage: str) -> None:
        monte_carlo = self.plan.monte_carlo or MonteCarlo()
        probes = [
            (node, test, self._measure(f"probe_{number}_{place}_{index}", spice))
            for number, node in enumerate(nodes)
            for place, test in enumerate(self.plan.tests)
            for index, spice in enumerate(probe_readings(test, node))
        ]
        tests = _grouped([(test, measure) for _, test, measure in probes])
        scope = tuple(self.plan.scope)
        # Given the good circuit's run, a transient that stalls is given up early.
        (nominal,) = self.simulator.run(deck, [Job(tests, timeout=self.plan.timeout)])
        job = Job(tests, reference=nominal if nominal.ok else None, timeout=self.plan.timeout)
        jobs = [
            replace(job, sample=Sample(monte_carlo, index, scope)) for index in range(monte_carlo.samples)
        ]
        jobs += [replace(job, defect=defect) for defect in self.escapes]
        outcomes = self.simulator.run(deck, jobs, progress=self.progress, stage=stage)
        good = [outcome for outcome in outcomes[: monte_carlo.samples] if outcome.ok]
        if 2 * len(good) < monte_carlo.samples:
            error = next(outcome.error for outcome in outcomes if not outcome.ok)
            raise SimulationError(f"most Monte Carlo samples gave no answer while {stage}: {error}")
        faulty = list(zip(self.escapes, outcomes[monte_carlo.samples :], strict=True))
        if failed := [defect.id for defect, outcome in faulty if not outcome.ok]:
            self.warnings.append(f"{stage}: no answer, and so no credit, for {', '.join(failed)}")
        for node, test, measure in probes:
            values = [value for outcome in good if (value := outcome.values.get(measure.name)) is not None]
            if len(values) < len(good):
                continue
            limit = derive_limit(values, measure, monte_carlo)
            assert limit.low is not None and limit.high is not None
            caught = {
                defect.id: abs(2 * value - limit.low - limit.high) / (limit.high - limit.low)
                for defect, outcome in faulty
                if outcome.ok
                and (value := outcome.values.get(measure.name)) is not None
                and not limit.passes(value)
            }
            if caught:
                limited = measure.model_copy(update={"min": limit.low, "max": limit.high})
                self.catches.setdefault(node, []).append(_Catch(test, limited, caught))

    def _measure(self, name: str, spice: str) -> Measure:
        return Measure(name=name, spice=spice, error=self.settings.error, missing="unknown")


def _grouped(readings: Sequence[tuple[AnalogTest, Measure]]) -> tuple[AnalogTest, ...]:
    """The same tests, with these measures in place of their own."""
    groups: dict[str, tuple[AnalogTest, list[Measure]]] = {}
    for test, measure in readings:
        groups.setdefault(test.name, (test, []))[1].append(measure)
    return tuple(test.model_copy(update={"measures": tuple(measures)}) for test, measures in groups.values())


def _rank(nodes: Sequence[str], trial: _Trial, results: Sequence[DefectResult]) -> Ranking:
    weights = {result.defect.id: result.defect.weight for result in results}

    def ranked(among: Sequence[str], wanted: set[str]) -> list[RankedNode]:
        credited = [_credit(node, trial.catches.get(node, []), wanted, weights) for node in among]
        return sorted(
            credited, key=lambda entry: (-entry.weighted_gain, -entry.gain, -entry.margin, entry.node)
        )

    left = {defect.id for defect in trial.escapes}
    alone = ranked(nodes, left)
    sequence = []
    while (best := ranked(nodes, left)[0]).detected:
        sequence.append(best)
        left -= set(best.detected)
    return Ranking(tuple(alone), tuple(sequence), Coverage.of(results), tuple(trial.warnings))


def _credit(
    node: str,
    catches: Sequence[_Catch],
    wanted: set[str],
    weights: Mapping[str, float],
) -> RankedNode:
    """What a node detects of `wanted`, with few readings."""

    def worth(catch: _Catch) -> tuple[int, float]:
        margins = [margin for name, margin in catch.margins.items() if name in wanted]
        return len(margins), min(margins, default=0)

    detected: dict[str, float] = {}
    readings = []
    for test, measure, margins in sorted(catches, key=worth, reverse=True):
        if new := (margins.keys() & wanted) - detected.keys():
            detected |= {name: margins[name] for name in new}
            readings.append((test, measure))
    names = tuple(sorted(detected))
    weighted = sum(weights[name] for name in names) / (sum(weights.values()) or 1)
    return RankedNode(
        node,
        names,
        len(names) / (len(weights) or 1),
        weighted,
        min(detected.values(), default=0),
        _grouped(readings),
    )
