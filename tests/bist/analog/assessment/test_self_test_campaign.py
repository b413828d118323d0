"""A self-test's campaign has the standard of evidence, the store and the cluster of a plain one."""

import json
from dataclasses import replace

import pytest
from distributed import LocalCluster

import bist
from dftcore.analog import Defect
from tests.bist.analog.helpers import defects_of, written
from tests.bist.analog.test_plans import DIVIDER, PLAN, plan_file

OPTIONS = {"parameters": ["gain"], "frequency": "100k"}
QUICK = f"""{PLAN}monte_carlo = {{ samples = 8, yield_samples = 2 }}
bist_defects = false
options = {{ parameters = ["gain"], frequency = "100k" }}
"""
# A lossless tank keeps its energy, so the exact circuit never loads the output. Only the solver's numerical
# damping does that, which makes any detection a false one.
TANK = (
    "vtank a 0 pwl(0 0 1n 1)",
    "ltank a b 10u",
    "ctank b 0 1n",
    "bload out 0 i=v(out)*1m*min(max(2-100*((v(b)-1)^2+(100*i(vtank))^2),0),1)",
)


def evaluated(folder, deck=DIVIDER, **changes):
    scheme = written(folder, deck, PLAN, options=OPTIONS, **changes)
    defects = [Defect("tank", "saboteur", lines=TANK), *defects_of(scheme, "xdut.r1:short:p-n")]
    return bist.evaluate(scheme, defects=defects, count_gates=False)


def test_a_detection_that_is_the_solver_s_error_is_overturned(tmp_path):
    believed, checked = (evaluated(tmp_path, confirm=confirm).results for confirm in (False, True))
    assert [(each.verdict, each.note) for each in believed] == [("detected", "")] * 2
    assert (checked[0].verdict, checked[0].note) == ("undetected", "bist: with tighter tolerances")
    assert checked[1] == believed[1]


def test_tighter_tolerances_do_not_count_if_the_good_block_fails_with_them(tmp_path):
    """With the tank in the bench, the window is set on the solver's error."""
    scheme = written(tmp_path, DIVIDER, PLAN, options=OPTIONS, bench="\n".join(TANK))
    result = bist.evaluate(scheme, defects=defects_of(scheme, "xdut.r1:short:p-n"), count_gates=False)
    assert result.results[0].verdict == "detected"
    assert result.warnings == (
        "detections are not confirmed, since with tighter tolerances the defect-free block fails on gain",
    )


def test_equivalent_defects_are_simulated_once_unless_the_plan_says_otherwise(tmp_path):
    scheme = written(tmp_path, DIVIDER, PLAN, options=OPTIONS)
    test, twins = bist.design(scheme), defects_of(scheme, "xdut.r2:short:p-n", "xdut.c1:short:p-n")
    apart = written(tmp_path, DIVIDER, PLAN, options=OPTIONS, defects={"collapse": False})
    once, twice = (
        bist.evaluate(each, test=test, defects=twins, count_gates=False).results for each in (scheme, apart)
    )
    assert once[1] == replace(twice[1], same_as="xdut.r2:short:p-n", values=once[0].values)
    assert twice[1].same_as is None


@pytest.fixture(autouse=True)
def _no_synthesis(monkeypatch):
    monkeypatch.setattr("bist.analog.assessment.evaluation._gates", lambda test: 0.0)


def test_an_interrupted_command_resumes_in_its_folder(tmp_path, cli, monkeypatch):
    plan = plan_file(tmp_path, QUICK)
    whole = cli("bist", plan, "--out", tmp_path / "whole", "--json").json

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("bist.analog.assessment.judge.SelfTestJudge.confirmation", interrupt)
        assert cli("bist", plan, "--out", tmp_path / "out").status != 0
    resumed = cli("bist", plan, "--out", tmp_path / "out", "--json").json
    assert 0 < resumed["simulated"] < whole["simulated"] / 2
    first, second = (json.loads((tmp_path / name / "bist.json").read_text()) for name in ("whole", "out"))
    assert first == second
    assert cli("bist", plan, "--out", tmp_path / "out", "--json").json["simulated"] == 0
    plan_file(tmp_path, QUICK, DIVIDER.replace("R1 in out 1k", "R1 in out 2k"))
    changed = cli("bist", plan, "--out", tmp_path / "out", "--json").json
    assert changed["signatures"][0]["nominal"] < 0.8 * whole["signatures"][0]["nominal"]


def test_the_command_simulates_on_a_cluster(tmp_path, cli):
    plan = plan_file(tmp_path, QUICK)
    local = cli("bist", plan, "--json").json
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **where) as cluster:
        remote = cli("bist", plan, "--scheduler", cluster.scheduler_address, "--json").json
        assert cluster.scheduler.n_tasks >= remote["simulated"] > 0
    assert remote == local
