"""Each method from start to end: its tests, its figures, and its tables and plots."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from dftcore.analog.attachments import Attachments
from dftcore.analog.plan import AnalogTest
from dftcore.analog.study import Study
from dftcore.analog.testgen import plots
from dftcore.analog.testgen.cover import minimum_cover
from dftcore.analog.testgen.multifrequency import multifrequency_test
from dftcore.analog.testgen.search.collapse import Groups, collapse, within_delta
from dftcore.analog.testgen.search.configurations import SearchPoint
from dftcore.analog.testgen.search.impact import impact_text, weakened
from dftcore.analog.testgen.search.kaal import BestTest, find_best_tests
from dftcore.analog.testgen.search.lubaszewski import search_ranges
from dftcore.analog.testgen.search.sensitivity import SensitivityModel
from dftcore.analog.testgen.settings import GenerationSettings
from dftcore.analog.testgen.summaries import MethodFigures
from dftcore.errors import suggest

_GRAPH_POINTS = {1: 33, 2: 11}


@dataclass(frozen=True)
class Findings:
    tests: Sequence[AnalogTest]
    figures: MethodFigures
    exhibits: Attachments
    minimum: Sequence[AnalogTest] = field(default_factory=list)
    """The fewest tests that detect the same defects as listed, with no regard for weaker ones."""


def kaal(study: Study, settings: GenerationSettings) -> Findings:
    defects, ids = study.defects, [defect.id for defect in study.defects]
    if (name := min(set(settings.graphs or ()) - set(ids), default=None)) is not None:
        raise study.error(["testgen", "graphs"], f"there is no defect '{name}'", suggest(name, ids))
    bench = SensitivityModel.of(study, settings)
    best_tests = find_best_tests(bench, defects)
    searched = bench.count
    solved = [best for best in best_tests if best.point]
    groups = collapse(bench, solved, settings.delta)
    candidates = list(dict.fromkeys([*groups, *(best.point for best in solved if best.point)]))
    detects = bench.matrix(candidates, defects, "every test on every defect") < 0
    # The best test at the critical impact can miss the defect as listed, and boxes were interpolated so far.
    masked = detects[~detects[:, : len(groups)].any(axis=1)]
    points = [point for point in groups if bench.is_usable(point)]
    added = [candidates[index] for index in minimum_cover(masked).chosen]
    smallest = minimum_cover(detects)
    tests = bench.tests([*points, *added])
    figures: MethodFigures = {
        "own_tests": len(solved),
        "distinct_tests": len({best.point for best in solved}),
        "collapsed_tests": len(groups),
        "compression": len(groups) / len(solved) if solved else None,
        "added_tests": len(added),
        "delta": settings.delta,
        "minimum_within_delta": _minimum_within_delta(bench, solved, candidates, settings.delta),
        "minimum_cover": len(smallest.chosen),
        "minimum_is_exact": smallest.optimal,
        "insensitive": [best.defect.id for best in best_tests if not best.point],
        "detected_at_any_impact": [best.defect.id for best in solved if best.never_fades],
        "hosts": {
            c.name: sum(b.point.configuration is c for b in solved if b.point) for c in bench.configurations
        },
        "evaluations_per_search": _mean_evaluations(bench, best_tests),
        "search": {**vars(searched), "simulations": searched.faulty + searched.nominal},
    }
    names = {point: test.name for point, test in zip([*points, *added], tests, strict=True)}
    exhibits = Attachments({"faults": _fault_table(best_tests, groups, names), "tests": _test_table(names)})
    exhibits.plots["optima"] = partial(plots.optima, bench.configurations, groups)
    _add_graphs(exhibits, bench, solved, settings.graphs)
    return Findings(tests, figures, exhibits, bench.tests([candidates[index] for index in smallest.chosen]))


def _minimum_within_delta(
    bench: SensitivityModel, solved: Sequence[BestTest], candidates: Sequence[SearchPoint], delta: float
) -> int:
    """The fewest candidates that meet the delta criterion for every fault: what collapsing approaches."""
    cells = [
        (row, column)
        for row, best in enumerate(solved)
        for column, point in enumerate(candidates)
        if best.point and point.configuration is best.point.configuration
    ]
    bench.study.progress("minimum cover", 0, 0)
    values = bench.sensitivities([(candidates[column], solved[row].critical) for row, column in cells])
    suits = np.zeros((len(solved), len(candidates)), dtype=bool)
    for (row, column), value in zip(cells, values, strict=True):
        suits[row, column] = within_delta(solved[row], value, delta)
    return len(minimum_cover(suits).chosen)


def _mean_evaluations(bench: SensitivityModel, best_tests: Sequence[BestTest]) -> dict[int, float]:
    """By the number of parameters."""
    counts: dict[int, list[int]] = {}
    for configuration in bench.configurations:
        found = [
            best.evaluations[configuration.name]
            for best in best_tests
            if configuration.name in best.evaluations
        ]
        counts.setdefault(len(configuration.ranges), []).extend(found)
    return {size: fmean(found) for size, found in sorted(counts.items()) if found}


def _fault_table(best_tests: Sequence[BestTest], groups: Groups, names: dict[SearchPoint, str]) -> Any:
    shared = {best.defect: names.get(point, "") for point, members in groups.items() for best in members}
    header = ["defect", "listed impact", "critical impact", "configuration", "parameters", "collapsed test"]
    return header, [
        [best.defect.id, impact_text(best.defect)]
        + (
            [
                "none" if best.never_fades else impact_text(best.critical),
                best.point.configuration.name,
                best.point.text,
                shared[best.defect],
            ]
            if best.point
            else [""] * 4
        )
        for best in best_tests
    ]


def _test_table(names: dict[SearchPoint, str]) -> Any:
    rows = [[name, point.configuration.name, point.text] for point, name in names.items()]
    return ["test", "configuration", "parameters"], rows


def _add_graphs(
    exhibits: Attachments, bench: SensitivityModel, solved: Sequence[BestTest], wanted: list[str] | None
) -> None:
    """S over the first two parameters, at the listed impact, the critical one, and halfway."""
    if wanted is None:
        # Of each configuration's defects, the one with the widest span of impacts to show.
        ranked = sorted(solved, key=lambda best: (not best.never_fades, abs(best.level)))
        shown = list({best.point.configuration: best for best in ranked if best.point}.values())
    else:
        shown = [best for best in solved if best.defect.id in wanted]
    rows: list[list[object]] = []
    for number, best in enumerate(shown, 1):
        assert best.point
        bench.study.progress("sensitivity graphs", number - 1, len(shown))
        configuration, rest = best.point.configuration, best.point.steps[2:]
        axes = configuration.axes(_GRAPH_POINTS[min(len(best.point.steps), 2)])[:2]
        points = [SearchPoint(configuration, (*steps, *rest)) for steps in itertools.product(*axes)]
        graphs = {}
        for version in dict.fromkeys(weakened(best.defect, share * best.level) for share in (0, 0.5, 1)):
            values = bench.sensitivities([(point, version) for point in points])
            graphs[impact_text(version)] = np.reshape(values, [len(axis) for axis in axes])
            rows += (
                [best.defect.id, impact_text(version), configuration.name, p.text, s]
                for p, s in zip(points, values, strict=True)
            )
        exhibits.plots[f"sensitivity-{number}"] = partial(
            plots.sensitivity_graphs, best.defect.id, best.point, axes, graphs
        )
    exhibits.tables["sensitivity"] = ["defect", "impact", "configuration", "parameters", "S"], rows


def lubaszewski(study: Study, settings: GenerationSettings) -> Findings:
    bench = SensitivityModel.of(study, settings, parameters=1)
    trials = search_ranges(bench, study.defects, settings.depth)
    drops = Counter(trial.point for trial in trials if trial.sensitivity < 0)
    tests = bench.tests(list(drops))
    figures: MethodFigures = {
        "stimuli": [
            {"configuration": p.configuration.name, "parameters": p.values, "detects": n}
            for p, n in drops.items()
        ],
        "stimuli_tried": len({trial.point for trial in trials}),
        "trials": len(trials),
    }
    header = ["configuration", "parameters", "defect", "kind", "S"]
    rows = [
        [t.point.configuration.name, t.point.text, t.defect.id, t.defect.kind, t.sensitivity] for t in trials
    ]
    names = {point: test.name for point, test in zip(drops, tests, strict=True)}
    exhibits = Attachments(
        {"trials": (header, rows), "tests": _test_table(names)}, {"search": partial(plots.search, trials)}
    )
    return Findings(tests, figures, exhibits)


def multifrequency(study: Study, settings: GenerationSettings) -> Findings:
    found = multifrequency_test(study, settings)
    sensitivities = found.sensitivities
    shifts = dict(zip(sensitivities.components, found.smallest_shifts().tolist(), strict=True))
    figures: MethodFigures = {
        "sensitivities": sensitivities.method,
        "nodes": sorted({found.nodes[row] for row, _, _ in found.chosen}),
        "frequencies": sorted({float(found.frequencies[column]) for _, column, _ in found.chosen}),
        "readings": len(found.chosen),
        "candidates": {"nodes": len(found.nodes), "frequencies": len(found.frequencies)},
        "detectable": found.detectable,
        "margin": found.margin,
        "minimum_is_exact": found.optimal,
        "smallest_shifts": shifts,
    }
    usable = np.isfinite(found.windows[..., 0])
    rows = [
        [sensitivities.components[part], found.nodes[row], found.frequencies[column], value.real, value.imag]
        for (part, row, column), value in np.ndenumerate(sensitivities.values)
        if usable[row, column]
    ]
    tables: dict[str, Any] = {
        "sensitivity": (["component", "node", "frequency", "gain", "phase"], rows),
        "components": (["component", "smallest detected shift"], list(shifts.items())),
    }
    return Findings(
        found.tests,
        figures,
        Attachments(tables, {"sensitivity": partial(plots.frequency_sensitivities, found)}),
    )
