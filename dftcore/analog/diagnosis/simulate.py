"""A dictionary from Monte Carlo defect simulation, tried on units that it has not seen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dftcore.analog.deck.deck import DeckSource
from dftcore.analog.defects.defect import Defect
from dftcore.analog.diagnosis.dictionary import MAX_FAULTS, NO_EVENT, NO_FAULT, FaultDictionary
from dftcore.analog.diagnosis.neural import NeuralClassifier, require_scikit_learn, train_classifier
from dftcore.analog.diagnosis.nodes import select_test_nodes
from dftcore.analog.diagnosis.result import Diagnosis, Score
from dftcore.analog.diagnosis.settings import DiagnosisPlan, DiagnosisSettings
from dftcore.analog.diagnosis.table import Units, load_units
from dftcore.analog.diagnosis.tree import Conditions, FaultTree, build_fault_tree
from dftcore.analog.measures.analysis import analysis_kind
from dftcore.analog.plan import Measure
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator, borrowed
from dftcore.analog.study import Floats, Study
from dftcore.analog.variation import derive_limit
from dftcore.errors import SimulationError, suggest
from dftcore.progress import Progress, silent

_NOISY_COPIES = 4
_COSTS = {"op": 1.0, "dc": 2.0, "ac": 3.0, "noise": 5.0, "tran": 10.0}


def diagnose_plan(
    plan: DiagnosisPlan,
    deck: DeckSource | None = None,
    *,
    units: Units | None = None,
    neural: bool = False,
    simulator: Simulator | None = None,
    progress: Progress = silent,
) -> Diagnosis:
    """Every measure of the plan's tests is a candidate test node, except those with `check = false`."""
    settings = plan.diagnosis
    if neural:
        require_scikit_learn()
    with borrowed(simulator) as simulator:
        study = Study.of(plan, deck, simulator, progress)
        _check(study, settings)
        taken, source = load_units(units, tuple(measure.name for measure in study.checked))
        variants: list[Defect | None] = [None, *study.defects]
        everything = _simulate(study, variants, [range(settings.samples)] * len(variants), "fault dictionary")
        checked = [measure.check for measure in study.measures]
        low, high = _bands(study, everything[..., checked])
        answered = np.isfinite(low).sum(axis=1) > 0
        if not answered[0]:
            raise SimulationError(
                "most Monte Carlo samples of the good circuit gave no reading", study.deck.path
            )
        unknown = tuple(
            defect.id for defect, known in zip(study.defects, answered[1:], strict=True) if not known
        )
        defects = [defect for defect, known in zip(study.defects, answered[1:], strict=True) if known]
        # No two fresh units are the same circuit, and none is one that built the dictionary.
        starts = [settings.samples + row * settings.trials for row in range(len(defects) + 1)]
        fresh = _simulate(
            study, [None, *defects], [range(n, n + settings.trials) for n in starts], "fresh units"
        )
    everything, weights = everything[answered], [defect.weight for defect in defects]
    dictionary = FaultDictionary(
        (NO_FAULT, *(defect.id for defect in defects)),
        tuple(measure.name for measure in study.checked),
        low[answered],
        high[answered],
        np.array([sum(weights), *weights]),
        good=0,
    )
    setups = _setups(study, settings, everything)
    selection = select_test_nodes(dictionary)
    by_column = [setups[test.name] for test in study.tests for measure in test.measures if measure.check]
    tree = build_fault_tree(dictionary, by_column, settings.no_fault_weight, settings.guard_band)
    random = np.random.default_rng(abs(study.monte_carlo.seed))
    fresh = _as_read(study, fresh[..., checked], random)
    classifier = None
    if neural:
        progress("training the classifier", 0, 0)
        training = _as_read(study, np.tile(everything[..., checked], (1, _NOISY_COPIES, 1)), random)
        classifier = train_classifier(dictionary, training, int(random.integers(2**31)))
    validation = validate(dictionary, selection.test_nodes, tree, classifier, fresh)
    alarms = {
        name: [dictionary.faults[row] for row in sorted(s.stressing)]
        for name, s in setups.items()
        if s.stressing
    }
    warnings = [f"{len(unknown)} defects could not be simulated, and are in no group"] if unknown else []
    warnings += (
        f"no safe test rules out the faults that raise a stress alarm in '{name}': add a safe-to-start test"
        for name in dict.fromkeys(test.setup for test in tree.acceptance if not test.safe)
    )
    return Diagnosis(
        dictionary, selection, tree, taken, (*study.inputs, source),
        validation, alarms, unknown, classifier, tuple(warnings),
    )  # fmt: skip


def _check(study: Study, settings: DiagnosisSettings) -> None:
    tests, measures = [test.name for test in study.tests], [m.name.lower() for m in study.measures]
    for name in settings.costs:
        if name not in tests:
            raise study.error(["diagnosis", "costs", name], "there is no such test", suggest(name, tests))
    for index, alarm in enumerate(settings.alarms):
        if alarm.measure.lower() not in measures:
            key = ("diagnosis", "alarm", index, "measure")
            raise study.error(key, f"there is no measure '{alarm.measure}'", suggest(alarm.measure, measures))
    if len(study.defects) >= MAX_FAULTS:
        raise study.error(
            ["scope"], f"a dictionary holds fewer than {MAX_FAULTS} defects", "Narrow the scope."
        )
    if not study.checked:
        raise study.error(["test"], "every measure has check = false", "Check one at least.")


