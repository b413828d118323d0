"""Testability of a deck's nodes, and the test points that would raise it most."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field
from scipy import stats

from dftcore.analog.attachments import Attachments, PlotFormat
from dftcore.analog.deck.deck import Deck, DeckSource
from dftcore.analog.expressions import PROBE, probe_of
from dftcore.analog.plan import AnalogPlan, AnalogTest
from dftcore.analog.simulation.simulator import Simulator, borrowed
from dftcore.analog.study import Floats, Frequencies, Study, ac_drive, has_waveform
from dftcore.analog.test_points import ProbeSettings, rank_test_points
from dftcore.analog.testability import plots
from dftcore.analog.testability.devices import device_edges, merge_parallel
from dftcore.analog.testability.graph import Edge, NodeMeasures, SignalFlowGraph
from dftcore.analog.testability.operating_point import small_signal_values
from dftcore.analog.testability.summaries import RankAgreement, TestabilitySummary
from dftcore.config import Positive, Table
from dftcore.errors import InputError
from dftcore.progress import Progress, silent

MAX_NODES = 5000
MEASURES = ("controllability", "observability", "testability")
_RANKING_FREQUENCIES = 7


class TestabilitySettings(Table):
    inputs: list[str] = Field(default=[])
    """By default the nets that a signal source drives, or else the supplies."""
    outputs: list[str] = Field(default=[])
    """By default the nets that the tests read, or else those that the deck prints or plots."""
    frequencies: Frequencies | None = None
    """By default the range of the AC analysis, or else 1 Hz to 100 MHz."""
    open_circuit: Positive = 10e6
    """The impedance in ohms through which no test signal passes."""


class TestabilityPlan(AnalogPlan):
    testability: TestabilitySettings = Field(default_factory=TestabilitySettings)
    testpoints: ProbeSettings = Field(default_factory=ProbeSettings.model_construct)


@dataclass(frozen=True)
class RankedPoint:
    node: str
    testability_gain: float
    coverage_gain: float | None
    """From defect simulation, as a fraction of all defects."""


@dataclass(frozen=True, eq=False)
class Testability:
    graph: SignalFlowGraph
    frequencies: Floats
    measures: tuple[NodeMeasures, ...]
    """One for each frequency."""
    test_points: tuple[RankedPoint, ...]
    """The most promising first."""
    warnings: tuple[str, ...]
    _inputs: tuple[Path | None, ...]

    @property
    def frequency(self) -> float:
        """The middle one, at which the graph is drawn."""
        return float(self.frequencies[len(self.frequencies) // 2])

    def mean(self, name: str) -> Floats:
        """One of `MEASURES` for each node, averaged over the frequencies."""
        return np.mean([getattr(measures, name) for measures in self.measures], axis=0)

    @property
    def agreement(self) -> RankAgreement | None:
        """How the predicted order compares with the simulated gains; None if these were not simulated."""
        simulated = [point.coverage_gain for point in self.test_points if point.coverage_gain is not None]
        if not simulated:
            return None
        predicted = [point.testability_gain for point in self.test_points]
        varies = len(set(simulated)) > 1 and len(set(predicted)) > 1
        return {
            "spearman": float(stats.spearmanr(predicted, simulated).statistic) if varies else None,
            "nodes": len(simulated),
            "first_gain": simulated[0],
            "best_gain": max(simulated),
            "mean_gain": float(np.mean(simulated)),
            "best_node": self.test_points[int(np.argmax(simulated))].node if max(simulated) else None,
        }

    def summary(self) -> TestabilitySummary:
        means = {name: self.mean(name) for name in MEASURES}
        return {
            "format": 1,
            "testability": float(means["testability"].mean()),
            "inputs": self.graph.inputs,
            "outputs": self.graph.outputs,
            "nodes": {
                node: {name: means[name][row] for name in MEASURES}
                for row, node in enumerate(self.graph.nodes)
            },
            "frequencies": self.frequencies,
            "against_frequency": [measures.testability.mean() for measures in self.measures],
            "test_points": [
                {
                    "node": each.node,
                    "testability_gain": each.testability_gain,
                    "coverage_gain": each.coverage_gain,
                }
                for each in self.test_points
            ],
            "agreement": self.agreement,
            "warnings": self.warnings,
        }

    def write(self, folder: str | os.PathLike[str], plot_format: PlotFormat = "svg") -> list[Path]:
        graph = self.graph
        by_node = [
            [node, frequency, *values]
            for frequency, measures in zip(self.frequencies, self.measures, strict=True)
            for node, *values in zip(
                graph.nodes, *(getattr(measures, name) for name in MEASURES), strict=True
            )
        ]
        factors = np.transpose([graph.factors(frequency) for frequency in self.frequencies]).tolist()
        edges = [
            [edge.device, edge.source, edge.target, *row]
            for edge, row in zip(graph.edges, factors, strict=True)
        ]
        exhibits = Attachments(documents={"testability.json": self.summary()})
        exhibits.tables = {
            "nodes": (["node", "frequency", *MEASURES], by_node),
            "transfer-factors": (["device", "from", "to", *(f"{f:.4g} Hz" for f in self.frequencies)], edges),
            "test-points": (
                ["node", "testability gain", "coverage gain"],
                [[*vars(p).values()] for p in self.test_points],
            ),
        }
        exhibits.plots["against-frequency"] = partial(
            plots.against_frequency, graph.nodes, self.frequencies, self.measures
        )
        if len(graph.nodes) <= plots.MAX_DRAWN_NODES:
            exhibits.plots["flow-graph"] = partial(plots.flow_graph, graph, self.frequency)
        gains = {
            point.node: (point.testability_gain, point.coverage_gain)
            for point in self.test_points
            if point.coverage_gain is not None
        }
        if gains:
            exhibits.plots["test-points"] = partial(plots.ranking, gains)
        return exhibits.write(folder, plot_format, self._inputs)


def analyse_testability(
    plan: TestabilityPlan,
    deck: DeckSource | None = None,
    *,
    compare: bool = True,
    simulator: Simulator | None = None,
    progress: Progress = silent,
) -> Testability:
    """With `compare`, defect simulation also finds what observing each node would add to the coverage."""
    with borrowed(simulator) as simulator:
        study = Study.of(plan, deck, simulator, progress)
        tests = _own_tests(study)
        graph, warnings = _graph(study, plan.testability, tests)
        span = (
            plan.testability.frequencies or study.ac_setup()[1] or Frequencies(min=1, max=1e8, per_decade=4)
        )
        frequencies = span.values
        picked = np.unique(np.linspace(0, len(frequencies) - 1, _RANKING_FREQUENCIES).round().astype(int))
        gains = np.zeros(len(graph.nodes))
        for done, frequency in enumerate(frequencies[picked]):
            progress("ranking test points", done, len(picked))
            gains += graph.observation_gains(frequency) / len(picked)
        inside = {net for device in study.deck.in_scope(plan.scope) for net in device.nets.values()}
        inside -= {*graph.outputs, *_held(study.deck, lambda source: True)}
        ranked = [row for row in np.argsort(-gains, kind="stable") if graph.nodes[row] in inside]
        simulated: dict[str, float] = {}
        if compare and not tests:
            warnings.append(
                "the ranking is not checked by simulation, since there is no test to add a node to"
            )
        elif compare and ranked:
            probes = plan.testpoints.model_copy(
                update={"nodes": tuple(graph.nodes[row] for row in ranked), "exclude": ()}
            )
            # The deck already has the plan's parameters, and a relative one must not count twice.
            tested = plan.model_copy(update={"tests": tests, "params": {}, "sampling": None})
            ranking = rank_test_points(
                tested, deck=study.deck, settings=probes, simulator=simulator, progress=progress
            )
            simulated = {entry.node: entry.gain for entry in ranking.nodes}
            warnings += ranking.warnings
    points = tuple(
        RankedPoint(graph.nodes[row], float(gains[row]), simulated.get(graph.nodes[row])) for row in ranked
    )
    measures = tuple(graph.measures(frequency) for frequency in frequencies)
    return Testability(graph, frequencies, measures, points, tuple(warnings), study.inputs)


def _held(deck: Deck, counts: Callable[[str], bool]) -> set[str]:
    """Ground, and the nets that these voltage sources tie to it."""
    links = [set(d.nets.values()) for d in deck.devices if d.kind == "vsource" and counts(d.path)]
    held = {"0"}
    while joined := [nets for nets in links if nets & held and nets - held]:
        held.update(*joined)
    return held


def _own_tests(study: Study) -> list[AnalogTest]:
    """The graph needs none, so a deck that measures nothing will do."""
    try:
        return study.tests
    except InputError as error:
        if error.line:
            raise
        return []


def _default_inputs(study: Study, tests: Sequence[AnalogTest]) -> Sequence[str]:
    deck = study.deck
    sources = [device for device in deck.devices if device.kind in ("vsource", "isource")]
    stimuli = {*ac_drive(deck), *(name.lower() for test in study.plan.tests for name in test.sources)}
    stimuli.update(name for test in tests for name in study.simulator.compiler(deck).analysis(test).sources)
    driven = [source for source in sources if source.path in stimuli or has_waveform(deck, source.path)]
    # A source of 0 V is a wire or an ammeter.
    driven = driven or [source for source in sources if source.value]
    rails = _held(deck, lambda path: all(source.path != path for source in driven))
    return sorted({net for source in driven for net in source.nets.values()} - rails)


def _default_outputs(deck: Deck, tests: Sequence[AnalogTest], inputs: Sequence[str]) -> list[str]:
    names = [net for test in tests for measure in test.measures for net in measure.nets]
    shown = (found for card in (*deck.directives, *deck.control) for found in PROBE.finditer(card.text))
    probes = (probe_of(found[0]) for found in shown if found[0].startswith("v"))
    names = names or [name for probe in probes for name in probe.arguments]
    nets = {net for name in names if (net := deck.find_net(name))} - {"0"}
    return sorted(nets.difference(inputs) or nets)


def _graph(
    study: Study, settings: TestabilitySettings, tests: Sequence[AnalogTest]
) -> tuple[SignalFlowGraph, list[str]]:
    deck = study.deck
    inputs = study.nets(settings.inputs, "testability", "inputs") or _default_inputs(study, tests)
    outputs = study.nets(settings.outputs, "testability", "outputs") or _default_outputs(deck, tests, inputs)
    for kind, nets in (("input", inputs), ("output", outputs)):
        if not nets:
            hint = f"Name one with --{kind}, or under [testability] {kind}s."
            raise study.error(["testability"], f"no net is known to be an {kind}", hint)
    # Supplies carry no test signal, and would otherwise join every node to every other.
    rails = _held(deck, lambda path: set(deck.device(path).nets.values()).isdisjoint(inputs)) - set(outputs)
    values, by_path = small_signal_values(study), {device.path: device for device in deck.devices}
    edges: list[Edge] = []
    unmodelled = []
    for device in deck.devices:
        if (found := device_edges(device, values.get(device.path, {}), by_path)) is None:
            unmodelled.append(device.path)
        edges += (e for e in found or () if e.source != e.target and rails.isdisjoint((e.source, e.target)))
    nodes = sorted({*deck.nets, *inputs, *outputs} - rails)
    if len(nodes) > MAX_NODES:
        raise study.error(["deck"], f"it has more than {MAX_NODES} nodes", "Analyse one block at a time.")
    warnings = []
    if unmodelled:
        names = ", ".join(unmodelled[:8]) + (", ..." if len(unmodelled) > 8 else "")
        warnings.append(
            f"{len(unmodelled)} devices have no transfer factor and count as open circuits: {names}"
        )
    return SignalFlowGraph(nodes, merge_parallel(edges), inputs, outputs, settings.open_circuit), warnings
