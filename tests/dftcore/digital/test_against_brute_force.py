"""Every engine and the simulator against exhaustive simulation of small random circuits."""

from dataclasses import replace

import numpy as np
import pytest

from dftcore import digital
from dftcore.digital import Gate, Status, X, bench
from dftcore.digital.atpg import proofs
from dftcore.digital.atpg.boolean_difference import BooleanDifference
from dftcore.digital.atpg.d_algorithm import DAlgorithm
from dftcore.digital.atpg.searcher import Searcher
from dftcore.digital.atpg.single_fault import stuck_line
from dftcore.digital.faults.bridges import BRIDGE_KINDS
from dftcore.digital.kernels.solver import FOUND, IMPOSSIBLE
from dftcore.digital.simulation.multiple_faults import inject
from tests.dftcore.digital import reference

ENGINES = ("auto", "d-algorithm", "boolean-difference")
SEEDS = [*range(16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(16, 120))]


@pytest.fixture(params=SEEDS)
def circuit(request):
    return reference.random_circuit(request.param, constraints=request.param % 2 == 1)


def has_unknowns(circuit):
    return Gate.UNKNOWN in circuit.kind or X in circuit.held


def first_true(table):
    return np.where(table.any(axis=1), table.argmax(axis=1), -1) if table.size else np.full(len(table), -1)


def check(result, engine, detects, testable, redundant):
    """`detects` is the reference's table for the result's own patterns."""
    expected = np.where(testable, Status.DETECTED, np.where(redundant, Status.REDUNDANT, Status.UNTESTABLE))
    settled = result.status != Status.ABORTED
    # Five values cannot settle everything where there is an X.
    assert settled.all() or (engine == "d-algorithm" and has_unknowns(result.faults.circuit))
    assert result.status[settled].tolist() == expected[settled].tolist()
    assert result.pattern.tolist() == first_true(detects).tolist()
    held = result.faults.problem.graph.held
    assert (result.patterns[:, held >= 0] == held[held >= 0]).all()
    assert (result.patterns[:, held < 0] != X).all()


def test_simulation_with_unknowns_in_the_patterns(circuit):
    random = np.random.default_rng(1)
    patterns = digital.random_patterns(circuit, 600, seed=1)
    patterns[random.random(patterns.shape) < 0.15] = X
    values = reference.evaluate(circuit, patterns)
    assert (digital.node_values(circuit, patterns) == values.T).all()
    assert (
        digital.simulate(circuit, patterns) == np.where(circuit.observed, values[circuit.outputs].T, X)
    ).all()
    faults, table = digital.fault_list(circuit), reference.stuck_at_table(circuit, patterns)
    everything = range(len(faults))
    assert (digital.detection_table(faults, patterns, everything) == table.any(axis=1)).all()
    for found, expected in zip(digital.failing_outputs(faults, patterns, everything), table, strict=True):
        assert found.tolist() == np.argwhere(expected.T).tolist()
    compare = random.random((len(patterns), len(circuit.outputs))) < 0.01
    graded = digital.grade(faults, patterns, compare=compare)
    assert graded.pattern.tolist() == first_true((table & compare.T).any(axis=1)).tolist()


def stuck_at_truth(circuit):
    testable = reference.stuck_at_table(circuit, reference.all_patterns(circuit.held)).any(axis=(1, 2))
    free = reference.stuck_at_table(
        circuit, reference.unconstrained_patterns(circuit), circuit.observed | True
    )
    return testable, ~free.any(axis=(1, 2))


def test_stuck_at_generation(circuit):
    truth = stuck_at_truth(circuit)
    for engine in ENGINES:
        result = digital.generate_tests(circuit, engine=engine, backtrack_limit=100_000)
        check(result, engine, reference.stuck_at_table(circuit, result.patterns).any(axis=1), *truth)


