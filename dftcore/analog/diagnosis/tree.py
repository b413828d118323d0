"""Meares' test sequencing: a binary fault tree whose pass branch is the acceptance test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from dftcore.analog.diagnosis.dictionary import NO_EVENT, FaultDictionary, Floats, Indices
from dftcore.analog.diagnosis.summaries import ComparisonSummary, FaultTreeSummary, TreeNodeSummary

DEFAULT_GUARD_BAND = 0.1


@dataclass(frozen=True)
class Conditions:
    """The conditions under which a measurement is taken."""

    name: str = ""
    cost: float = 1.0
    stressing: frozenset[int] = frozenset()
    """The faults, as dictionary rows, that raise a stress alarm under these conditions."""


@dataclass(frozen=True)
class Comparison:
    """One measurement against one limit."""

    measurement: str
    setup: str
    limit: float
    fails_above: bool
    guard_band: float
    """The gap around the limit, in widths of the fault-free band."""
    entropy: float
    """In bits, less the share of the faults that may go either way."""
    undecided: tuple[str, ...]
    """Faults that may go either way, and so stay in both branches."""
    safe: bool
    """No fault still in play raises a stress alarm in this setup."""

    def summary(self) -> ComparisonSummary:
        return {
            "measurement": self.measurement,
            "setup": self.setup,
            "limit": self.limit,
            "fails_above": self.fails_above,
            "guard_band": self.guard_band,
            "entropy": self.entropy,
            "undecided": self.undecided,
            "safe": self.safe,
        }

    def fails(self, reading: float) -> bool:
        return reading > self.limit if self.fails_above else reading < self.limit


@dataclass
class TreeNode:
    faults: tuple[str, ...]
    probability: float
    test: Comparison | None = None
    on_pass: int | None = None
    on_fail: int | None = None


@dataclass(frozen=True)
class FaultTree:
    nodes: list[TreeNode] = field(default_factory=list)
    """The root is first; branches are indices into this list."""

    @property
    def mean_tests(self) -> float:
        return sum(node.probability for node in self.nodes if node.test)

    @property
    def leaves(self) -> list[TreeNode]:
        return [node for node in self.nodes if node.test is None]

    @property
    def go_line(self) -> list[TreeNode]:
        """The nodes that a good unit visits; the last holds the faults that it could still have."""
        line = [self.nodes[0]]
        while line[-1].on_pass is not None:
            line.append(self.nodes[line[-1].on_pass])
        return line

    @property
    def acceptance(self) -> list[Comparison]:
        return [node.test for node in self.go_line if node.test]

    def walk(self, readings: dict[str, float]) -> tuple[TreeNode, int]:
        """Where a unit ends, and after how many tests. It stops at a measurement that was not taken."""
        node, steps = self.nodes[0], 0
        while node.test and np.isfinite(reading := readings.get(node.test.measurement, np.nan)):
            branch = node.on_fail if node.test.fails(reading) else node.on_pass
            assert branch is not None
            node, steps = self.nodes[branch], steps + 1
        return node, steps

    def as_json(self) -> FaultTreeSummary:
        nodes: list[TreeNodeSummary] = [
            {
                "id": number,
                "faults": node.faults,
                "probability": node.probability,
                "test": node.test.summary() if node.test else None,
                "on_pass": node.on_pass,
                "on_fail": node.on_fail,
            }
            for number, node in enumerate(self.nodes)
        ]
        return {"format": 1, "mean_tests": self.mean_tests, "nodes": nodes}


@dataclass(frozen=True)
class _Cut:
    """A comparison, with the faults in play that surely pass and surely fail it."""

    test: Comparison
    passes: NDArray[np.bool_]
    fails: NDArray[np.bool_]
    preference: tuple[float, ...]


def build_fault_tree(
    dictionary: FaultDictionary,
    setups: Sequence[Conditions] | None = None,
    no_fault_weight: float | None = None,
    min_guard_band: float = DEFAULT_GUARD_BAND,
) -> FaultTree:
    """`setups` has one entry per measurement. `no_fault_weight` replaces the good row's weight."""
    weights = dictionary.weights.astype(float)
    if no_fault_weight is not None:
        weights[dictionary.good] = no_fault_weight
    # A weight of zero says that a fault is rare, not that the tree may leave it out.
    weights = np.maximum(weights, 1e-9 * (weights.max() or 1))
    chooser = _Chooser(dictionary, setups or [Conditions()] * len(dictionary.measurements), min_guard_band)
    tree = FaultTree()
    pending: list[tuple[TreeNode, Indices, Floats, str]] = []

    def add(rows: Indices, shares: Floats, setup: str) -> int:
        tree.nodes.append(TreeNode(tuple(dictionary.faults[row] for row in rows), float(shares.sum())))
        pending.append((tree.nodes[-1], rows, shares, setup))
        return len(tree.nodes) - 1

    add(np.arange(len(weights)), weights / weights.sum(), "")
    while pending:
        node, rows, shares, setup = pending.pop()
        if cut := chooser.best(rows, shares / shares.sum(), setup):
            either = ~(cut.passes | cut.fails)
            shares = np.where(either, shares / 2, shares)
            node.test = replace(cut.test, undecided=tuple(dictionary.faults[row] for row in rows[either]))
            node.on_pass = add(rows[~cut.fails], shares[~cut.fails], cut.test.setup)
            node.on_fail = add(rows[~cut.passes], shares[~cut.passes], cut.test.setup)
    return tree


