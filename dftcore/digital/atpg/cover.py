"""Picks a small subset of patterns that detects as much as all of them."""

from __future__ import annotations

import numpy as np

from dftcore.digital.circuit.model import Array
from dftcore.digital.faults.base import Problem
from dftcore.digital.simulation.ppsfp import bit_counts, detection_words, unpack_lanes


def fault_table(problem: Problem, patterns: Array, targets: Array) -> Array:
    """A row for each fault that the (sorted) targets belong to, with a bit per pattern that detects it."""
    table = detection_words(problem, patterns, targets)
    faults, rows = np.unique(problem.targets["fault"][targets], return_inverse=True)
    merged = np.zeros((len(faults), table.shape[1]), np.int64)
    if len(faults) == len(targets):
        merged[rows] = table
    else:
        np.bitwise_or.at(merged, rows, table)
    return merged


def set_cover(table: Array) -> Array:
    """The patterns that some fault depends on, then greedily the best, less those that others replace."""
    hits = bit_counts(table)
    essential = np.bitwise_or.reduce(table[hits == 1], axis=0)
    rest = unpack_lanes(table[(hits > 0) & ~(table & essential).any(axis=1)])
    gains, open_rows, chosen = rest.sum(axis=0), np.ones(len(rest), bool), []
    while open_rows.any():
        chosen.append(int(gains.argmax()))
        done = open_rows & rest[:, chosen[-1]]
        gains -= rest[done].sum(axis=0)
        open_rows &= ~done
    keep, detections = unpack_lanes(essential[None])[0], rest[:, chosen].sum(axis=1)
    for pattern in chosen:
        keep[pattern] = (detections[rest[:, pattern]] == 1).any()
        if not keep[pattern]:
            detections -= rest[:, pattern]
    return np.flatnonzero(keep)
