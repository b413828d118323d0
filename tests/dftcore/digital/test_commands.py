"""The commands on digital faults, as a user runs them."""

import csv

import pytest

from dftcore.digital import bench
from tests.guides import blocks

SMALL = "INPUT(a)\nINPUT(b)\nOUTPUT(f)\no = OR(a, b)\nf = AND(a, o)\n"


@pytest.fixture
def small(tmp_path):
    (tmp_path / "my design.bench").write_text(SMALL)
    return tmp_path / "my design.bench"


@pytest.fixture
def s27(data):
    return data / "digital/iscas89/s27.bench"


def rows_of(path):
    with path.open() as table:
        return list(csv.DictReader(table))


@pytest.mark.parametrize("engine", ["auto", "d-algorithm", "boolean-difference"])
@pytest.mark.parametrize(
    "model",
    [["stuck-at"], ["transition"], ["transition", "--steady-inputs"], ["bridging", "--bridge", "iddq"]],
)
def test_grade_confirms_atpg(cli, s27, tmp_path, engine, model):
    made = cli("atpg", s27, "--model", *model, "--engine", engine, "--out", tmp_path, "--json").json
    files = tmp_path / "patterns.txt", "--responses", tmp_path / "responses.txt"
    graded = cli("grade", s27, *files, "--model", *model, "--out", tmp_path / "again", "--json").json
    assert made["faults"]["aborted"] == graded["mismatches"] == 0
    assert graded["compared"] == 4 * made["patterns"] > 0
    assert (graded["faults"], graded["test_coverage"]) == (made["faults"], made["test_coverage"])
    assert rows_of(tmp_path / "faults.csv") == rows_of(tmp_path / "again/faults.csv")


def test_the_files_of_atpg(cli, s27, tmp_path):
    made = cli("atpg", s27, "--out", tmp_path, "--hold", "G0=1", "--json").json
    names, *patterns = (tmp_path / "patterns.txt").read_text().splitlines()
    assert names == "G0 G1 G2 G3 G5 G6 G7"
    assert len(patterns) == made["patterns"]
    assert all(len(line) == 7 and line[0] == "1" and set(line) <= set("01") for line in patterns)
    rows = rows_of(tmp_path / "faults.csv")
    assert len(rows) == made["uncollapsed"]["total"] == 52
    assert sum(not row["equivalent_to"] for row in rows) == made["faults"]["collapsed"] == 32
    assert all((row["status"] == "detected") == row["pattern"].isdigit() for row in rows)
    assert {row["fault"]: row["status"] for row in rows}["G0/1"] == "untestable"
    assert made["test_coverage"] == made["faults"]["detected"] / 32 < 1


def test_a_users_own_vectors(cli, small, tmp_path):
    (tmp_path / "mine.txt").write_text("b a\n01\nX0\n")
    (tmp_path / "expected.txt").write_text("f\n1\n1\n")
    graded = cli("grade", small, tmp_path / "mine.txt", "--json")
    assert (graded.status, graded.json["faults"]["redundant"], graded.json["faults"]["undetected"]) == (
        0,
        2,
        1,
    )
    unproved = cli("grade", small, tmp_path / "mine.txt", "--no-classify", "--json").json
    assert unproved["test_coverage"] == graded.json["fault_coverage"] < graded.json["test_coverage"]
    assert cli("grade", small, tmp_path / "mine.txt", "--goal", 1).status == 1
    assert cli("grade", small, tmp_path / "mine.txt", "--random", 50, "--goal", 1).status == 0
    wrong = cli("grade", small, tmp_path / "mine.txt", "--responses", tmp_path / "expected.txt")
    assert wrong.status == 1
    assert "pattern 1: f is 0, not 1" in wrong.out


def test_an_output_that_is_not_compared_detects_nothing(cli, small, tmp_path):
    (tmp_path / "mine.txt").write_text("a b\n10\n")
    (tmp_path / "expected.txt").write_text("f\nX\n")
    graded = cli("grade", small, tmp_path / "mine.txt", "--responses", tmp_path / "expected.txt", "--json")
    assert graded.json["faults"]["detected"] == 0


def test_transition_vectors_without_a_second_frame_keep_their_inputs(cli, s27, tmp_path):
    made = cli("atpg", s27, "--model", "transition", "--steady-inputs", "--out", tmp_path, "--json").json
    graded = cli("grade", s27, tmp_path / "patterns.txt", "--model", "transition", "--json").json
    assert graded["faults"]["detected"] == made["faults"]["detected"] > 0