def _simulate(
    study: Study, variants: Sequence[Defect | None], indices: Sequence[range], stage: str
) -> Floats:
    """The values of all measures, by variant, sample and measure."""
    jobs = [
        Job(study.tests, defect, study.sample(index), reference=study.reference)
        for defect, own in zip(variants, indices, strict=True)
        for index in own
    ]
    return study.readings(jobs, study.measures, stage, NO_EVENT).reshape(
        len(variants), len(indices[0]), len(study.measures)
    )


def _bands(study: Study, samples: Floats) -> tuple[Floats, Floats]:
    """The limits that each fault would get as a good circuit, widened to hold all of its samples.

    A band is unknown if over a tenth of the samples gave no answer.
    """

    def band(values: Floats, measure: Measure) -> tuple[float, float]:
        known = values[np.isfinite(values)]
        if len(known) < 0.9 * len(values):
            return -np.inf, np.inf
        reach, numbers = known.tolist(), known[known < NO_EVENT].tolist()
        if len(numbers) > 1:
            limit = derive_limit(numbers, measure, study.monte_carlo)
            reach += [limit.low, limit.high]
        return min(reach), max(reach)

    low, high = np.moveaxis(np.array([list(map(band, fault.T, study.checked)) for fault in samples]), 2, 0)
    return low, high


def _setups(study: Study, settings: DiagnosisSettings, samples: Floats) -> dict[str, Conditions]:
    """By test. A fault stresses the unit if any of its samples raises an alarm."""
    columns = {measure.name.lower(): column for column, measure in enumerate(study.measures)}
    owners = [test.name for test in study.tests for _ in test.measures]
    stressing: dict[str, frozenset[int]] = {}
    for index, alarm in enumerate(settings.alarms):
        column = columns[alarm.measure.lower()]
        low, high = (
            -np.inf if alarm.min is None else alarm.min,
            NO_EVENT / 2 if alarm.max is None else alarm.max,
        )
        # No value is no proof of safety.
        raised = np.sum(~((low <= samples[..., column]) & (samples[..., column] <= high)), axis=1) > 0
        if raised[0]:
            raise study.error(["diagnosis", "alarm", index], "a good circuit raises it", "Widen its bounds.")
        stressing[owners[column]] = stressing.get(owners[column], frozenset()).union(
            np.flatnonzero(raised).tolist()
        )
    # Nor is a test safe just because no alarm watches it.
    destructive = frozenset().union(*stressing.values())
    costs = {test.name: _COSTS[analysis_kind(test.analysis)] for test in study.tests} | settings.costs
    return {name: Conditions(name, cost, stressing.get(name, destructive)) for name, cost in costs.items()}


def _as_read(study: Study, values: Floats, random: np.random.Generator) -> Floats:
    """Simulated values as an instrument would show them."""
    steps = np.array([measure.resolution for measure in study.checked])
    noisy = values + random.standard_normal(values.shape) * study.instrument_error(values, study.checked)
    shown = np.where(steps > 0, np.round(noisy / np.where(steps > 0, steps, 1)) * steps, noisy)
    return np.where(values == NO_EVENT, NO_EVENT, shown)


def validate(
    dictionary: FaultDictionary,
    test_nodes: Sequence[str],
    tree: FaultTree,
    classifier: NeuralClassifier | None,
    units: Floats,
) -> dict[str, Score]:
    """Score each method on `units[fault, trial, measurement]`; those without any reading are left out."""
    truth, trial = np.nonzero(np.isfinite(units).any(axis=2))
    if not len(truth):
        return {}
    readings = units[truth, trial]

    def score(groups: NDArray[np.bool_], first: NDArray[np.intp] | None) -> Score:
        hits = groups[np.arange(len(truth)), truth]
        first_rate = None if first is None else float(np.mean(hits & (first == truth)))
        return Score(len(truth), float(hits.mean()), float(groups.sum(axis=1).mean()), first_rate)

    def by_dictionary(values: Floats) -> Score:
        distances, fits = map(np.array, zip(*map(dictionary.match, values), strict=True))
        return score(fits, np.where(fits, distances, np.inf).argmin(axis=1))

    leaves = [
        set(tree.walk(dict(zip(dictionary.measurements, unit, strict=True)))[0].faults) for unit in readings
    ]
    scores = {
        "dictionary": by_dictionary(readings),
        "test_nodes": by_dictionary(
            np.where([n in test_nodes for n in dictionary.measurements], readings, np.nan)
        ),
        "tree": score(np.array([[fault in leaf for fault in dictionary.faults] for leaf in leaves]), None),
    }
    if classifier:
        scores["neural"] = score(
            classifier.groups(readings), classifier.probabilities(readings).argmax(axis=1)
        )
    return scores
