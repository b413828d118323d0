"""Exact minimum covers of a fault list, as integer programs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, sparse

# A count of search nodes, unlike a time limit, gives the same answer on every machine.
MAX_SEARCH_NODES = 20_000


@dataclass(frozen=True)
class Cover:
    chosen: tuple[int, ...]
    optimal: bool
    """False when the search stopped at its limit: the cover is valid, but a smaller one may exist."""


def minimum_cover(detects: ArrayLike, costs: ArrayLike | None = None) -> Cover:
    """The cheapest tests that detect every fault that any test detects; `detects[fault, test]`."""
    rows = _distinct_rows(np.asarray(detects, dtype=bool))
    prices = np.ones(rows.shape[1]) if costs is None else np.asarray(costs, dtype=float)
    return _solve(prices, rows, [])


def minimum_grid_cover(detects: NDArray[np.bool_]) -> Cover:
    """Cover `detects[fault, a, b]` with the fewest values of a, then of b, then the fewest pairs.

    `chosen` indexes the pairs in row-major order.
    """
    faults, first, second = detects.shape
    pairs = first * second
    rows = _distinct_rows(detects.reshape(faults, pairs))
    uses_first = sparse.kron(sparse.eye(first), np.ones((second, 1)))
    uses_second = sparse.kron(np.ones((first, 1)), sparse.eye(second))
    # A pair may be chosen only together with both of its coordinates.
    links = sparse.bmat([[sparse.eye(pairs), -uses_first, None], [sparse.eye(pairs), None, -uses_second]])
    prices = np.concatenate([np.zeros(pairs), np.full(first, second + 1.0), np.ones(second)])
    padded = np.pad(rows, ((0, 0), (0, first + second)))
    lines = _solve(prices, padded, [optimize.LinearConstraint(links, ub=0)])
    taken = np.isin(np.arange(len(prices)), lines.chosen)
    allowed = np.outer(taken[pairs : pairs + first], taken[pairs + first :]).ravel()
    fewest = minimum_cover(rows & allowed)
    return Cover(fewest.chosen, lines.optimal and fewest.optimal)


def _distinct_rows(detects: NDArray[np.bool_]) -> NDArray[np.bool_]:
    rows = detects[detects.any(axis=1)]
    return np.unique(rows, axis=0) if len(rows) else rows


def _solve(prices: NDArray[np.float64], rows: NDArray[np.bool_], more: list[object]) -> Cover:
    if not len(rows):
        return Cover((), True)
    result = optimize.milp(
        prices,
        constraints=[optimize.LinearConstraint(sparse.csr_matrix(rows, dtype=float), lb=1), *more],
        integrality=np.ones(len(prices)),
        bounds=optimize.Bounds(0, 1),
        options={"node_limit": MAX_SEARCH_NODES, "mip_rel_gap": 0},
    )
    taken = np.ones(len(prices)) if result.x is None else result.x
    return Cover(tuple(np.flatnonzero(taken > 0.5).tolist()), result.status == 0)
