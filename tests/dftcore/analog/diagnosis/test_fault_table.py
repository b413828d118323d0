from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dftcore.analog.diagnosis.dictionary import FaultDictionary, bands_around
from dftcore.analog.diagnosis.nodes import fault_wise_table, select_test_nodes
from dftcore.analog.diagnosis.table import read_dictionary, read_units
from dftcore.analog.diagnosis.tree import build_fault_tree
from dftcore.errors import InputError


@pytest.fixture
def mosin(examples):
    return examples / "analog" / "node_voltages.csv"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def test_mosins_example(mosin):
    dictionary = read_dictionary(mosin, 0.1)
    assert fault_wise_table(dictionary).tolist() == [[1, 1, 1], [1, 1, 2], [1, 1, 3], [1, 2, 3], [2, 2, 2]]
    selection = select_test_nodes(dictionary)
    assert selection.test_nodes == ("n3", "n2")
    assert selection.indices[0] == pytest.approx({"n1": 2.41, "n2": 2.03, "n3": 1.20}, abs=0.005)
    assert selection.indices[1] == pytest.approx({"n1": 0.60, "n2": 0}, abs=0.005)
    assert len(selection.groups) == 5


def test_a_coarse_instrument_leaves_groups(mosin):
    assert select_test_nodes(read_dictionary(mosin, 1.0)).groups == (("f0", "f1", "f2"), ("f3",), ("f4",))
    assert select_test_nodes(read_dictionary(mosin, 5.0)).test_nodes == ()


def test_values_one_resolution_apart_are_ambiguous(saved):
    table = saved("fault,a\nf0,3.7\nf1,3.8\nf2,3.9\nf3,4.01\n")
    assert select_test_nodes(read_dictionary(table, 0.1)).groups == (("f0", "f1", "f2"), ("f3",))


@pytest.mark.parametrize("seed", range(10))
def test_chosen_nodes_separate_every_pair_that_all_nodes_do(seed):
    random = np.random.default_rng(seed)
    values, reach = random.uniform(0, 4, (25, 6)), random.uniform(0.1, 1.2, (25, 6))
    values[random.random(values.shape) < 0.05] = np.nan
    names = tuple(map(str, range(25)))
    dictionary = FaultDictionary(names, tuple("abcdef"), *bands_around(values, reach), np.ones(25), 0)
    selection = select_test_nodes(dictionary)
    chosen = dictionary.columns(selection.test_nodes)
    group = {int(fault): number for number, faults in enumerate(selection.groups) for fault in faults}
    for a, b in combinations(range(25), 2):
        apart = np.abs(values[a] - values[b]) > reach[a] + reach[b]
        assert apart[chosen].any() == apart.any()
        assert apart.any() or group[a] == group[b]


SPREADSHEETS = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
    "title": lambda text: "Fault table,,,\n,,,\n" + text + ",,,\n",
    "empty corner": lambda text: text.replace("fault", ""),
    "units": lambda text: text.replace("3.7", "3700 mV").replace("4.3", "4.3 V"),
    "remarks": lambda text: text.replace("\n", ",seen twice\n").replace("n3,seen twice", "n3,Comment"),
    "no names": lambda text: "\n".join(line.partition(",")[2] for line in text.split("\n")),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("habit", SPREADSHEETS)
def test_tables_as_spreadsheets_save_them(mosin, saved, habit, encoding):
    clean, other = (
        read_dictionary(path, 0.1)
        for path in (mosin, saved(SPREADSHEETS[habit](mosin.read_text()), encoding))
    )
    assert (other.faults, other.measurements) == (clean.faults, clean.measurements)
    assert np.array_equal(other.low, clean.low)


def test_weights_and_the_good_row(saved):
    dictionary = read_dictionary(saved("Fault,Weight,1,2\nR1 open,3,0,1\nNo fault,90,1,\n"), 0.1)
    assert (dictionary.good, dictionary.weights.tolist(), dictionary.measurements) == (1, [3, 90], ("1", "2"))
    assert not dictionary.known[1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fault,a\nf0,1\nf1,high\n", r":3: column 'a': 'high' is not a value"),
        ("fault,a\nf0,1\nf0,2\n", r":3: 'f0' is on line 2 too"),
        ("fault,a\nf0,1\nf1,\n", r":3: this row has no values"),
        ("fault,a\nf0,1\n", "two rows"),
        ("fault,a\nf0,1\nf1,2\nTotal,3\n", ":4: the row 'Total'"),
        ("f0,3.5,2.8\nf1,3.5,2.9\nf2,1,1\n", "Add a header row"),
        ("fault,weight,a\nf0,1,1\nf1,-1,2\n", "cannot be negative"),
        ("fault,a\n" + "".join(f"f{n},1\n" for n in range(5001)), "over the limit"),
    ],
    ids=range(8),
)
def test_bad_tables(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_dictionary(saved(text), 0.1)


def test_readings_in_either_layout(saved):
    wide = read_units(saved("serial;N2;n3\n17;2,8;3\n18;4,2;\n"), ("n1", "n2", "n3"))
    assert wide == {"17": {"n2": 2.8, "n3": 3}, "18": {"n2": 4.2}}
    assert read_units(saved("node,value\nn2,2.8\nn3,3 V\n"), ("n2", "n3")) == {"table": wide["17"]}
    with pytest.raises(InputError, match="Did you mean 'n3'"):
        read_units(saved("n2,n33\n1,2\n"), ("n2", "n3"))


CELLS = st.sampled_from(
    ["", "fault", "weight", "value", "a", "b", "f0", "1", "-2.5", "1,5", "1e308", "4k7", "?", '"']
)


@settings(max_examples=150)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=5), st.sampled_from(",;\t"))
def test_only_our_own_error_comes_out(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_text("\n".join(map(delimiter.join, rows)))
    for read in (
        lambda: build_fault_tree(read_dictionary(path, 0.1)).nodes,
        lambda: read_units(path, ("a", "b")),
    ):
        try:
            assert read()
        except InputError as error:
            assert error.path == path
