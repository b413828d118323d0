"""Ambiguity groups, and the choice of test nodes by Mosin's entropy index."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dftcore.analog.diagnosis.dictionary import FaultDictionary, Floats, Indices


@dataclass(frozen=True)
class NodeSelection:
    test_nodes: tuple[str, ...]
    """In the order chosen. Together they tell apart every pair of faults that all nodes can."""
    indices: tuple[dict[str, float], ...]
    """For each choice, the entropy index of every node that was still free."""
    groups: tuple[tuple[str, ...], ...]
    """Faults linked by overlapping bands at all the test nodes."""


def entropy_index(labels: Indices) -> float:
    """The sum of X log10 X over the groups' sizes X; 0 when every fault stands alone."""
    sizes = np.sort(np.unique(labels, return_counts=True)[1])
    return float(np.sum(sizes * np.log10(sizes)))


def split_groups(labels: Indices, low: Floats, high: Floats) -> Indices:
    """Split each group wherever its members' bands at one node leave a gap."""
    count = len(labels)
    # As ranks, shifted by the group, all groups can be swept in one pass.
    ranks = np.unique(np.concatenate([low, high]), return_inverse=True)[1]
    starts, ends = ranks.reshape(2, count) + labels * 2 * count
    order = np.argsort(starts, kind="stable")
    gap = starts[order][1:] > np.maximum.accumulate(ends[order])[:-1]
    split = np.empty(count, dtype=np.intp)
    split[order] = np.concatenate([[0], np.cumsum(gap)])
    return split


def fault_wise_table(dictionary: FaultDictionary) -> Indices:
    """Each fault's ambiguity group at each node, numbered from 1 in order of appearance."""
    together = np.zeros(len(dictionary.faults), dtype=np.intp)
    table = np.empty(dictionary.low.shape, dtype=np.intp)
    for column, bands in enumerate(zip(dictionary.low.T, dictionary.high.T, strict=True)):
        numbers: dict[int, int] = {}
        table[:, column] = [numbers.setdefault(x, len(numbers) + 1) for x in split_groups(together, *bands)]
    return table


def select_test_nodes(dictionary: FaultDictionary) -> NodeSelection:
    low, high, names = dictionary.low.T, dictionary.high.T, dictionary.measurements
    count = len(dictionary.faults)
    inseparable = np.ones((count, count), dtype=bool)
    for column in range(len(names)):
        inseparable &= dictionary.overlap(column)
    confused = np.ones_like(inseparable)
    labels = np.zeros(count, dtype=np.intp)
    free, chosen, history = list(range(len(names))), [], []
    while (open_pairs := np.triu(confused & ~inseparable)).any():
        index = {column: entropy_index(split_groups(labels, low[column], high[column])) for column in free}
        best = min(free, key=lambda column: round(index[column], 9))
        if index[best] > entropy_index(labels) - 1e-9:
            # Chains of overlapping bands hold every group together, but their ends can still be told apart.
            a, b = np.nonzero(open_pairs)
            best = max(free, key=lambda n: np.sum((low[n, a] > high[n, b]) | (low[n, b] > high[n, a])))
        history.append({names[column]: value for column, value in index.items()})
        chosen.append(names[best])
        free.remove(best)
        confused &= dictionary.overlap(best)
        labels = connected_components(sparse.csr_matrix(confused), directed=False)[1].astype(np.intp)
    groups: dict[int, list[str]] = {}
    for fault, label in zip(dictionary.faults, labels.tolist(), strict=True):
        groups.setdefault(label, []).append(fault)
    return NodeSelection(tuple(chosen), tuple(history), tuple(map(tuple, groups.values())))
