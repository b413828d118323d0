"""Planning and verdicts, on readings from a nodal solver that shares nothing with the fitted model."""

import itertools
import math
import random

import numpy as np
import pytest

from boundary_scan.analog import TesterSettings
from boundary_scan.analog.network import AnalogNet, AnalogPart, Observation, Transmission, clusters
from boundary_scan.board.analog.fitting import NodalModel
from boundary_scan.board.analog.planning import Bus, plan_cluster
from boundary_scan.board.analog.verdicts import FAILING, judge_cluster

BUS = Bus(TesterSettings(), 3.3, (1e3, 3e3), 3e-12)
KINDS = {"R": "resistor", "C": "capacitor", "L": "inductor"}
DELTA = [("R1", "a", "b", 10e3), ("R2", "a", "c", 4.7e3), ("R3", "b", "c", 2.2e3)]


def cluster_of(parts, tolerance=0.01):
    """Nets that start with `x` have no ABM."""
    names = sorted({name for part in parts for name in part[1:3]} - {"0"})
    nets = {name: AnalogNet(name, () if name[0] == "x" else (f"U.{name}",)) for name in names}
    listed = [AnalogPart(name, KINDS[name[0]], (a, b), value, tolerance) for name, a, b, value in parts]
    (cluster,) = clusters(nets | {"0": AnalogNet("0", level=0.0)}, listed)
    return cluster


def read(cluster, experiment, net, actual, rng):
    def switch(name):
        return random.Random(name).uniform(1e3, 3e3)

    s = 1j * math.tau * experiment.frequency
    line, sense = 1e-9 + s * 50e-12, switch("s6") + switch(f"sb2 {net}")
    branches = [("at1", experiment.force, 1 / (switch("s5") + switch(f"sb1 {experiment.force}")))]
    branches += [(net, "at2", 1 / sense), ("at2", "0", line), ("at1", "0", line)]
    branches += [(name, "0", 1 / switch(f"sg {name}")) for name in experiment.returns]
    branches += [(each.name, "0", 2e-10 + s * 1e-12) for each in cluster.nets]
    for part in cluster.parts:
        value = actual.get(part.name, part.value)
        if value == "shorted":
            branches.append((*part.nets, 2.0))
        elif value != "missing":
            siemens = {"resistor": 1 / value, "capacitor": s * value, "inductor": 1 / (3 + s * value)}
            branches.append((*part.nets, siemens[part.kind]))
    nodes = ["0", "at1", "at2", *(each.name for each in cluster.nets)]
    matrix = np.zeros((len(nodes), len(nodes)), complex)
    for one, other, siemens in branches:
        ends = [nodes.index(one), nodes.index(other)]
        matrix[np.ix_(ends, ends)] += siemens * np.array([[1, -1], [-1, 1]])
    volts = np.linalg.solve(matrix[2:, 2:], -matrix[2:, 1])
    current = matrix[1, 1] + matrix[1, 2:] @ volts
    swing = min(experiment.amplitude or 3.3, 1e-4 / abs(current))
    errors = np.array([7e-6, 7e-6, 7e-6 * BUS.tester.current_range(abs(current) * swing)])
    noise = rng.normal(size=3) + 1j * rng.normal(size=3) * bool(s)
    transfer = Transmission.of(
        np.array([1, volts[0], current]) * swing + errors * noise, errors, experiment.frequency
    )
    return Observation(net, transfer, line, line, sense)


def runs_of(cluster, actual, seed=0):
    rng = np.random.default_rng(seed)
    experiments = plan_cluster(cluster, BUS).experiments
    return [(each, [read(cluster, each, net, actual, rng) for net in each.reads]) for each in experiments]


def verdicts(parts, tolerance=0.01, **actual):
    cluster = cluster_of(parts, tolerance)
    return {result.part.name: result for result in judge_cluster(cluster, runs_of(cluster, actual), BUS)}


def statuses(parts, **actual):
    return [result.status for _, result in sorted(verdicts(parts, **actual).items())]


def test_the_jacobian_is_the_derivative_of_the_residuals():
    cluster = cluster_of([("R1", "a", "b", 1e3), ("C1", "b", "0", 1e-8), ("L1", "a", "c", 0.1)])
    model = NodalModel(cluster, runs_of(cluster, {}), 2e3, 3e-12)
    x = np.random.default_rng(0).uniform(-0.3, 0.3, len(model.priors))
    numeric = [(model.residuals(x + d)[0] - model.residuals(x - d)[0]) / 2e-5 for d in np.eye(len(x)) * 1e-5]
    assert model.residuals(x)[1] == pytest.approx(np.transpose(numeric), rel=1e-4, abs=1e-2)


