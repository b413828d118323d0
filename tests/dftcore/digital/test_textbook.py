"""The worked examples of Mourad and Zorian, with circuits rebuilt from their formulas and tables."""

import numpy as np
import pytest

from dftcore import digital
from dftcore.digital import Status, bench
from tests.dftcore.digital.reference import all_patterns


def circuit_of(inputs, gates, output="f"):
    return bench.parse(f"INPUT({inputs.replace(' ', ',')})\nOUTPUT({output})\n" + gates.replace("; ", "\n"))


def every_test(circuit, fault):
    """All tests from the BDD, as strings; the fault simulator must find the same."""
    cubes = digital.explain(circuit, fault).tests.cubes
    patterns, faults = all_patterns(circuit.held), digital.fault_list(circuit)
    values = [dict(zip(circuit.input_names, pattern, strict=True)) for pattern in patterns.tolist()]
    chosen = [any(cube.items() <= pattern.items() for cube in cubes) for pattern in values]
    assert digital.detection_table(faults, patterns, [faults.find(fault)])[0].tolist() == chosen
    return " ".join("".join(map(str, pattern)) for pattern in patterns[chosen])


AND_GATE = circuit_of("A B", "f = AND(A, B)")
MULTIPLEXER = circuit_of("S A B", "n = NOT(S); p = AND(S, A); q = AND(n, B); f = OR(p, q)")
TWO_NANDS = circuit_of("x1 x2 x3", "a = NAND(x1, x2); b = NAND(x2, x3); f = NAND(a, b)")
AND_OR = circuit_of("x1 x2 x3", "a = AND(x1, x2); f = OR(a, x3)")
SELECTOR = circuit_of(
    "x1 x2 x3 x4", "G1 = OR(x2, x3); G2 = NOT(x1); G3 = AND(G1, x1); G4 = AND(G2, x4); G5 = OR(G3, G4)", "G5"
)
INTERNAL = circuit_of(
    "x1 x2 x3 x4", "h = AND(x1,x2); a = AND(x3,x4); n = NOT(x2); b = AND(n,x4); f = OR(h,a,b)"
)


@pytest.mark.parametrize(
    ("circuit", "fault", "tests"),
    [
        (AND_GATE, "A/0", "11"),
        (AND_GATE, "B/0", "11"),
        (AND_GATE, "f/0", "11"),
        (AND_GATE, "A/1", "01"),
        (AND_GATE, "B/1", "10"),
        (AND_GATE, "f/1", "00 01 10"),
        (MULTIPLEXER, "S/0", "101 110"),
        (MULTIPLEXER, "S/1", "001 010"),
        (MULTIPLEXER, "S->p/0", "110 111"),
        (MULTIPLEXER, "S->p/1", "010"),
        (MULTIPLEXER, "S->n/0", "101"),
        (MULTIPLEXER, "S->n/1", "001 011"),
        (TWO_NANDS, "x2/1", "001 100 101"),
        (AND_OR, "x2/1", "100"),
        (AND_OR, "x2/0", "110"),
        (AND_OR, "x3/0", "001 011 101"),
        (AND_OR, "x3/1", "000 010 100"),
        (SELECTOR, "x1/1", "0001 0010 0100 0110"),
    ],
)
def test_sets_of_tests(circuit, fault, tests):
    assert every_test(circuit, fault) == tests


@pytest.mark.parametrize(
    ("circuit", "fault", "difference", "tests"),
    [
        (AND_OR, "x2/0", "x1 x3'", "x1 x2 x3'"),
        (AND_OR, "x3/1", "x1' + x2'", "x1' x3' + x2' x3'"),
        (SELECTOR, "x1/1", "x2' x3' x4 + x2 x4' + x3 x4'", "x1' x2' x3' x4 + x1' x2 x4' + x1' x3 x4'"),
        # The book's last lines for this one are garbled; this is what its first lines give.
        (INTERNAL, "h/0", "x2 x3' + x4'", "x1 x2 x3' + x1 x2 x4'"),
        (SELECTOR, "G1/1", "x1", "x1 x2' x3'"),
    ],
)
def test_boolean_differences(circuit, fault, difference, tests):
    story = digital.explain(circuit, fault)
    assert (str(story.difference), str(story.tests)) == (difference, tests)


def test_a_function_that_ignores_an_input():
    circuit = circuit_of("x1 x2", "a = AND(x1, x2); n = NOT(x2); b = AND(x1, n); f = OR(a, b)")
    for fault in ("x2/0", "x2/1"):
        story = digital.explain(circuit, fault)
        assert (story.status, str(story.difference), story.test) == (Status.REDUNDANT, "0", None)
        assert story.d_algorithm == "proved that there is no test"
        assert "backtrack" in [step.action for step in story.steps]


