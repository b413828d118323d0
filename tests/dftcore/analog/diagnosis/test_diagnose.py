import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from dftcore.analog import Simulator
from dftcore.analog.diagnosis import DiagnosisPlan, diagnose_plan
from dftcore.analog.diagnosis.simulate import validate
from tests.dftcore.analog.testgen.helpers import circuit_of, example_plan, plain_ngspice, write_plan

BRIDGES = [
    ("in", "out"),
    ("0", "vdd"),
    ("vdd", "x1.bias"),
    ("x1.ref", "0"),
    ("out", "0"),
    ("x1.first", "x1.zero"),
]


@pytest.fixture(scope="module")
def converter(examples):
    """The example with a few of its faults. Records the Monte Carlo samples that were asked for."""
    plan = example_plan(
        examples,
        "iv_converter",
        DiagnosisPlan,
        defects={"bridges": BRIDGES, "only": ["x1.m1", "x1.m6"]},
        diagnosis={"samples": 10, "trials": 6},
    )
    batches = []

    class Recording(Simulator):
        def stream(self, deck, jobs):
            batches.append(list(jobs))
            return super().stream(deck, batches[-1])

    with Recording(1) as simulator:
        return diagnose_plan(plan, neural=True, simulator=simulator), batches


def test_fresh_units_land_in_a_small_group_with_their_fault(converter):
    diagnosis, batches = converter
    built, fresh = ([job.sample.index for job in batch] for batch in batches[-2:])
    assert len(set(fresh) - set(built)) == len(fresh) == 9 * 6
    assert set(diagnosis.validation) == {"dictionary", "test_nodes", "tree", "neural"}
    for score in diagnosis.validation.values():
        assert score.hit_rate >= 0.95
        assert score.mean_group_size < 2


def test_the_score_falls_with_a_wrong_dictionary(converter):
    diagnosis, _ = converter
    right = diagnosis.dictionary
    units = ((right.low + right.high) / 2)[:, None]
    wrong = replace(right, low=np.roll(right.low, 2, 0), high=np.roll(right.high, 2, 0))
    scores = [validate(each, right.measurements, diagnosis.tree, None, units) for each in (right, wrong)]
    assert scores[0]["dictionary"].hit_rate == 1
    assert scores[1]["dictionary"].hit_rate < 0.5


def test_the_safe_test_comes_before_those_that_raise_alarms(converter):
    diagnosis, _ = converter
    assert set(diagnosis.alarms) == {"dark", "bright", "response"}
    assert diagnosis.tree.acceptance[0].setup == "safe_to_start"
    assert all(test.safe for test in diagnosis.tree.acceptance)


def test_units_measured_with_plain_ngspice(converter, examples, tmp_path):
    diagnosis, _ = converter

    def unit(extra):
        circuit = circuit_of(examples / "analog" / "iv_converter.cir") + extra
        commands = "".join(f"alter iin = {level}\nop\nprint v(out)\nprint -i(vdd)\n" for level in (0, "40u"))
        values = np.real(plain_ngspice(tmp_path, circuit, commands))
        return diagnosis.locate(dict(zip(["v_dark", "i_dark", "V_BRIGHT", "i_bright"], values, strict=True)))

    assert unit("").could_be_good
    assert unit("").candidates[0].fault in diagnosis.selection.groups[0]
    assert unit("Rbad in out 10k").candidates[0].fault == "bridge:in~out"
    unlisted = unit("Rbad in out 60k\nRleak vdd 0 5k")
    assert (unlisted.candidates, len(unlisted.nearest), unlisted.could_be_good) == ((), 3, False)


def test_the_tree_as_json_and_as_a_picture(converter, tmp_path):
    diagnosis, _ = converter
    diagnosis.write(tmp_path)
    tree = json.loads((tmp_path / "fault-tree.json").read_text())
    assert tree["mean_tests"] == pytest.approx(sum(n["probability"] for n in tree["nodes"] if n["test"]))
    assert {fault for n in tree["nodes"] if not n["test"] for fault in n["faults"]} == set(
        diagnosis.dictionary.faults
    )
    assert "bridge:in~out" in (tmp_path / "fault-tree.svg").read_text()


