import math

import numpy as np
import pytest

from dftcore.analog import load_plan, testability
from dftcore.analog.testability.graph import Edge, SignalFlowGraph
from tests.dftcore.analog.testgen.helpers import example_plan, write_plan


def analyse(folder, deck, plan="", compare=False):
    loaded = load_plan(write_plan(folder, deck, plan), testability.TestabilityPlan)
    return testability.analyse_testability(loaded, compare=compare)


def factors(result, frequency):
    graph = result.graph
    return {
        (e.device, e.source, e.target): f for e, f in zip(graph.edges, graph.factors(frequency), strict=True)
    }


def test_transfer_factors_of_passives(tmp_path):
    deck = "V1 a 0 ac 1\nR1 a b 2meg\nC1 b c 100p\nL1 c d 100\nR2 d e 50meg\nR3 e 0 1k\nR4 c 0 1k"
    found = factors(analyse(tmp_path, deck, '[testability]\noutputs = ["e"]'), 1e3)
    omega = 2e3 * math.pi
    expected = {"r1": 0.8, "c1": 1 - 1 / (omega * 100e-12 * 1e7), "l1": 1 - omega * 100 / 1e7, "r2": 0}
    assert len(found) == 8
    assert all(factor == pytest.approx(expected[device]) for (device, _, _), factor in found.items())


def test_transfer_factors_of_a_mosfet_follow_its_operating_point(tmp_path):
    deck = """.model n nmos level=1 vto=1 kp=2u lambda=0.5
Vdd vdd 0 5
Vin g 0 dc 2 ac 1
Vd x vdd 0
M1 d g s 0 n w=10u l=10u
R1 x d 1m
R2 s 0 1m"""
    result = analyse(tmp_path, deck, '[testability]\noutputs = ["d"]')
    assert result.graph.nodes == ("d", "g", "s")
    found, gm, gds = factors(result, 1), 2e-6 * (1 + 0.5 * 5), 1e-6 * 0.5
    assert found["m1", "g", "d"] == found["m1", "g", "s"] == pytest.approx(1 - 1e-7 / gm, rel=1e-4)
    assert found["m1", "d", "s"] == pytest.approx(1 - 1e-7 / gds, rel=1e-4)
    assert found.get(("m1", "d", "g"), 0) == 0


def test_measures_of_a_ladder_worked_by_hand(tmp_path):
    deck = "V1 a 0 ac 1\nR1 a b 2meg\nR2 b c 5meg\nR3 c 0 1k\n.ac dec 1 1 10\n.meas ac g find vm(c) at=1"
    result = analyse(tmp_path, deck)
    # Cb = (0.8 + 0.5 Cc) / 2 and Cc = 0.5 Cb; Ob = (0.5 + 0.8 Oa) / 2 and Oa = 0.8 Ob.
    control, observe = np.array([1, 0.4 / 0.875, 0.2 / 0.875]), np.array([0.2 / 0.68, 0.25 / 0.68, 1])
    assert (result.graph.inputs, result.graph.outputs) == (("a",), ("c",))
    assert result.mean("controllability") == pytest.approx(control)
    assert result.mean("observability") == pytest.approx(observe)
    before = np.sqrt(control * observe).mean()
    assert result.summary()["testability"] == pytest.approx(before)
    (point,) = result.test_points
    assert point.testability_gain == pytest.approx(np.sqrt(control * [0.8, 1, 1]).mean() - before)


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_where_the_formula_settles(seed):
    random = np.random.default_rng(seed)
    edges = [Edge("r", *random.choice(list("abcdefgh"), 2, False), random.uniform(1, 9)) for _ in range(20)]
    edges += [Edge("v", "y", "z", math.inf), Edge("v", "z", "y", math.inf)]
    values = dict.fromkeys("abcdefghyz", 0.0) | {"a": 1.0}
    for _ in range(300):
        for node in "bcdefghyz":
            fan_in = [values[e.source] * (1 - 1 / e.conductance) for e in edges if e.target == node]
            values[node] = np.mean(fan_in or 0)
    found = SignalFlowGraph(list(values), edges, "a", "h", 1).measures(1).controllability
    assert found == pytest.approx(list(values.values()), abs=1e-9)


def test_the_hidden_block_is_ranked_first_and_simulation_agrees(cli, tmp_path):
    deck = """V1 in 0 dc 1
R1 in near 10k
R2 near 0 10k
R3 near out 1k
R4 out 0 100k
R5 in hidden 9meg
R6 hidden 0 9meg
Bodd spare 0 V=v(in)*v(in)"""
    plan = """scope = ["R*"]
[monte_carlo]
samples = 10
[[test]]
name = "dc"
analysis = "op"
sources = { V1 = "dc 1" }
measure = [{ name = "v", spice = "v(out)" }]"""
    outcome = cli(
        "analog", "testability", write_plan(tmp_path, deck, plan), "--out", tmp_path / "out", "--json"
    )
    found = outcome.json
    assert [point["node"] for point in found["test_points"]] == ["hidden", "near"]
    assert found["agreement"]["spearman"] == pytest.approx(1)
    assert found["agreement"]["first_gain"] == pytest.approx(4 / 12)
    assert "bodd" in outcome.err
    assert {"flow-graph.svg", "against-frequency.svg", "test-points.svg", "nodes.csv"} < {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_capacitors_open_the_converter_up_at_high_frequencies(examples):
    plan = example_plan(examples, "iv_converter", testability.TestabilityPlan)
    result = testability.analyse_testability(plan, compare=False)
    low, high = (result.graph.measures(frequency).testability.mean() for frequency in (1, 1e8))
    assert 0 < low < high < 1
    assert not result.warnings


@pytest.mark.parametrize(
    ("deck", "output"), [("sky130_ota/diff_pair_tb.spice", None), ("ng_schmitt/schmitt.cir", "6")]
)
def test_real_decks(data, deck, output):
    plan = load_plan(data / "analog" / "decks" / deck, testability.TestabilityPlan)
    plan = plan.model_copy(
        update={"testability": plan.testability.model_copy(update={"outputs": [output] * bool(output)})}
    )
    result = testability.analyse_testability(plan, compare=False)
    assert not result.warnings
    assert 0 < result.summary()["testability"] < 1


def test_an_unknown_output_is_named(cli, examples, tmp_path):
    outcome = cli(
        "analog", "testability", examples / "analog" / "leapfrog.cir", "--out", tmp_path, "--output", "ouy"
    )
    assert outcome.status == 2
    assert "Did you mean 'out'?" in outcome.err
