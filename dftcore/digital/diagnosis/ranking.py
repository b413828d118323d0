"""Ranks faults by how well their simulated failures match the observed ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dftcore.digital.circuit.model import Array
from dftcore.digital.faults.base import FaultList
from dftcore.digital.simulation.responses import detection_table, failing_outputs
from dftcore.progress import Progress, silent

_FAULTS_AT_ONCE = 512


@dataclass(frozen=True)
class Suspect:
    fault: str
    equivalent: tuple[str, ...]
    """Faults that no pattern can tell from it."""
    rank: int
    """From 1; candidates that match equally well share one."""
    patterns: int
    """Failing patterns that it reproduces bit for bit."""
    explained: int
    unexplained: int
    """Failing bits that it predicts, and that it does not."""
    mispredicted: int
    """Bits that it predicts to fail, and that passed."""

    @property
    def exact(self) -> bool:
        return not (self.unexplained or self.mispredicted)


@dataclass(frozen=True)
class _Match:
    fault: int
    patterns: frozenset[int]
    explained: int
    mispredicted: int

    @property
    def order(self) -> tuple[int, int, int]:
        # Whole patterns count most: a bridge or an open acts as a stuck-at fault in only some of them.
        return -len(self.patterns), -self.explained, self.mispredicted


def rank_faults(
    faults: FaultList, patterns: Array, failed: Array, compared: Array, progress: Progress = silent
) -> tuple[list[Suspect], list[Suspect]]:
    """Every fault that explains a failure, the best first; and a few that explain the log together.

    `failed` and `compared` are [pattern, output]. The chain test is taken to have passed.
    """
    failing = np.flatnonzero(failed.any(axis=1))
    suspects = faults.collapsed[(faults.modelled & ~faults.credited)[faults.collapsed]]
    suspects = suspects[
        _in_cones(faults, np.flatnonzero(failed.any(axis=0)))[faults.circuit.sites.node[suspects >> 1]]
    ]
    suspects = suspects[detection_table(faults, patterns[failing], suspects).any(axis=1)]
    per_pattern = failed.sum(axis=1)
    matches = []
    for start in range(0, len(suspects), _FAULTS_AT_ONCE):
        progress("Matching faults with the log", start, len(suspects))
        some = suspects[start : start + _FAULTS_AT_ONCE]
        for fault, predicted in zip(some.tolist(), failing_outputs(faults, patterns, some), strict=True):
            rows, columns = predicted[compared[predicted[:, 0], predicted[:, 1]]].T
            hits = failed[rows, columns]
            if hits.any():
                right, wrong = (np.bincount(rows[which], minlength=len(failed)) for which in (hits, ~hits))
                whole = failing[(right[failing] == per_pattern[failing]) & (wrong[failing] == 0)]
                matches.append(_Match(fault, frozenset(whole.tolist()), int(right.sum()), int(wrong.sum())))
    matches.sort(key=lambda match: match.order)
    candidates = _named(faults, matches, int(per_pattern.sum()))
    return candidates, [candidates[index] for index in _cover(matches)]


def _in_cones(faults: FaultList, outputs: Array) -> Array:
    circuit = faults.circuit
    reached = np.zeros(len(circuit), bool)
    pending = circuit.outputs[outputs].tolist()
    while pending:
        if not reached[node := pending.pop()]:
            reached[node] = True
            pending += circuit.fanins(node)
    return reached


def _cover(matches: list[_Match]) -> list[int]:
    left, chosen = set().union(*(match.patterns for match in matches)), []
    while left:
        best = min(
            range(len(matches)), key=lambda i: (-len(matches[i].patterns & left), matches[i].mispredicted)
        )
        chosen.append(best)
        left -= matches[best].patterns
    return chosen


def _named(faults: FaultList, matches: list[_Match], failures: int) -> list[Suspect]:
    members: dict[int, list[str]] = {match.fault: [] for match in matches}
    for fault in np.flatnonzero(np.isin(faults.representative, list(members))).tolist():
        members[faults.representative[fault]].append(faults.name(fault))
    ranks: dict[tuple[int, int, int], int] = {}
    return [
        Suspect(
            members[match.fault][0],
            tuple(members[match.fault][1:]),
            ranks.setdefault(match.order, place),
            len(match.patterns),
            match.explained,
            failures - match.explained,
            match.mispredicted,
        )
        for place, match in enumerate(matches, 1)
    ]
