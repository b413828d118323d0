"""What each release made public is still there, and is called in the same way."""

import json

import pytest

import bist
import dftbench
from dftcore.analog import Deck
from tests import surface
from tests.guides import ROOT

RELEASES = {path.stem: json.loads(path.read_text()) for path in ROOT.glob("tests/stored/surface-*.json")}
FIRST = RELEASES["surface-0.1.0"]


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_nothing_that_was_released_is_broken(release):
    assert surface.breaks(RELEASES[release], surface.current()) == []


def test_a_changed_function_and_a_lost_method_are_noticed(monkeypatch):
    monkeypatch.setattr(dftbench, "load_report", lambda file, strict: None)
    monkeypatch.setattr(bist, "scheme_names", lambda sort=True: None)
    monkeypatch.delattr(Deck, "render")
    assert surface.breaks(FIRST, surface.current()) == [
        "dftcore.analog.Deck.render is gone",
        "dftbench.load_report took path by position",
        "dftbench.load_report lost path",
        "dftbench.load_report now needs file",
        "dftbench.load_report now needs strict",
    ]


def test_a_lost_flag_and_a_changed_default_are_noticed():
    flags = [flag for flag in FIRST["dftbench atpg"] if not flag.startswith(("--top ", "--seed "))]
    assert sorted(surface.breaks(FIRST, FIRST | {"dftbench atpg": [*flags, "--seed keyword_only 1"]})) == [
        "dftbench atpg has another default for --seed",
        "dftbench atpg lost --top",
    ]
