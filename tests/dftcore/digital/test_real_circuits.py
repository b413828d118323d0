"""The public benchmarks, against published counts and the plain reference model; and extreme shapes."""

import csv

import numpy as np
import pytest

from dftcore import digital
from dftcore.digital import Status, bench
from dftcore.digital.atpg import proofs
from dftcore.digital.atpg.cover import set_cover
from dftcore.digital.atpg.searcher import Limits
from dftcore.errors import InputError
from tests.dftcore.digital import reference

ISCAS85 = ["c17", "c432", "c499", "c880", "c1355", "c1908", "c2670", "c3540", "c5315", "c6288", "c7552"]
LARGER = ["s13207", "s15850", "s35932", "s38417", "s38584", "b14", "b15", "b17"]


def slow(names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.fixture(scope="module")
def load(data):
    return lambda name: bench.load(next((data / "digital").glob(f"*/{name}.bench")))


@pytest.fixture(scope="module")
def published(data):
    with (data / "digital" / "reference.csv").open() as table:
        return {row["circuit"]: row for row in csv.DictReader(table)}


@pytest.mark.parametrize("name", [*ISCAS85, "s5378", "s9234", *slow(LARGER)])
def test_counts_equal_the_published_ones(name, load, published):
    result, row = digital.generate_tests(load(name)), published[name]
    total, redundant = int(row["collapsed"]), int(row["redundant"])
    assert result.counts() == digital.Counts(total, total - redundant, redundant, 0, 0, 0)
    assert len(result.patterns) < int(row["fan_patterns"] or row["atalanta_patterns"])
    assert result.curve()[-1] == 1
    assert (np.diff(result.curve()) > 0).all()


def test_the_reference_model_confirms_each_claimed_detection(load):
    circuit = load("s298")
    result = digital.generate_tests(circuit, effort="high")
    table = reference.stuck_at_table(circuit, result.patterns).any(axis=1)
    assert table[np.arange(len(table)), result.pattern].all()
    assert (result.responses == reference.evaluate(circuit, result.patterns)[circuit.outputs].T).all()


@pytest.mark.parametrize("name", [*ISCAS85[:4], *slow(ISCAS85[4:])])
def test_d_algorithm_reports_what_it_aborts(name, load):
    faults = digital.fault_list(load(name))
    roth, truth = digital.generate_tests(faults, engine="d-algorithm"), digital.generate_tests(faults)
    settled = roth.status != Status.ABORTED
    assert (roth.status == truth.status)[settled].all()
    assert settled.mean() > 0.98


def test_d_algorithm_without_backtracks_aborts_and_claims_no_proof(load):
    counts = digital.generate_tests(load("c432"), engine="d-algorithm", backtrack_limit=0).counts()
    assert counts.aborted >= 4 - counts.redundant > 0
    assert counts.test_coverage < 1


@pytest.mark.parametrize("model", ["stuck-at", "transition"])
def test_search_and_bdds_agree_under_constraints_and_unknowns(model, load):
    circuit = load("s820")
    inputs, outputs = circuit.input_names, circuit.output_names
    circuit = circuit.constrained({inputs[2]: digital.X, inputs[5]: 0, inputs[9]: digital.X}, outputs[:4])
    faults = digital.fault_list(circuit, model, hold_inputs=False)
    search, bdds = (
        digital.generate_tests(faults, engine=engine) for engine in ("auto", "boolean-difference")
    )
    assert search.status.tolist() == bdds.status.tolist()
    assert min(search.counts().untestable, search.counts().detected) > 100


def test_faults_that_the_chain_test_detects_or_nothing_models():
    builder = digital.CircuitBuilder("cell")
    enable, data = builder.input("enable", held=0), builder.input("data")
    gated = builder.gate(
        digital.Gate.AND, [builder.pin("u/SE", enable, credited=["sa0"]), builder.pin("u/SI", data)]
    )
    builder.output("y", gated)
    builder.site("u/CK", None, credited=["sa1"], note="a clock pin")
    result = digital.generate_tests(builder.build())
    found = {result.faults.name(fault): Status(status).name for fault, status in enumerate(result.status)}
    assert [name for name in found if found[name] == "DETECTED"] == ["u/SE/0", "u/SE/1", "u/CK/1"]
    assert [name for name in found if found[name] == "UNTESTABLE"] == ["u/SI/0", "u/SI/1", "u/CK/0"]
    assert result.curve(collapsed=False).tolist() == [0.5]


@pytest.mark.parametrize("text", ["OUTPUT(y)\ny = vdd", "INPUT(y)\nOUTPUT(y)", "q = DFF(q)"])
def test_circuits_with_next_to_nothing(text, tmp_path):
    circuit = bench.parse(text)
    for engine in ("auto", "d-algorithm", "boolean-difference"):
        result = digital.generate_tests(circuit, engine=engine)
        assert result.counts().test_coverage == 1
        result.write(tmp_path)
    assert digital.generate_tests(digital.fault_list(circuit, "transition")).counts().detected == 0
    assert digital.generate_tests(digital.bridge_list(circuit, [])).counts().test_coverage is None
    assert digital.remove_redundancy(circuit).removed == ()


def test_bdds_stop_at_their_limit(load):
    with pytest.raises(InputError, match=r"BDDs of c6288 need more than 20000 nodes.*--node-limit"):
        digital.generate_tests(load("c6288"), engine="boolean-difference", node_limit=20_000)
    story = digital.explain(load("c6288"), "1/0", node_limit=20_000)
    assert (story.tests, story.status, bool(story.path)) == (None, Status.DETECTED, True)


def test_sat_settles_what_the_search_gives_up(load, monkeypatch):
    monkeypatch.setattr(proofs, "SEARCHES", (Limits(conflicts=0, cone=1),))
    counts = digital.generate_tests(load("c2670")).counts()
    assert (counts.redundant, counts.aborted) == (117, 0)


def test_what_nothing_settles_is_aborted_and_costs_coverage(load, monkeypatch):
    monkeypatch.setattr(proofs, "SEARCHES", (Limits(conflicts=0, cone=1),))
    monkeypatch.setattr(proofs.Searcher, "ask_sat", lambda self, *_: (proofs.GAVE_UP, self.pattern()))
    counts = digital.generate_tests(load("c432")).counts()
    assert counts.aborted == 4 - counts.redundant > 0
    assert counts.test_coverage < 1


def test_results_depend_on_the_seed_alone(load):
    circuit = load("s1423")
    same, again, other = (digital.generate_tests(circuit, seed=seed).patterns.tolist() for seed in (1, 1, 2))
    assert same == again != other
    faults, patterns = digital.fault_list(load("s15850")), digital.random_patterns(load("s15850"), 1500)
    one, three = (digital.grade(faults, patterns, workers=workers) for workers in (1, 3))
    assert one.pattern.tolist() == three.pattern.tolist()


def test_top_up_patterns_finish_what_random_ones_began(load):
    faults = digital.fault_list(load("c2670"))
    random = digital.grade(faults, digital.random_patterns(faults, 1000), classify=True)
    assert random.counts().redundant == 117
    assert random.counts().test_coverage < 0.95
    top_up = digital.generate_tests(faults, only=np.flatnonzero(random.status == Status.UNDETECTED))
    both = digital.grade(faults, np.vstack([random.patterns, top_up.patterns]), classify=True)
    assert both.counts().test_coverage == 1


def test_set_cover_keeps_the_essential_and_drops_the_replaced():
    # Greedy choice starts with pattern 0, which patterns 1 and 2 then replace.
    rows = [{0, 1}, {0, 1}, {0, 2}, {0, 2}, {1, 3}, {2, 4}, {5}, set()]
    table = np.array([[sum(1 << pattern for pattern in row)] for row in rows], np.int64)
    assert set_cover(table).tolist() == [1, 2, 5]


@pytest.mark.parametrize("name", ["c1908", "c6288", *slow(["c7552", "s9234"])])
def test_redundancy_removal_leaves_none_in_the_logic(name, load):
    circuit = load(name)
    simplified = bench.parse(bench.dumps(digital.remove_redundancy(circuit).circuit))
    assert simplified.pins < circuit.pins
    patterns = digital.random_patterns(circuit, 300)
    before, after = (reference.evaluate(c, patterns)[c.outputs] for c in (circuit, simplified))
    assert (before == after).all()
    assert digital.remove_redundancy(simplified).removed == ()


def test_gates_of_any_width():
    names = ", ".join(f"i{n}" for n in range(300))
    circuit = bench.parse(
        f"INPUT({names})\nOUTPUT(all)\nOUTPUT(odd)\nall = NAND({names})\nodd = XOR({names})"
    )
    result = digital.generate_tests(circuit)
    assert (result.counts().fault_coverage, len(result.patterns)) == (1, 301)


@pytest.mark.parametrize("fanout", [5000, *slow([100_000])])
def test_a_huge_fanout(fanout):
    gates = "".join(f"INPUT(b{n})\nOUTPUT(y{n})\ny{n} = AND(a, b{n})\n" for n in range(fanout))
    result = digital.generate_tests(bench.parse("INPUT(a)\n" + gates))
    assert (result.counts().fault_coverage, len(result.patterns)) == (1, 3)


def test_a_very_deep_circuit():
    chain = "".join(f"n{n + 1} = NOT(n{n})\n" for n in range(20_000))
    circuit = bench.parse(f"INPUT(n0)\nOUTPUT(n20000)\n{chain}")
    for engine in ("auto", "d-algorithm", "boolean-difference"):
        assert digital.generate_tests(circuit, engine=engine).counts() == digital.Counts(2, 2, 0, 0, 0, 0)