class _Chooser:
    def __init__(
        self, dictionary: FaultDictionary, setups: Sequence[Conditions], min_guard_band: float
    ) -> None:
        self.dictionary, self.setups, self.min_guard_band = dictionary, setups, min_guard_band
        self.destructive = np.zeros(len(dictionary.faults), dtype=bool)
        self.destructive[list(frozenset().union(*(setup.stressing for setup in setups)))] = True

    def best(self, rows: Indices, shares: Floats, current_setup: str) -> _Cut | None:
        def preference(cut: _Cut) -> tuple[float, ...]:
            return (*cut.preference, cut.test.setup == current_setup, cut.test.guard_band)

        return max(self._cuts(rows, shares), key=preference, default=None) if len(rows) > 1 else None

    def _cuts(self, rows: Indices, shares: Floats) -> Iterator[_Cut]:
        in_play = set(rows.tolist())
        on_go_line = self.dictionary.good in in_play
        for column, setup in enumerate(self.setups):
            safe = setup.stressing.isdisjoint(in_play)
            # A unit that has failed is not put under stress just to learn more.
            if (safe or on_go_line) and (cut := self._cut(column, rows, shares, safe, on_go_line)):
                yield cut

    def _cut(self, column: int, rows: Indices, shares: Floats, safe: bool, on_go_line: bool) -> _Cut | None:
        """The best limit for one measurement. Each band's upper end is tried as the foot of the gap."""
        dictionary, setup = self.dictionary, self.setups[column]
        good_low, good_high = (
            float(ends[dictionary.good, column]) for ends in (dictionary.low, dictionary.high)
        )
        if good_high >= NO_EVENT:
            return None
        width = max(good_high - good_low, 1e-30)
        low, high = dictionary.low[rows, column], dictionary.high[rows, column]
        by_high, by_low = np.argsort(high), np.argsort(low)
        feet = np.unique(high[np.isfinite(high)])
        ends_below = np.searchsorted(high[by_high], feet, side="right")
        starts_above = np.searchsorted(low[by_low], feet + self.min_guard_band * width, side="right")
        tops = np.append(low[by_low], np.inf)[starts_above]
        # Rows: the count, the probability and the destructive count of the faults on that side.
        tallies = np.stack([np.ones(len(rows)), shares, self.destructive[rows]])
        below = np.cumsum(tallies[:, by_high], axis=1)[:, ends_below - 1]
        above = np.cumsum(np.pad(tallies[:, by_low], ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1][
            :, starts_above
        ]
        undecided = len(rows) - below[0] - above[0]
        fails_above = feet + tops > good_low + good_high
        if on_go_line:
            usable = (good_high <= feet) | (good_low >= tops)
        else:  # Faults kept on both sides must stay few, or the tree grows without bound.
            usable = undecided <= np.minimum(below[0], above[0])
        options = np.flatnonzero(usable & (above[0] > 0))
        if not len(options):
            return None
        either = np.maximum(1 - below[1] - above[1], 0)
        entropy = (entr(below[1] + either / 2) + entr(above[1] + either / 2)) / np.log(2) - either
        clears_alarm = on_go_line & (np.where(fails_above, above[2], below[2]) > 0)
        merits = np.stack([clears_alarm, undecided == 0, entropy.round(9), (tops - feet) / width])
        pick = options[np.lexsort(merits[::-1, options])[-1]]
        alarm, clean, bits, guard_band = merits[:, pick].tolist()
        if tops[pick] > NO_EVENT / 2:
            guard_band = max(1, self.min_guard_band)
        limit, upward = float(feet[pick] + guard_band * width / 2), bool(fails_above[pick])
        test = Comparison(
            dictionary.measurements[column], setup.name, limit, upward, guard_band, bits, (), safe
        )
        sides = (high <= feet[pick], low >= tops[pick])
        passes, fails = sides if upward else sides[::-1]
        return _Cut(test, passes, fails, (safe, alarm, -setup.cost, clean, bits))
