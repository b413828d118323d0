"""A dictionary with its test nodes and fault tree, and what they say about a unit."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from dftcore.analog.attachments import Attachments, PlotFormat
from dftcore.analog.diagnosis.dictionary import Candidate, FaultDictionary
from dftcore.analog.diagnosis.neural import NeuralClassifier
from dftcore.analog.diagnosis.nodes import NodeSelection, fault_wise_table, select_test_nodes
from dftcore.analog.diagnosis.summaries import (
    CandidateSummary,
    DiagnosisSummary,
    LocationSummary,
    ScoreSummary,
)
from dftcore.analog.diagnosis.table import Readings, Units, load_units, read_dictionary
from dftcore.analog.diagnosis.tree import DEFAULT_GUARD_BAND, FaultTree, build_fault_tree

_NEAREST = 3


@dataclass(frozen=True)
class Score:
    """How one method did on fresh Monte Carlo units."""

    units: int
    hit_rate: float
    """The share whose true fault is in the reported group."""
    mean_group_size: float
    first_rate: float | None
    """The share whose true fault is ranked first; None for the tree, which does not rank."""

    def summary(self) -> ScoreSummary:
        return {
            "units": self.units,
            "hit_rate": self.hit_rate,
            "mean_group_size": self.mean_group_size,
            "first_rate": self.first_rate,
        }


@dataclass(frozen=True)
class Location:
    """What one unit's readings say."""

    candidates: tuple[Candidate, ...]
    """The faults that fit every reading, the likeliest first. Empty when none fits."""
    nearest: tuple[Candidate, ...]
    """When none fits, those that come closest."""
    could_be_good: bool
    neural: dict[str, float] | None
    """The classifier's group with its probabilities, if it is trained and every reading was taken."""

    def summary(self) -> LocationSummary:
        def listed(candidates: Iterable[Candidate]) -> list[CandidateSummary]:
            return [
                {"fault": each.fault, "distance": each.distance, "fits": each.fits} for each in candidates
            ]

        return {
            "fits": bool(self.candidates),
            "candidates": listed(self.candidates),
            "nearest": listed(self.nearest),
            "could_be_good": self.could_be_good,
            "neural": self.neural,
        }


@dataclass(frozen=True, eq=False)
class Diagnosis:
    dictionary: FaultDictionary
    selection: NodeSelection
    tree: FaultTree
    _readings: Readings
    _inputs: tuple[Path | None, ...]
    validation: Mapping[str, Score] = field(default_factory=dict)
    alarms: Mapping[str, list[str]] = field(default_factory=dict)
    """For each test, the faults under which it overstresses the unit."""
    unknown: tuple[str, ...] = ()
    """Defects that could not be simulated, and are in no group."""
    classifier: NeuralClassifier | None = None
    warnings: tuple[str, ...] = ()

    def locate(self, readings: Mapping[str, float]) -> Location:
        dictionary = self.dictionary
        ranked = dictionary.rank(readings)
        fitting = tuple(candidate for candidate in ranked if candidate.fits)
        neural = None
        if self.classifier and np.isfinite(values := dictionary.row_of(readings)[None]).all():
            chances, group = self.classifier.probabilities(values)[0], self.classifier.groups(values)[0]
            neural = {
                dictionary.faults[row]: float(chances[row]) for row in np.argsort(-chances) if group[row]
            }
        could_be_good = any(candidate.fault == dictionary.faults[dictionary.good] for candidate in fitting)
        return Location(fitting, () if fitting else tuple(ranked[:_NEAREST]), could_be_good, neural)

    @property
    def units(self) -> dict[str, Location]:
        """For the units that were given."""
        return {unit: self.locate(readings) for unit, readings in self._readings.items()}

    def summary(self) -> DiagnosisSummary:
        dictionary, groups = self.dictionary, self.selection.groups
        good = dictionary.faults[dictionary.good]
        return {
            "format": 1,
            "faults": len(dictionary.faults) - 1,
            "fault_free": good,
            "test_nodes": self.selection.test_nodes,
            "entropy_indices": self.selection.indices,
            "groups": groups,
            "acceptance": [test.summary() for test in self.tree.acceptance],
            "escapes": [fault for fault in self.tree.go_line[-1].faults if fault != good],
            "mean_tests": self.tree.mean_tests,
            "alarms": self.alarms,
            "validation": {method: score.summary() for method, score in self.validation.items()},
            "unknown": self.unknown,
            "warnings": self.warnings,
            "units": {unit: found.summary() for unit, found in self.units.items()},
        }

    def write(self, folder: str | os.PathLike[str], plot_format: PlotFormat = "svg") -> list[Path]:
        from dftcore.analog.diagnosis import plots

        dictionary = self.dictionary
        names, table = dictionary.measurements, fault_wise_table(dictionary).tolist()
        bands = [
            [dictionary.faults[row], names[column], dictionary.low[row, column], dictionary.high[row, column]]
            for row, column in np.argwhere(dictionary.known)
        ]
        steps = [
            [
                step,
                test.setup,
                test.measurement,
                "above" if test.fails_above else "below",
                test.limit,
                test.guard_band,
                test.safe,
            ]
            for step, test in enumerate(self.tree.acceptance, 1)
        ]
        exhibits = Attachments(
            documents={"diagnosis.json": self.summary(), "fault-tree.json": self.tree.as_json()}
        )
        exhibits.tables = {
            "bands": (["fault", "measurement", "low", "high"], bands),
            "fault-wise": (
                ["fault", *names],
                [[f, *row] for f, row in zip(dictionary.faults, table, strict=True)],
            ),
            "groups": (
                ["group", "fault"],
                [[n, f] for n, group in enumerate(self.selection.groups, 1) for f in group],
            ),
            "acceptance": (["step", "test", "measurement", "fails", "limit", "guard band", "safe"], steps),
        }
        exhibits.plots = {
            "fault-tree": partial(plots.fault_tree, self.tree),
            "bands": partial(plots.bands, dictionary, self.selection.test_nodes),
        }
        return exhibits.write(folder, plot_format, self._inputs)


def diagnose_table(
    path: str | os.PathLike[str],
    resolution: float,
    *,
    units: Units | None = None,
    no_fault_weight: float | None = None,
    guard_band: float = DEFAULT_GUARD_BAND,
) -> Diagnosis:
    """From a CSV table with a row per fault and a column per node."""
    dictionary = read_dictionary(path, resolution)
    taken, source = load_units(units, dictionary.measurements)
    tree = build_fault_tree(dictionary, None, no_fault_weight, guard_band)
    return Diagnosis(dictionary, select_test_nodes(dictionary), tree, taken, (Path(path), source))
