import csv
from dataclasses import replace

import numpy as np
import pytest

from bist import LogicBistOptions, add_logic_bist
from bist.logic.session import BistSession
from bist.logic.test_points import Instrumented
from bist.logic.views import with_folded_outputs, with_points
from dftcore.digital import (
    Status,
    bench,
    failing_outputs,
    fault_list,
    grade,
    insert_scan,
    read_netlist,
    simulate,
)
from dftcore.errors import InputError
from dftcore.progress import silent
from tests.bist.logic.helpers import AWKWARD, netlist_of

TWINS = "INPUT(a)\nINPUT(b)\nOUTPUT(y)\nOUTPUT(z)\nn = AND(a, b)\ny = BUFF(n)\nz = NOT(n)\n"
ALL_PAIRS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], np.uint8)


@pytest.fixture(scope="module")
def s9234(data):
    return add_logic_bist(read_netlist(data / "digital" / "iscas89" / "s9234.bench"))


def test_test_points_raise_s9234_above_98_percent(s9234):
    assert s9234.layout.patterns == 10_000
    assert s9234.without_points.counts().test_coverage < 0.95
    assert s9234.random.counts().test_coverage >= 0.98
    assert 0 < s9234.added_area < s9234.point_area < 0.02 * s9234.design.original.area
    assert s9234.differences() == []


def test_points_do_not_move_the_denominator(s9234):
    before, after = s9234.without_points.counts(), s9234.random.counts()
    assert (before.total, before.redundant) == (after.total, after.redundant)


def test_curve_rises_to_the_coverage(s9234):
    counts, before, after = zip(*s9234.curve(), strict=True)
    assert (counts[0], counts[-1]) == (1, 10_000) and list(after) == sorted(after) and after[0] < 0.7
    assert after[-1] == s9234.random.counts().test_coverage > before[-1]


def test_top_up_detects_the_rest(s9234):
    missed = np.flatnonzero(s9234.random.status == Status.UNDETECTED)
    assert (grade(s9234.random.faults, s9234.top_up.patterns).status[missed] == Status.DETECTED).all()
    assert s9234.combined.counts().test_coverage == 1
    assert s9234.top_up_test.patterns < 40


def test_no_detected_fault_aliases_in_the_signature(data):
    design = insert_scan(read_netlist(data / "digital" / "iscas89" / "s641.bench"), 4)
    session = BistSession(
        Instrumented(design.netlist, design.scan),
        LogicBistOptions(patterns=40, misr_width=16),
        0,
        [["clk"]],
        [],
    )
    assert any(len(group) > 1 for group in session.layout.output_groups)
    faults, good = fault_list(session.circuit), session.signature(session.responses)
    first = session.first_detections(1, silent)
    checked = 0
    for fault, wrong in zip(
        faults.collapsed, failing_outputs(faults, session.patterns, faults.collapsed), strict=True
    ):
        if len(wrong) and first[session.circuit.sites.names[fault >> 1]][fault & 1] >= 0:
            responses = session.responses.copy()
            responses[wrong[:, 0], wrong[:, 1]] ^= 1
            assert session.signature(responses) != good, faults.name(fault)
            checked += 1
    assert checked > 300


def test_errors_that_cancel_in_the_fold_are_not_counted():
    circuit = bench.parse(TWINS)
    fault = fault_list(circuit).find("a/0")
    assert grade(circuit, ALL_PAIRS).status[fault] == Status.DETECTED
    assert grade(with_folded_outputs(circuit, [[0, 1]]), ALL_PAIRS).status[fault] == Status.UNDETECTED


@pytest.mark.parametrize("value", [0, 1])
def test_a_trial_point_forces_the_loads_and_observes_the_driver(value):
    circuit = bench.parse(TWINS)
    trial = with_points(circuit, [(circuit.node("n"), value)], [circuit.node("n")])
    idle, forced = (simulate(trial, np.insert(ALL_PAIRS, 2, level, axis=1)) for level in (0, 1))
    assert idle[:, 0].tolist() == idle[:, 2].tolist() == forced[:, 2].tolist() == [0, 0, 0, 1]
    assert (forced[:, 0] == value).all()


def test_a_control_that_acts_in_normal_operation_is_noticed(s9234):
    netlist = s9234.netlist.copy()
    port = s9234.layout.controls[0]
    for instance in netlist.instances.values():
        instance.pins |= {pin: "1'b1" for pin, net in instance.pins.items() if net == port}
    assert replace(s9234, netlist=netlist).differences()


def test_x_sources_can_be_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"net 'q\[0\]' \(memory\)"):
        add_logic_bist(netlist_of(AWKWARD, tmp_path), LogicBistOptions(patterns=50, x_sources="refuse"))


def test_flops_without_scan_are_blocked(tmp_path):
    design = insert_scan(netlist_of(AWKWARD, tmp_path), 2, exclude=["half*"])
    bist = add_logic_bist(design, LogicBistOptions(patterns=50, max_test_points=0, top_up=False))
    assert {point.net for point in bist.points} >= {"q[0]", "q[1]"}
    assert {point.kind for point in bist.points} == {"block"} and bist.differences() == []


@pytest.mark.slow
def test_result_depends_on_the_seed_and_not_on_the_workers(data):
    netlist = read_netlist(data / "digital" / "iscas89" / "s838.1.bench")
    options = LogicBistOptions(patterns=1500, top_up=False)
    one, two, other = (
        add_logic_bist(netlist, options, seed=s, workers=w) for s, w in ((1, 1), (1, 2), (2, 1))
    )
    assert one.summary() == two.summary() and one.signature != other.signature


def test_too_many_patterns_are_refused_at_once(s9234):
    with pytest.raises(InputError, match=r"over the limit.*Ask for at most"):
        add_logic_bist(s9234.design, LogicBistOptions(patterns=10_000_000))


def test_command_writes_a_chip_and_checks_it(cli, data, tmp_path):
    design, out = data / "digital" / "iscas89" / "s27.bench", tmp_path / "the out"
    run = cli("lbist", design, "--out", out, "--patterns", 3, "--max-test-points", 0, "--verify", "--json")
    report = run.json
    assert run.status == 0 and report["verified"] is True and report["top_up"]["test_coverage"] == 1
    assert "RUNBIST_EXECUTION" in (out / "s27_chip.bsd").read_text()
    assert report["signature"][2:].upper() in (out / "s27_chip_runbist.svf").read_text()
    assert all(report["area"][part] > 0 for part in ("core", "scan", "controller"))
    rows = list(csv.DictReader((out / "curve.csv").read_text().splitlines()))
    assert float(rows[-1]["test_coverage"]) == report["test_coverage"] < 1
    assert {"top_up_stil", "top_up_svf", "plot", "faults", "netlist"} <= report["files"].keys()


def test_command_takes_logic_without_flops_and_reports_a_missed_goal(cli, data, tmp_path):
    design = data / "digital" / "iscas85" / "c17.bench"
    run = cli("lbist", design, "--out", tmp_path, "--patterns", 2, "--target", 0, "--goal", 1, "--verify")
    assert run.status == 1 and "NOT MET" in run.out and "Icarus agrees" in run.out


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [("--misr-width", 20, "16, 24"), ("--target", 99, "target"), ("--x-sources", "blok", "'block'")],
)
def test_command_refuses_bad_options(cli, data, tmp_path, option, value, words):
    run = cli("lbist", data / "digital" / "iscas85" / "c17.bench", "--out", tmp_path, option, value)
    assert run.status == 2 and words in run.err
