"""The .bench, pattern and bridge files, as people save and mistype them."""

import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dftcore import digital
from dftcore.digital import Status, X, bench
from dftcore.digital.faults.bridges import read_pairs
from dftcore.digital.simulation.patterns import parse_patterns
from dftcore.errors import InputError
from tests.dftcore.digital.reference import random_circuit

pytestmark = pytest.mark.reader

TEXT = "# µ\nINPUT(a)\nINPUT(b)\nOUTPUT(y)\nq = DFF(y)\nn = NAND(a, q)\ny = XOR(n, b)\n"
CIRCUIT = bench.parse(TEXT)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("latin-1"),
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.lower().replace("(", " ( ").encode(),
        TEXT.replace(", ", ",\n\t").replace(")\n", ");  # note\n").encode(),
        TEXT[4:].replace("\n", " ").encode(),
    ],
)
def test_bench_however_it_was_saved(tmp_path, content):
    (tmp_path / "circuit.bench").write_bytes(content)
    assert bench.dumps(bench.load(tmp_path / "circuit.bench")) == bench.dumps(CIRCUIT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NAND", "NANND", r"line 6: unknown gate 'NANND'. Did you mean 'NAND'"),
        ("a, q", "a, y", r"combinational loop through (y -> n -> y|n -> y -> n)"),
        ("n = NAND", "y = NAND", r"line 7: net 'y' has two drivers \(first on line 6\)"),
        ("n = NAND", "a = NAND", r"line 6: net 'a' has two drivers"),
        ("NAND", "NOT", r"line 6: the NOT gate that drives 'n' cannot have 2 inputs"),
        ("DFF(y)", "DFF(y, a)", r"line 5: flop 'q' must have one input"),
        ("n, b)", "n, b", r"line 7: this bracket is never closed"),
        ("a, q", "a q", r"line 6: cannot read"),
        ("a, q", "a,, q", r"line 6: cannot read"),
        ("INPUT(b)", "INPT(b)", r"line 3: 'INPT' is not a statement"),
        (TEXT, "", r"no outputs"),
    ],
)
def test_bench_mistakes_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        bench.parse(TEXT.replace(old, new))


def test_an_undriven_net_is_x_and_never_detects():
    circuit = bench.parse(TEXT.replace("INPUT(b)\n", ""))
    assert circuit.warnings == ("nets with no driver are taken as X: b",)
    result = digital.generate_tests(circuit)
    assert set(result.status.tolist()) == {Status.UNTESTABLE}
    assert result.counts().test_coverage == 0


@pytest.mark.parametrize("seed", range(6))
def test_written_bench_reads_back_the_same(seed):
    circuit = random_circuit(seed)
    assert digital.find_difference(circuit, bench.parse(bench.dumps(circuit))) is None


@pytest.mark.parametrize(
    "text",
    [
        "a b q\n01X\n110\n",
        "# mine\nq a b\n\nx 0 1\n0 1 1  # last\n",
        '"a","b","q"\n0,1,-\n1,1,0',
        "a;b;q\nL;H;X\nH;H;L\n",
    ],
)
def test_pattern_spellings(text):
    assert parse_patterns(text, CIRCUIT.input_names).tolist() == [[0, 1, X], [1, 1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("010\n110\n", "first line must name the columns"),
        ("a b qq\n010\n", "line 1: the design has no column 'qq'. Did you mean 'q'"),
        ("a b\n01\n", "no column for 'q'"),
        ("a b b\n011\n", "'b' is named twice"),
        ("a b q\n010\n01\n", "line 3: 2 values for 3 names"),
        ("a b q\n012\n", "line 2: '2' is not a logic value"),
    ],
)
def test_pattern_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_patterns(text, CIRCUIT.input_names)


@pytest.mark.parametrize("patterns", [[[0, 1]], [0, 1, 0], [[0, 1, 3]], [[0, 1, -1]], [[0.5, 1, 0]]])
def test_arrays_that_are_not_patterns_never_reach_a_kernel(patterns):
    with pytest.raises(InputError, match="patterns must"):
        digital.grade(CIRCUIT, np.array(patterns))


@pytest.mark.parametrize(
    "text",
    [
        "a n\nq y\n",
        "Close wires\nvictim,aggressor\nn,a\ny,q\n",
        "# from layout\nnet_a,net_b,cap\na,n,1f\n\nq;y;2f",
        '"a"\t"n"\nq y',
    ],
)
def test_bridge_file_spellings(tmp_path, text):
    (tmp_path / "pairs").write_text(text)
    assert read_pairs(tmp_path / "pairs", CIRCUIT) == [("a", "n"), ("q", "y")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("aa yy\n", ":1: circuit has no net 'aa'. Did you mean 'a'"),
        ("a n\ny y\n", ":2: net 'y' cannot be bridged to itself"),
        ("a n y\n", ":1: a bridge joins two nets, and this line has 3"),
        ("# none\n", "lists no pair"),
    ],
)
def test_bridge_file_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "pairs").write_text(text)
    with pytest.raises(InputError, match=message):
        read_pairs(tmp_path / "pairs", CIRCUIT)


def test_a_sample_of_bridges_is_seeded_and_has_no_repeats():
    circuit = random_circuit(0)
    assert digital.sample_pairs(circuit, 9, seed=1) == digital.sample_pairs(circuit, 9, seed=1)
    assert digital.sample_pairs(circuit, 9, seed=1) != digital.sample_pairs(circuit, 9, seed=2)
    for design, nets in ((circuit, 20), (CIRCUIT, 5)):
        pairs = digital.sample_pairs(design, 1000)
        assert (
            len({frozenset(pair) for pair in pairs if pair[0] != pair[1]})
            == len(pairs)
            == nets * (nets - 1) // 2
        )


PIECES = [*'abqyn01X(),=#; \n"', "INPUT", "OUTPUT", "DFF", "AND", "NOT", "vdd", "é", "٣", "\x85"]


@settings(max_examples=300)
@given(
    st.integers(0, len(TEXT)), st.integers(0, 6), st.lists(st.sampled_from(PIECES), max_size=14).map("".join)
)
def test_fuzzed_files_raise_only_our_error(tmp_path, position, cut, noise):
    with suppress(InputError):
        digital.fault_list(bench.parse(TEXT[:position] + noise + TEXT[position + cut :])).lower(relaxed=False)
    for text in (noise, "a b q\n" + noise):
        with suppress(InputError):
            assert parse_patterns(text, CIRCUIT.input_names).max(initial=0) <= X
    (tmp_path / "pairs").write_text(noise, encoding="utf-8")
    with suppress(InputError):
        digital.bridge_list(CIRCUIT, read_pairs(tmp_path / "pairs", CIRCUIT))