def test_bridges_from_a_file(cli, small, tmp_path):
    (tmp_path / "pairs.csv").write_text("a,b\na,f\n")
    options = "--model", "bridging", "--pairs", tmp_path / "pairs.csv", "--out", tmp_path
    assert cli("atpg", small, *options, "--bridge", "iddq").status == 0
    found = [(row["fault"], row["status"]) for row in rows_of(tmp_path / "faults.csv")]
    assert found == [("a ~ b", "detected"), ("a ~ f", "redundant")]


def test_verilog_gates_give_what_their_bench_gives(cli, data):
    verilog = cli("atpg", data / "digital/verilog_prim/c432.v", "--json").json
    assert (verilog["faults"]["collapsed"], verilog["faults"]["redundant"], verilog["test_coverage"]) == (
        524,
        4,
        1,
    )


def test_explain_on_verilog_speaks_in_the_users_names(cli, tmp_path):
    (tmp_path / "top.v").write_text(
        "module top(input a, b, c, output y); nand u1(n, a, b); nor u2(y, n, c); endmodule"
    )
    by_net = cli("explain", tmp_path / "top.v", "n sa1", "--json").json
    assert by_net["fault"].startswith("u1/")
    assert by_net["tests"]["text"] == "a b c'"
    assert by_net["path"][-1] == ["output y", "D"]


def test_explain(cli, small):
    shown = cli("explain", small, "a->o/0").out
    for part in (
        "Boolean difference\n  a b'",
        "All tests (1 of 4 patterns)",
        "D-frontier",
        "Sensitised path: a->o=D",
    ):
        assert part in shown
    assert cli("explain", small, "b:1", "--json").json["status"] == "redundant"


def test_scoap(cli, small, tmp_path):
    figures = cli("scoap", small, "--hardest", 1, "--out", tmp_path, "--json").json
    assert figures["hardest"] == [{"net": "b", "cc0": 1, "cc1": 1, "co": 4}]
    assert {"net": "o", "cc0": "3", "cc1": "2", "co": "2"} in rows_of(tmp_path / "scoap.csv")
    assert cli("scoap", small, "--hold", "a=0", "--json").json["unobservable"] == ["b", "o"]


def test_simplify(cli, small, tmp_path):
    result = cli("simplify", small, "--out", tmp_path, "--json").json
    assert result["pins"]["after"] == bench.load(result["files"][0]).pins < result["pins"]["before"]
    assert small.read_text() == SMALL


def test_masking(cli, small):
    result = cli("masking", small, "a->o/0", "b/1", "--json").json
    assert (result["together"], [entry["values"] for entry in result["masked"]]) == (0, ["10"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["atpg", "--engine", "dalgorithm"], "Did you mean 'd-algorithm'"),
        (["atpg", "--model", "stuckat"], "Did you mean 'stuck-at'"),
        (["atpg", "--effort", "hihg"], "Did you mean 'high'"),
        (["atpg", "--sample", "5"], "Add --model bridging"),
        (["atpg", "--hold", "aa=1"], "has no input 'aa'. Did you mean 'a'"),
        (["atpg", "--engine", "boolean-difference", "--node-limit", "1"], "need more than 1 nodes"),
        (["atpg", "--goal", "99"], "Write 0.99"),
        (["grade"], "--random N"),
        (["grade", "--random", "1000000000000"], "cannot make"),
        (["explain", "oo/1"], "Did you mean 'o'"),
        (["explain", "o"], "Write SITE/0 or SITE/1"),
        (["masking", "o/0", "o/1"], "both 0 and 1"),
    ],
)
def test_mistakes_get_one_message(cli, small, arguments, message):
    outcome = cli(arguments[0], small, *arguments[1:], "--json")
    assert outcome.status == 2
    assert message in outcome.json["error"]


def test_the_manuals_example_runs():
    names = {}
    exec(blocks("atpg.md", "python")[0], names)
    assert names["graded"].counts().detected > 0


def test_inputs_are_not_overwritten(cli, small, tmp_path):
    (tmp_path / "faults.csv").write_text("a b\n")
    outcome = cli("atpg", small, "--model", "bridging", "--pairs", tmp_path / "faults.csv", "--out", tmp_path)
    assert (outcome.status, (tmp_path / "faults.csv").read_text()) == (2, "a b\n")
    assert "cannot be written" in cli("atpg", small, "--out", small).err