def test_the_sensitised_path_of_0001():
    circuit = SELECTOR.constrained({"x4": 1})
    story = digital.explain(circuit, "x1/1")
    assert story.test == {"x1": 0, "x2": 0, "x3": 0, "x4": 1}
    assert story.path == (("x1", "D'"), ("G2", "D"), ("G4", "D"), ("G5", "D"), ("output G5", "D"))


def test_d_algorithm_activates_then_propagates_then_justifies():
    steps = digital.explain(SELECTOR, "G1/0").steps
    assert [(step.action, step.gate) for step in steps] == [
        ("activate", None),
        ("propagate", "G3"),
        ("justify", "G1"),
    ]
    assert (steps[0].d_frontier, steps[0].j_frontier) == (("G3",), ("G1",))
    assert steps[1].values.items() >= {"x1": "1", "G3": "D", "G4": "0", "G5": "D"}.items()
    assert (steps[2].d_frontier, steps[2].j_frontier) == ((), ())


def test_collapsing_leaves_the_seven_faults():
    gates = "H = AND(A, B); F = OR(C, D); G = NOT(F); V = AND(G, E); Z = OR(H, V)"
    faults = digital.fault_list(circuit_of("A B C D E", gates, "Z"))

    def equivalents(name):
        members = np.flatnonzero(faults.representative == faults.representative[faults.find(name)])
        return set(map(faults.name, members))

    assert equivalents("A/0") == {
        "A/0",
        "B/0",
        "H/0",
    }
    assert equivalents("C/1") == {"C/1", "D/1", "F/1", "G/0", "E/0", "V/0"}
    assert equivalents("H/1") == {"H/1", "V/1", "Z/1"}
    assert equivalents("F/0") == {"F/0", "G/1"}
    kept = set(map(faults.name, faults.dominance_collapsed))
    assert kept == {"A/0", "A/1", "B/1", "C/0", "C/1", "D/0", "E/1"}


def test_an_undetectable_fault_masks_a_detectable_one():
    circuit = circuit_of("a b", "o = OR(a, b); f = AND(a, o)")
    assert digital.explain(circuit, "b/1").status == Status.REDUNDANT
    result = digital.simulate_multiple(circuit, ["a->o/0", "b/1"], all_patterns(circuit.held))
    assert result.alone.tolist() == [[False, False, True, False], [False] * 4]
    assert not result.together.any()
    assert result.masked.tolist() == [2]


@pytest.mark.parametrize(
    ("gates", "left"),
    [
        # The consensus term, which only prevents a hazard: the whole gate goes.
        ("n = NOT(a); p = AND(a, b); q = AND(n, c); r = AND(b, c); f = OR(p, q, r)", "f = OR(p, q)"),
        ("n = NOT(a); p = OR(a, b); q = OR(n, c); r = OR(b, c); f = AND(p, q, r)", "f = AND(p, q)"),
        # One input goes.
        ("n = NOT(a); p = AND(n, b, c); f = OR(a, p)", "p = AND(b, c)"),
        ("n = NOT(a); p = NOR(n, b, c); f = NAND(a, q); q = NOT(p)", "p = NOR(b, c)"),
    ],
)
def test_the_rules_of_redundancy_removal(gates, left):
    circuit = circuit_of("a b c", gates)
    simplified = digital.remove_redundancy(circuit)
    assert left in bench.dumps(simplified.circuit).splitlines()
    assert (len(simplified.removed), simplified.circuit.gates) == (1, circuit.gates - 1)
    assert digital.generate_tests(simplified.circuit).counts().fault_coverage == 1


def test_scoap_by_hand():
    circuit = circuit_of("a b c", "p = NAND(a, b); q = XOR(p, c); f = OR(q, a)")
    assert sorted(digital.scoap(circuit).rows()) == [
        ("a", 1, 1, 5),
        ("b", 1, 1, 6),
        ("c", 1, 1, 5),
        ("f", 6, 2, 0),
        ("p", 3, 2, 4),
        ("q", 4, 4, 2),
    ]
    held = digital.scoap(circuit.constrained({"a": 1}))
    assert held.rows([circuit.node("f"), circuit.node("b")]) == [("f", None, 2, 0), ("b", 1, 1, None)]
    assert held.hardest(5) == []
    figures = digital.scoap(circuit)
    assert {circuit.net_names[node] for node in figures.hardest(2)} == {"b", "p"}
