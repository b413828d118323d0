"""Before 3.11.5, Python's `re` mismatches possessive groups. Atomic groups do the same job."""

import ast
import re

import pytest

from dftcore.analog import Deck
from dftcore.digital import load_design
from tests.guides import ROOT
from tests.surface import PACKAGES

pytestmark = pytest.mark.reader

# A field of an f-string may hold a group.
POSSESSIVE_GROUP = re.compile(r"(?<!\\)(?:\\\\)*(?:\)|<field>)(?:[*+?]|\{[\d,]+\})\+")


def possessive_groups(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant | ast.JoinedStr):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(part.value) if isinstance(part, ast.Constant) else "<field>" for part in parts)
            if POSSESSIVE_GROUP.search(text):
                yield node.lineno


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ('r"(?:a|b)*+"', True),
        ('r"(ab){1,3}+"', True),
        ('rf"{NAME}?+"', True),
        ('r"(?>(?:a|b)*)"', False),
        (r'r"\)*+\s++"', False),
    ],
)
def test_the_search_tells_possessive_groups_from_others(source, found):
    assert bool(list(possessive_groups(source))) == found


def test_no_pattern_has_a_possessive_group():
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    assert [(path.name, line) for path in files for line in possessive_groups(path.read_text())] == []


def test_indented_cards_and_comments_between_continuations_are_read(tmp_path):
    path = tmp_path / "divider.cir"
    path.write_text("divider\nV1 a 0 1\n  R1 a x 2k\n\tR2 x\n* the lower leg\n\n+ 0 1k\n   R3 x 0 5k\n")
    values = {device.path: device.value for device in Deck.load(path).devices}
    assert values == {"v1": 1, "r1": 2e3, "r2": 1e3, "r3": 5e3}


def test_a_bench_file_is_read(tmp_path):
    path = tmp_path / "nand.bench"
    path.write_text("INPUT(a)\nINPUT(b)\nOUTPUT(y)\ny = NAND(a, b)\n")
    assert len(load_design(path).circuit.inputs) == 2
