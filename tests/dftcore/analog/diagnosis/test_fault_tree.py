import numpy as np
import pytest

from dftcore.analog.diagnosis.dictionary import FaultDictionary, bands_around
from dftcore.analog.diagnosis.tree import Conditions, build_fault_tree


def dictionary(columns, weights=None, half_width=0.5):
    """Row 0 is the good circuit."""
    values = np.array(list(columns.values()), float).T
    faults = ("good", *(f"F{number}" for number in range(1, len(values))))
    weights = np.ones(len(values)) if weights is None else np.array(weights, float)
    return FaultDictionary(faults, tuple(columns), *bands_around(values, half_width), weights, 0)


def sequence(tree):
    return [test.measurement for test in tree.acceptance]


def test_eight_equal_outcomes_take_three_tests():
    bits = {f"bit{bit}": [10 * (row >> bit & 1) for row in range(8)] for bit in range(3)}
    tree = build_fault_tree(dictionary({"lopsided": [0] * 7 + [10], **bits}))
    assert tree.mean_tests == pytest.approx(3)
    assert tree.nodes[0].test.entropy == pytest.approx(1)
    assert all(len(leaf.faults) == 1 for leaf in tree.leaves)


def test_failure_weights_steer_the_first_test():
    columns = {"halves": [0, 0, 10, 10], "last": [0, 0, 0, 10], "second": [0, 10, 0, 0]}
    assert sequence(build_fault_tree(dictionary(columns)))[0] == "halves"
    tree = build_fault_tree(dictionary(columns, [1, 3, 1, 1]))
    assert sequence(tree)[0] == "second"
    assert tree.mean_tests == pytest.approx((3 * 1 + 1 * 2 + 2 * 3) / 6)


def test_a_high_no_fault_weight_shortens_the_acceptance_sequence():
    faults = dictionary({"halves": [0, 0, 10, 10], "all": [0, 10, 10, 10], "last": [0, 0, 0, 10]})
    assert sequence(build_fault_tree(faults)) == ["halves", "all"]
    assert sequence(build_fault_tree(faults, no_fault_weight=100)) == ["all"]


def test_a_rejected_test_is_taken_once_the_near_fault_is_out_of_play():
    # B splits best, but F1 lies just past its limit. A removes F1.
    faults = dictionary({"A": [0, 10, 0, 0, 0, 0], "B": [0, 1.2, 0, 2.4, 2.4, 2.4]})
    assert sequence(build_fault_tree(faults, min_guard_band=0.1))[0] == "B"
    tree = build_fault_tree(faults, min_guard_band=0.5)
    assert sequence(tree) == ["A", "B"]
    assert tree.acceptance[1].guard_band == pytest.approx(1.4)
    assert tree.acceptance[1].limit == pytest.approx(1.2)
    assert tree.go_line[-1].faults == ("good", "F2")


def test_a_fault_on_the_limit_stays_in_both_branches():
    tree = build_fault_tree(dictionary({"A": [0, -0.8, -1.6]}))
    assert tree.nodes[0].test.undecided == ("F1",)
    assert not tree.nodes[0].test.fails_above
    assert {leaf.faults for leaf in tree.leaves} == {("good", "F1"), ("F1", "F2")}


def test_cheap_tests_come_first():
    faults = dictionary({"slow": [0, 0, 10, 10], "quick": [0, 10, 0, 0]})
    assert sequence(build_fault_tree(faults))[0] == "slow"
    assert sequence(build_fault_tree(faults, [Conditions("tran", 10), Conditions("op", 1)])) == [
        "quick",
        "slow",
    ]


def test_safe_tests_remove_destructive_faults_before_power_is_applied():
    faults = dictionary({"powered": [0, 0, 10, 10, 20], "gain": [0, 10, 0, 10, 0], "ohms": [0, 0, 0, 0, 10]})
    setups = [Conditions("on", 1, frozenset({4})), Conditions("cold", 1), Conditions("cold", 5)]
    tree = build_fault_tree(faults, setups)
    assert sequence(tree)[0] == "ohms"
    assert all(node.test.safe for node in tree.nodes if node.test)


def test_an_unavoidable_stress_is_flagged_and_not_repeated():
    faults = dictionary({"idd": [0, 10, 10], "out": [0, 0, 5]})
    tree = build_fault_tree(faults, [Conditions("on", 1, frozenset({1, 2}))] * 2)
    assert [test.safe for test in tree.acceptance] == [False]
    assert ("F1", "F2") in {leaf.faults for leaf in tree.leaves}


@pytest.mark.parametrize("seed", range(8))
def test_a_unit_anywhere_in_its_bands_ends_in_a_group_with_its_fault(seed):
    random = np.random.default_rng(seed)
    values = random.normal(0, 2, (5, 40)) * (random.random((5, 40)) < 0.6)
    values[:, 1:][random.random((5, 39)) < 0.05] = np.nan
    faults = dictionary(dict(zip("ABCDE", values, strict=True)), half_width=random.uniform(0.1, 0.6, (40, 5)))
    tree = build_fault_tree(faults)
    assert sum(leaf.probability for leaf in tree.leaves) == pytest.approx(1)
    assert all(node.test.guard_band >= 0.1 for node in tree.nodes if node.test)
    assert np.mean([len(leaf.faults) for leaf in tree.leaves]) < 5
    for row, name in enumerate(faults.faults):
        for _ in range(10):
            corner = np.where(random.random(5) < 0.5, faults.low[row], faults.high[row]).clip(-99, 99)
            leaf, _ = tree.walk(dict(zip("ABCDE", corner, strict=True)))
            assert name in leaf.faults
            assert row or leaf is tree.go_line[-1]
