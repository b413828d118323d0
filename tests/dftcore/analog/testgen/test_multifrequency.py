import numpy as np
import pytest

from dftcore.analog import Deck, Simulator, load_plan, run_campaign
from dftcore.analog.study import Study, ac_drive
from dftcore.analog.testgen import GenerationPlan, generate_tests
from dftcore.analog.testgen.adjoint import LinearCircuit
from dftcore.analog.testgen.multifrequency import Sweep, choose_readings, find_sensitivities
from dftcore.progress import silent
from tests.dftcore.analog.testgen.helpers import circuit_of, example_plan, plain_ngspice, write_plan

EVERY_KIND = """every linear element
V1 in 0 dc 1 ac 2 30
I1 c b ac 1m
R1 in a 1k m=2
L1 a b 50m m=2
C1 b 0 100n m=3
Vsense b c 0
R2 c 0 2k
G1 d 0 a c 1m
R3 d 0 3k
E1 e 0 d b 2
R4 e f 1k
F1 f a Vsense 0.5
H1 g f Vsense 700
C2 g 0 47n
"""


@pytest.mark.parametrize("name", ["every kind", "leapfrog"])
def test_adjoint_against_finite_differences_in_plain_ngspice(examples, tmp_path, name):
    is_filter = name == "leapfrog"
    text = circuit_of(examples / "analog" / "leapfrog.cir") if is_filter else EVERY_KIND
    nodes = ["n1", "out"] if is_filter else ["a", "g"]
    deck = Deck.parse(text)
    circuit = LinearCircuit(deck.devices, ac_drive(deck))
    voltages, slopes = circuit.solve(1300, nodes)
    parts = [path for path in circuit.components if "." not in path]
    reading = "ac lin 1 1300 1300\n" + "".join(f"print v({node})\n" for node in nodes)
    commands = reading
    for part in parts:
        alter, value = f"alter {part}{' gain' * (part[0] in 'efgh')} = ", deck.device(part).value
        commands += f"{alter}{value * 1.0001}\n{reading}{alter}{value * 0.9999}\n{reading}{alter}{value}\n"
    nominal, *nudged = np.reshape(plain_ngspice(tmp_path, text, commands), (-1, len(nodes)))
    assert voltages == pytest.approx(nominal, rel=1e-8)
    differences = (np.array(nudged[0::2]) - nudged[1::2]) / 2e-4
    assert len(differences) == (17 if is_filter else 11)
    assert slopes[[circuit.components.index(part) for part in parts]] == pytest.approx(differences, abs=2e-6)


def sensitivities(plan, **options):
    with Simulator(1) as simulator:
        sweep = Sweep(Study.of(plan, None, simulator, silent), plan.testgen)
        return sweep.frequencies, find_sensitivities(sweep, **options)


@pytest.mark.parametrize(
    ("resistor", "method"),
    [("1k", "adjoint"), ("500 tc1=0.01 temp=127", "simulation")],
    ids=["plain", "heated"],
)
def test_low_pass_sensitivities_match_the_closed_form(tmp_path, resistor, method):
    deck = f"V1 in 0 ac 1\nR1 in out {resistor}\nC1 out 0 100n\n.ac dec 5 100 10k"
    frequencies, found = sensitivities(load_plan(write_plan(tmp_path, deck, ""), GenerationPlan))
    x = 2j * np.pi * frequencies * 1e-4
    assert (found.method, found.components) == (method, ("r1", "c1"))
    assert found.values[:, 0] == pytest.approx(np.array([-x / (1 + x)] * 2), abs=1e-4)


def test_a_nonlinear_circuit_is_simulated(tmp_path):
    deck = """.model n nmos level=1 vto=1 kp=100u
Vdd vdd 0 5
Vin in 0 dc 2 ac 1
M1 out in 0 0 n w=10u l=10u
R1 vdd out 20k
.ac dec 1 1k 10k"""
    _, found = sensitivities(load_plan(write_plan(tmp_path, deck, ""), GenerationPlan))
    # The gain is gm R, and gm grows with the transistor's size.
    assert (found.method, found.components) == ("simulation", ("m1", "r1"))
    assert found.values == pytest.approx(np.ones((2, 1, 11)), abs=1e-3)


@pytest.fixture(scope="module")
def leapfrog(examples):
    return generate_tests(example_plan(examples, "leapfrog", GenerationPlan, monte_carlo={"samples": 30}))


def test_leapfrog_needs_few_frequencies_and_nodes(leapfrog):
    figures = leapfrog.summary()
    assert figures["sensitivities"] == "adjoint"
    assert figures["minimum_is_exact"]
    assert figures["defects"]["detected"] == figures["detectable"] == 68
    assert len(figures["nodes"]) <= 2
    assert len(figures["frequencies"]) <= 4
    assert all(0.02 < shift < 0.25 for shift in figures["smallest_shifts"].values())


def test_no_frequency_of_the_leapfrog_plan_is_spare(leapfrog, cli, tmp_path):
    leapfrog.write(tmp_path, "png")
    assert (tmp_path / "sensitivity.png").stat().st_size > 10_000
    graded = cli(
        "analog", "coverage", tmp_path / "tests.toml", "--out", tmp_path / "graded", "--full-matrix", "--json"
    )
    assert graded.json["defects"]["detected"] == 68
    results = run_campaign(leapfrog.plan.model_copy(update={"monte_carlo": None}), full_matrix=True).results
    failing = [{name.partition("_")[0] for name in result.detected_by} for result in results]
    assert {tests.pop() for tests in failing if len(tests) == 1} == {
        test.name for test in leapfrog.plan.tests
    }


def test_the_widest_margin_breaks_ties():
    deviations = np.zeros((2, 1, 4, 2))
    deviations[..., 0] = [[[1.1, 5, 1.2, 9]], [[1.1, 6, 3, 0]]]
    assert choose_readings(deviations, True) == (((0, 1, 0),), True)


def test_a_bare_deck_with_odd_names(cli, tmp_path):
    write_plan(tmp_path, "V1 in 0 ac 1\nR1 in <b>o 1k\nC1 <b>o 0 100n\n.ac dec 5 100 10k", "")
    found = cli("analog", "testgen", tmp_path / "deck.cir", "--out", tmp_path / "out", "--json").json
    assert (found["nodes"], found["tests"], found["coverage"]) == (["<b>o"], 1, 1)
    assert "<b>" not in (tmp_path / "out" / "sensitivity.svg").read_text()