DIVIDER = "V1 in 0 1\nR1 in out 1k\nR2 out 0 1k"
PLAN = """[[test]]
name = "dc"
analysis = "op"
measure = [{ name = "v", spice = "v(out)" }, { name = "i", spice = "supply v1" }]
[diagnosis]
samples = 6
trials = 3
"""


def test_a_plan_and_its_failing_units_with_any_number_of_workers(cli, tmp_path):
    plan, units = write_plan(tmp_path, DIVIDER, PLAN), tmp_path / "units.csv"
    units.write_text("unit,v,i\n=1+1,1 V,1 nA\nodd,0.25,3m\n")
    one, two = (cli("analog", "diagnose", plan, "--unit", units, "--workers", n, "--json") for n in (1, 2))
    assert one.json == two.json
    assert one.status == 1
    assert [entry["fault"] for entry in one.json["units"]["=1+1"]["candidates"]] == ["r2:open:p"]
    assert "odd: no fault fits" in cli("analog", "diagnose", plan, "--unit", units).out


def test_an_event_that_never_happens_is_a_reading(cli, tmp_path):
    plan = PLAN.replace('"op"', '"dc v1 0 2 0.5"').replace(
        '"v(out)" }, { name = "i", spice = "supply v1"', '"when v(out)=0.5"'
    )
    (tmp_path / "units.csv").write_text("unit,v\ndead,none\n")
    found = cli(
        "analog", "diagnose", write_plan(tmp_path, DIVIDER, plan), "--unit", tmp_path / "units.csv", "--json"
    ).json
    assert {entry["fault"] for entry in found["units"]["dead"]["candidates"]} == {"r1:open:p", "r2:short:p-n"}
    assert (found["unknown"], found["escapes"]) == ([], [])
    assert all(0.5 < test["limit"] < 1.2 for test in found["acceptance"])
    assert found["validation"]["tree"]["hit_rate"] == 1


def test_mosins_table_through_the_command(cli, examples, tmp_path):
    table, unit = examples / "analog" / "node_voltages.csv", tmp_path / "unit.csv"
    unit.write_text("n2,n3\n4.18,3.02\n")
    outcome = cli("analog", "diagnose", "--table", table, "--resolution", "100m", "--unit", unit, "--json")
    assert (outcome.status, outcome.json["test_nodes"]) == (0, ["n3", "n2"])
    assert [entry["fault"] for entry in outcome.json["units"]["unit 1"]["candidates"]] == ["f3"]


def test_names_stay_text_and_inputs_are_kept(cli, tmp_path):
    table = tmp_path / "groups.csv"
    table.write_text("fault,<script>\ngood,1\n=1+1,2\n$a$,3\n")
    arguments = ("analog", "diagnose", "--table", table, "--resolution", 0.1, "--out")
    assert "would be overwritten" in cli(*arguments, tmp_path).err
    assert cli(*arguments, tmp_path / "out").status == 0
    picture = (tmp_path / "out" / "fault-tree.svg").read_text()
    assert "&lt;script&gt;" in picture
    assert "$a$" in picture
    assert "'=1+1" in (tmp_path / "out" / "groups.csv").read_text()


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ('alarm = [{ measure = "ii", max = 1 }]', [], "Did you mean 'i'?"),
        ('alarm = [{ measure = "i", max = "1u" }]', [], "a good circuit raises it"),
        ("costs = { dcc = 2 }", [], "Did you mean 'dc'?"),
        ("", ["--identify"], "--unit"),
        ("", ["--resolution", 1], "go together"),
        ("", ["--neural"], "dftbench[neural]"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, monkeypatch, lines, options, message):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    outcome = cli("analog", "diagnose", write_plan(tmp_path, DIVIDER, PLAN + lines), *options)
    assert outcome.status == 2
    assert message in outcome.err