@pytest.mark.parametrize("other_end", ["0", "b"])
@pytest.mark.parametrize(
    ("name", "value"),
    [("R", 100), ("R", 3e3), ("R", 1e5), ("C", 1e-9), ("C", 3e-8), ("C", 1e-6), ("L", 1e-2)],
)
def test_one_part_is_measured_at_its_true_value_not_its_listed_one(name, value, other_end):
    result = verdicts([(name, "a", other_end, value)], 0.05, **{name: value * 1.03})[name]
    assert result.status == "pass"
    assert result.value == pytest.approx(value * 1.03, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("actual", "expected"),
    [
        ({}, "pass pass pass"),
        ({"R1": 10.2e3}, "wrong_value pass pass"),
        ({"R1": 10.1e3}, "unknown pass pass"),
        ({"R2": "missing"}, "pass missing pass"),
        ({"R3": 220, "R1": "missing"}, "missing pass wrong_value"),
        # The short puts the other two in parallel.
        ({"R3": "shorted"}, "unknown unknown shorted"),
    ],
)
def test_a_delta(actual, expected):
    assert statuses(DELTA, **actual) == expected.split()


def test_parts_in_series_through_a_net_without_an_abm():
    results = verdicts([("R1", "a", "x", 4.7e3), ("C1", "x", "b", 2.2e-8)], C1=3.3e-8)
    assert results["R1"].status == "pass"
    assert results["C1"].value == pytest.approx(3.3e-8, rel=5e-3)


def test_twins_are_suspected_together_and_never_passed():
    twins = [("R1", "a", "b", 1e3), ("R2", "a", "b", 1e3)]
    assert statuses(twins) == ["unknown", "unknown"]
    assert statuses(twins, R1="missing") == ["suspect", "suspect"]


def test_readings_that_no_listed_part_explains_blame_no_single_part():
    listed = cluster_of([("R1", "a", "0", 1e4), ("C1", "a", "0", 1e-7)])
    built = cluster_of([("R1", "a", "0", 1e4), ("L1", "a", "0", 10.0)])
    rng = np.random.default_rng(0)
    plan = plan_cluster(listed, BUS).experiments
    runs = [(each, [read(built, each, net, {}, rng) for net in each.reads]) for each in plan]
    assert [result.status for result in judge_cluster(listed, runs, BUS)] == ["suspect", "suspect"]


@pytest.mark.parametrize(
    ("parts", "why"),
    [
        ([("R1", "x", "0", 1e3)], "no pin with an ABM"),
        ([("R1", "a", "x", 1e3), ("R2", "x", "b", 1e3)], "cannot tell it from R2"),
        ([("R1", "a", "x", 1e3)], "no effect that the tester can see"),
        ([("R1", "a", "b", 1.0)], "too large for a tolerance of 1 %"),
        ([("C1", "a", "0", 2e-11)], "too large for a tolerance of 1 %"),
    ],
)
def test_the_plan_says_why_a_part_cannot_be_measured(parts, why):
    assert why in plan_cluster(cluster_of(parts), BUS).obstacles[parts[0][0]]


def random_board(seed):
    rng = random.Random(seed)
    nets = ["a", "b", "c", "d"][: rng.randint(2, 4)]
    pairs = [(rng.choice(nets[:place]), net) for place, net in enumerate(nets) if place]
    pairs += rng.sample(list(itertools.combinations([*nets, "0"], 2)), rng.randint(0, 2))
    decades = {"R": (2, 5), "C": (-9, -6), "L": (-2.5, -1)}
    kinds = rng.choices("RCL", (5, 3, 1), k=len(pairs))
    parts = [
        (f"{kind}{number}", *pair, 10 ** rng.uniform(*decades[kind]))
        for number, (kind, pair) in enumerate(zip(kinds, pairs, strict=True))
    ]
    actual = {name: value * rng.uniform(0.97, 1.03) for name, _, _, value in parts}
    victim = rng.choice(parts)
    actual[victim[0]] = rng.choice(["missing", "shorted", victim[3] * 2.2, victim[3] / 10, victim[3]])
    return parts, actual, None if actual[victim[0]] == victim[3] else victim[0]


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 200))]
)
def test_random_networks_never_pass_a_bad_part_nor_blame_a_good_one(seed):
    parts, actual, victim = random_board(seed)
    results = verdicts(parts, 0.05, **actual)
    for name, result in results.items():
        if name == victim:
            assert result.status != "pass"
            assert result.status in FAILING or name in plan_cluster(cluster_of(parts, 0.05), BUS).obstacles
        else:
            assert (
                result.status in ("pass", "unknown") or results[victim].status == result.status == "suspect"
            )
        if result.value is not None:
            assert math.log(result.value / actual[name]) == pytest.approx(0, abs=4 * result.error)