@pytest.mark.parametrize("bug", ["X taken as 0", "masks ignored", "a gate misread"])
def test_the_check_notices_a_planted_bug(bug):
    circuit = bench.parse("INPUT(a)\nINPUT(b)\nOUTPUT(y)\nOUTPUT(z)\ny = XOR(a, u)\nz = AND(a, b)\nOUTPUT(b)")
    circuit = circuit.constrained(mask=["z"])
    swap = {"X taken as 0": (Gate.UNKNOWN, Gate.ZERO), "a gate misread": (Gate.XOR, Gate.OR)}.get(bug)
    if swap:
        misread = replace(circuit, kind=np.where(circuit.kind == swap[0], swap[1], circuit.kind))
    else:
        misread = replace(circuit, observed=circuit.observed | True)

    def check_as_if(seen):
        result = digital.generate_tests(seen)
        detects = reference.stuck_at_table(circuit, result.patterns).any(axis=1)
        check(result, "auto", detects, *stuck_at_truth(circuit))

    check_as_if(circuit)
    with pytest.raises(AssertionError):
        check_as_if(misread)


def test_each_engine_on_each_fault_without_help_from_the_simulator(circuit):
    patterns = reference.all_patterns(circuit.held)
    table = reference.stuck_at_table(circuit, patterns).any(axis=1)
    faults = digital.fault_list(circuit)
    searcher, roth, bdds = Searcher(faults.problem), DAlgorithm(circuit, 100_000), BooleanDifference(circuit)

    def check_answer(fault, outcome, cube):
        assert outcome == (FOUND if table[fault].any() else IMPOSSIBLE)
        if outcome == FOUND:
            matching = ((patterns == cube) | (cube == X) | (circuit.held == X)).all(axis=1)
            assert matching.any()
            assert table[fault, matching].all()

    for target, fault in enumerate(faults.problem.targets["fault"].tolist()):
        start = patterns[target % len(patterns)]
        check_answer(fault, proofs.search(searcher, target, start)[0], searcher.pattern())
        searcher.begin(start)
        check_answer(fault, *searcher.ask_sat(target, 10_000))
    for fault in range(len(faults)):
        line = stuck_line(circuit, fault)
        check_answer(fault, *bdds.find(line))
        assert bdds.tests(line).sat_count(len(bdds.columns)) == table[fault].sum()
        outcome, cube = roth.find(line)
        if outcome in (FOUND, IMPOSSIBLE) or not has_unknowns(circuit):
            check_answer(fault, outcome, cube)


@pytest.mark.parametrize("hold_inputs", [True, False])
def test_transition_generation(circuit, hold_inputs):
    faults = digital.fault_list(circuit, "transition", hold_inputs)
    held = circuit.held if hold_inputs else [*circuit.held, *circuit.held[: circuit.primary_inputs]]
    testable = reference.transition_table(circuit, reference.all_patterns(held)).any(axis=(1, 2))
    values = reference.line_values(
        circuit, reference.evaluate(circuit, reference.unconstrained_patterns(circuit))
    )
    can_start = np.stack([(values == 0).any(axis=1), (values == 1).any(axis=1)], axis=1).ravel()
    redundant = stuck_at_truth(circuit)[1] | ~can_start
    for engine in ENGINES:
        result = digital.generate_tests(faults, engine=engine, backtrack_limit=100_000)
        check(
            result,
            engine,
            reference.transition_table(circuit, result.patterns).any(axis=1),
            testable,
            redundant,
        )


@pytest.mark.parametrize("kind", BRIDGE_KINDS)
def test_bridge_generation(circuit, kind):
    pairs = digital.sample_pairs(circuit, 12, seed=2)
    faults = digital.bridge_list(circuit, pairs, kind)

    def table(patterns):
        nodes = [map(circuit.node, pair) for pair in pairs]
        return np.array([reference.bridge_detections(circuit, patterns, *pair, kind) for pair in nodes])

    patterns = reference.all_patterns(circuit.held)
    expected = table(patterns)
    assert (digital.detection_table(faults, patterns, range(len(pairs))) == expected).all()
    free = replace(circuit, observed=circuit.observed | True)
    free_patterns = reference.unconstrained_patterns(circuit)
    shows = [
        reference.bridge_detections(free, free_patterns, *map(circuit.node, p), kind).any() for p in pairs
    ]
    for engine in ENGINES:
        result = digital.generate_tests(faults, engine=engine, backtrack_limit=100_000)
        check(result, engine, table(result.patterns), expected.any(axis=1), ~np.array(shows) & faults.exact)


