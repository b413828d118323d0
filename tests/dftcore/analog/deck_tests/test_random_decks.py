"""Random decks give the values that `ngspice -b` prints for the same file."""

import pytest

from dftcore.analog import Simulator
from dftcore.analog.deck_tests.bench_state import BenchState
from tests.dftcore.analog.deck_tests.helpers import numbered, ours, theirs, write_deck
from tests.dftcore.analog.deck_tests.random_decks import RandomDeck


def disagreements(folder, seeds):
    with Simulator(1) as simulator:
        for seed in seeds:
            deck = RandomDeck(seed)
            path = write_deck(folder, deck.text, deck.startup)
            found, expected = numbered(ours(path, simulator)[0]), theirs(path)
            # ngspice prints six digits of some measures, and works on with those.
            if not expected or found != pytest.approx(expected, rel=1e-4, abs=1e-12):
                yield seed, found, expected


def test_a_few_hundred_decks(tmp_path):
    assert list(disagreements(tmp_path, range(200))) == []


@pytest.mark.slow
@pytest.mark.parametrize("first", range(1000, 4000, 500))
def test_thousands_of_decks(tmp_path, first):
    assert list(disagreements(tmp_path, range(first, first + 500))) == []


def test_a_planted_bug_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(BenchState, "reset", lambda self: None)
    assert next(disagreements(tmp_path, range(200)), None)
