"""Chooses control and observe points for the faults that random patterns miss.

Each round, COP proposes a few points, and fault simulation of the real patterns keeps or rejects them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bist.logic import cop
from bist.logic.views import with_points
from dftcore.digital import Circuit, Gate, fault_list, grade
from dftcore.digital.circuit.model import Array
from dftcore.digital.simulation.results import NO_PATTERN
from dftcore.progress import Progress, silent

Kind = Literal["force-0", "force-1", "observe"]
KINDS: tuple[Kind, ...] = ("force-0", "force-1", "observe")

_CANDIDATES = 40
"""Per kind and round, how many nodes get a full COP evaluation."""
_ROUNDS = 40
_FAILED_ROUNDS = 4


class Choice(NamedTuple):
    node: int
    kind: Kind


@dataclass(frozen=True)
class PointProblem:
    circuit: Circuit
    patterns: Array
    control_bits: Callable[[int], Array]
    """The columns that drive the first n control points."""
    classes: Array
    """Per fault, its class, which counts as detected once all its members are; -1 if it does not count."""
    controllable: Array
    observable: Array
    """Per node, whether such a point may go there."""


def choose_points(
    task: PointProblem,
    allowed_misses: int,
    budget: int,
    workers: int | None = None,
    progress: Progress = silent,
) -> list[Choice]:
    """Add points until at most `allowed_misses` classes are left, `budget` is spent, or none helps."""
    chosen: list[Choice] = []
    rejected: set[Choice] = set()
    first = _simulate(task, chosen, workers)
    step, failures = -(-budget // _ROUNDS), 0
    while len(chosen) < budget and failures < _FAILED_ROUNDS:
        if (missed := _missed(task, first)) <= allowed_misses:
            break
        progress("Choosing test points", len(chosen), budget)
        count = min(max(step >> failures, 1), budget - len(chosen))
        batch = _Estimate(task, chosen, first).propose(count, rejected, missed - allowed_misses)
        if not batch:
            break
        trial = _simulate(task, chosen + batch, workers)
        if _missed(task, trial) + len(batch) <= missed:
            chosen, first, failures = chosen + batch, trial, 0
        else:
            rejected.update(batch)
            failures += 1
    return chosen


def _simulate(task: PointProblem, points: Sequence[Choice], workers: int | None) -> Array:
    """Per fault, the first pattern that detects it."""
    controls = [(node, KINDS.index(kind)) for node, kind in points if kind != "observe"]
    circuit = with_points(task.circuit, controls, [node for node, kind in points if kind == "observe"])
    patterns = np.hstack([task.patterns, task.control_bits(len(controls))])
    return grade(
        fault_list(circuit), patterns, only=np.flatnonzero(task.classes >= 0), workers=workers
    ).pattern


def _missed(task: PointProblem, first: Array) -> int:
    return len(np.unique(task.classes[(task.classes >= 0) & (first == NO_PATTERN)]))


class _Estimate:
    """COP with the points so far, corrected fault by fault to what the simulation found."""

    def __init__(self, task: PointProblem, points: Sequence[Choice], first: Array) -> None:
        circuit = task.circuit
        self.task, self.graph = task, (circuit.kind, circuit.fanin_start, circuit.fanin)
        self.source = np.where(circuit.kind == Gate.ONE, 1.0, np.where(circuit.kind == Gate.ZERO, 0.0, 0.5))
        # Constraints and resets are the inputs that are far from even odds.
        share = (task.patterns[:256] == 1).mean(axis=0)
        self.source[circuit.inputs] = np.where(abs(share - 0.5) > 0.4, share, 0.5)
        self.seen = np.zeros(len(circuit), bool)
        self.seen[circuit.outputs[circuit.observed]] = True
        self.control = np.full(len(circuit), cop.NO_CONTROL, np.uint8)
        for point in points:
            self._set(point, True)

        # One fault stands for each class: a missed one if there is any.
        faults = np.flatnonzero((task.classes >= 0) & (first >= NO_PATTERN))
        faults = faults[np.argsort(first[faults] != NO_PATTERN, kind="stable")]
        faults = np.sort(faults[np.unique(task.classes[faults], return_index=True)[1]])
        sites, self.missed = circuit.sites, first[faults] == NO_PATTERN
        self.faults = np.stack([sites.node[faults >> 1], sites.pin[faults >> 1], faults & 1], axis=1)
        self.cop, self.chance = np.zeros((4, len(circuit))), np.zeros(len(faults))
        count = len(task.patterns)
        expected = count * self._chances() + 1e-300
        found = count / (np.maximum(first[faults], 0) + 1)
        self.scale = count * np.where(
            self.missed, np.minimum(1, 0.3 / expected), np.maximum(1, found / expected)
        )

    def _set(self, point: Choice, present: bool) -> None:
        if point.kind == "observe":
            self.seen[point.node] = present
        else:
            self.control[point.node] = cop.FORCE_0 + KINDS.index(point.kind) if present else cop.NO_CONTROL

    def _chances(self) -> Array:
        cop.probabilities(*self.graph, self.source, self.seen, self.control, self.cop)
        cop.detection(*self.graph, self.cop, self.faults, self.chance)
        return self.chance

    def _cost(self) -> float:
        """About the number of missed faults, and a little more for those that need several points."""
        detections = self._chances() * self.scale
        few = np.maximum(detections[detections < 30], 1e-9)
        return float(np.sum(np.exp(-few) + 0.05 * np.log1p(0.1 / few)))

    def _cost_with(self, point: Choice) -> float:
        self._set(point, True)
        cost = self._cost()
        self._set(point, False)
        return cost

    def _is_free(self, point: Choice) -> bool:
        return not (self.seen if point.kind == "observe" else self.control)[point.node]

    def _candidates(self, rejected: set[Choice]) -> list[Choice]:
        task = self.task
        self._chances()
        wanted, pins = np.zeros((4, len(self.seen))), np.zeros((2, len(task.circuit.fanin)))
        cop.demand(*self.graph, self.cop, self.faults[self.missed], pins, wanted)
        one, observed = self.cop[1], self.cop[2]
        factors = (1 - one / 2) / (1 - one), (1 + one) / (2 * one), 1 / np.maximum(observed, 1e-30)
        found = []
        for row, (kind, factor) in enumerate(zip(KINDS, factors, strict=True)):
            promise = wanted[row] * np.log(np.minimum(factor, 1e4))
            promise[~(task.observable if kind == "observe" else task.controllable)] = 0
            best = np.argsort(-promise, kind="stable")[: _CANDIDATES + len(rejected)]
            found += [Choice(node, kind) for node in best[promise[best] > 0].tolist()]
        return [point for point in found if point not in rejected and self._is_free(point)]

    def propose(self, count: int, rejected: set[Choice], enough: float) -> list[Choice]:
        """Greedy: a stale gain is evaluated again when it reaches the head of the queue."""
        candidates = self._candidates(rejected)
        start = cost = self._cost()
        queue = sorted((cost - self._cost_with(point), point, 0) for point in candidates)
        batch: list[Choice] = []
        while queue and len(batch) < count and start - cost < 2 * enough:
            gain, point, age = queue.pop()
            if not self._is_free(point):
                continue
            if age < len(batch):
                queue = sorted([*queue, (cost - self._cost_with(point), point, len(batch))])
            elif gain > 0.25:
                self._set(point, True)
                batch.append(point)
                cost -= gain
        return batch