def test_collapsing_loses_nothing(circuit):
    table = reference.stuck_at_table(circuit, reference.all_patterns(circuit.held))
    faults = digital.fault_list(circuit)
    assert (table == table[faults.representative]).all()
    detects = table.any(axis=1)
    kept = detects[faults.dominance_collapsed]
    for fault in np.setdiff1d(faults.collapsed, faults.dominance_collapsed):
        assert (kept <= detects[fault]).all(axis=1).any()


def test_multiple_faults(circuit):
    faults, patterns = digital.fault_list(circuit), reference.all_patterns(circuit.held)
    good, random = reference.evaluate(circuit, patterns), np.random.default_rng(3)
    for _ in range(5):
        chosen = (2 * random.choice(len(circuit.sites), 3, replace=False) + random.integers(0, 2, 3)).tolist()
        faulty = reference.evaluate(circuit, patterns, {reference.place(circuit, f): f % 2 for f in chosen})
        result = digital.simulate_multiple(circuit, [faults.name(fault) for fault in chosen], patterns)
        assert result.together.tolist() == reference.differences(circuit, good, faulty).any(axis=0).tolist()


def outputs_of(circuit, patterns):
    return reference.evaluate(circuit, patterns)[circuit.outputs]


def test_redundancy_removal_keeps_the_function_and_leaves_none(circuit):
    simplified = digital.remove_redundancy(circuit).circuit
    unknowns = [circuit.net_names[node] for node in np.flatnonzero(circuit.kind == Gate.UNKNOWN)]
    left = [simplified.net_names[node] for node in np.flatnonzero(simplified.kind == Gate.UNKNOWN)]
    patterns, width = reference.unconstrained_patterns(circuit), len(circuit.inputs)
    columns = [*range(width), *(width + unknowns.index(name) for name in left)]
    assert (outputs_of(simplified, patterns[:, columns]) == outputs_of(circuit, patterns)).all()
    for fault in np.flatnonzero(stuck_at_truth(simplified)[1]):
        node, pin = reference.place(simplified, fault)
        source = node if pin < 0 else simplified.fanins(node)[pin]
        assert not simplified.readers[source] or simplified.kind[source] in (
            Gate.ZERO,
            Gate.ONE,
        )


@pytest.mark.parametrize("seed", range(0, 16, 2))
def test_equivalence_check_finds_exactly_the_faults_that_change_the_function(seed):
    circuit = reference.random_circuit(seed)
    for fault, testable in enumerate(stuck_at_truth(circuit)[0]):
        faulty = inject(circuit, [fault])
        pattern = digital.find_difference(circuit, faulty)
        assert (pattern is not None) == testable
        if testable:
            assert (outputs_of(circuit, pattern[None]) != outputs_of(faulty, pattern[None])).any()


def test_explanations(circuit):
    table = reference.stuck_at_table(circuit, patterns := reference.all_patterns(circuit.held)).any(axis=1)
    faults = digital.fault_list(circuit)

    def satisfying(cube):
        return (patterns[:, [circuit.input_names.index(name) for name in cube]] == list(cube.values())).all(
            axis=1
        )

    for fault in range(0, len(faults), 9):
        story = digital.explain(circuit, faults.name(fault), products=64, node_limit=10_000)
        assert (story.status == Status.DETECTED) == table[fault].any() == bool(story.path)
        assert (sum(map(satisfying, story.tests.cubes), np.zeros(len(patterns))) > 0).tolist() == table[
            fault
        ].tolist()
        assert story.test is None or table[fault, satisfying(story.test)].all()
