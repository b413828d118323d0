from itertools import combinations, product

import numpy as np
import pytest

from dftcore.analog.testgen.cover import minimum_cover, minimum_grid_cover


def subsets(count):
    return [list(chosen) for size in range(count + 1) for chosen in combinations(range(count), size)]


@pytest.mark.parametrize("seed", range(10))
def test_cover_costs_what_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    detects, costs = random.random((14, 8)) < 0.25, random.integers(1, 5, 8)
    valid = [tests for tests in subsets(8) if (detects[:, tests].any(1) == detects.any(1)).all()]
    cover = minimum_cover(detects, costs)
    assert cover.optimal
    assert list(cover.chosen) in valid
    assert costs[list(cover.chosen)].sum() == min(costs[tests].sum() for tests in valid)


def test_cover_beats_the_greedy_choice():
    halves = [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]]
    widest = [1, 1, 0, 1, 1, 0]
    assert minimum_cover(np.transpose([widest, *halves])).chosen == (1, 2)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (3, 3)])
def test_nothing_to_cover(shape):
    assert minimum_cover(np.zeros(shape, bool)).chosen == ()


@pytest.mark.parametrize("seed", range(6))
def test_grid_cover_has_the_fewest_rows_then_columns(seed):
    detects = np.random.default_rng(seed).random((10, 4, 5)) < 0.25
    wanted = detects.any((1, 2))
    best = min(
        (len(rows), len(columns))
        for rows, columns in product(subsets(4), subsets(5))
        if (detects[:, rows][:, :, columns].any((1, 2)) == wanted).all()
    )
    rows, columns = np.unravel_index(minimum_grid_cover(detects).chosen, (4, 5))
    assert (detects[:, rows, columns].any(1) == wanted).all()
    assert (len(set(rows)), len(set(columns))) == best
