"""The shared interface: plans, windows, exports, the command, and a scheme of one's own."""

import csv
import json
import math
import pickle
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import bist
from dftcore.analog import Deck, list_defects
from dftcore.analog.variation import prediction_interval
from dftcore.errors import DftError, InputError
from tests.bist.analog.helpers import EXAMPLES, caught_by, evaluated, scheme_of, written

DIVIDER = """
.subckt divider in out vdd vss
R1 in out 1k
R2 out vss 1k
C1 out vss 1n
RS vdd vss 1meg
.ends
"""
PORTS = 'ports = { input = "in", output = "out", supply = "vdd", ground = "vss" }\n'
PLAN = f'scheme = "translation"\nsubcircuit = "divider"\nbias = {{ vdd = 3 }}\n{PORTS}'
QUICK = "monte_carlo = { samples = 8, yield_samples = 5 }\n"


def plan_file(folder, text, deck=DIVIDER):
    (folder / "block.cir").write_text(f"* block\n{deck}")
    (folder / "plan.toml").write_text(f'deck = "block.cir"\n{text}')
    return folder / "plan.toml"


def test_there_is_an_example_for_each_scheme():
    assert {bist.prepare(path).name for path in EXAMPLES.glob("*.toml")} == {
        *bist.scheme_names(),
        "bias-check",
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"translation"', '"tranlsation"', r":2: scheme: there is no scheme.*Did you mean 'translation'"),
        ('"translation"', '"mine.py:Mine"', r":2: scheme: no such file: 'mine.py'"),
        ('"translation"', '"json:Mine"', r":2: scheme: 'json' has no Scheme 'Mine'"),
        ('"translation"', '"unified"', r"ports.input: 'unified' needs 2 ports"),
        ('"translation"', '"implicit"', r"options.spec: this key is missing"),
        ('"divider"', '"divder"', r":3: subcircuit: .*Did you mean 'divider'"),
        ('subcircuit = "divider"\nbias = { vdd = 3 }', "", r"subcircuit: this key is missing.*divider"),
        ('"out"', '"outt"', r":5: ports.output: 'divider' has no port 'outt'. Did you mean 'out'"),
        ('"out"', '"in"', r"ports.output: 'in' is the input already"),
        ("output =", "ouput =", r"ports.ouput: there is no such role. Did you mean 'output'"),
        (', output = "out"', "", r"bias: nothing drives or loads the port 'out'"),
        ("vdd = 3", "vcc = 3", r"bias.vcc: 'divider' has no such port"),
        ("vdd = 3", 'vdd = "3,3"', r"bias.vdd: '3,3' is not a value"),
        ("{ vdd = 3 }", "{ in = 1 }", r"nothing drives or loads the port 'vdd'"),
        ("bias =", "options = { frequncy = 1 }\nbias =", r"options.frequncy: unknown key.*'frequency'"),
        ("bias =", 'options = { nodes = ["mid"] }\nbias =', r"options.nodes\[1\]: the deck has no net"),
        ("bias =", 'bench = "X1 a b nothing"\nbias =', r"bench: the subcircuit 'nothing'"),
        ("bias =", "supply = 3\nbias =", r"supply: the block has a supply port already"),
        ("bias =", 'defects = { only = ["xdut.r9"] }\nbias =', r"defects: the deck has no instance"),
    ],
)
def test_a_wrong_plan_is_refused_before_any_simulation(tmp_path, cli, old, new, message):
    outcome = cli("bist", plan_file(tmp_path, PLAN.replace(old, new)))
    assert outcome.status == 2
    assert re.search(message, outcome.err), outcome.err
    assert outcome.err.count("\n") == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bias": {"vdd": -3}}, "supply must be the higher rail"),
        ({"clock": "10 MHz", "timer_bits": 4}, r"too many for 4 bits. Set timer_bits = \d"),
        (
            {"ports": {"input": "in", "output": "vdd", "supply": "out", "ground": "vss"}, "bias": {"out": 3}},
            "no signal",
        ),
    ],
)
def test_a_block_that_does_not_fit_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        bist.design(written(tmp_path, DIVIDER, PLAN, options={"frequency": "100k"}, **changes))


VALUES = st.recursive(
    st.sampled_from(["", "in", "out", "x1", "4k7", "a:b", ":", "0", "*", "\n.x", -1, 0, 3, 1e300, True]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["input", "vdd", "nodes", "pairs"]), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=80)
@given(key=st.sampled_from(sorted(bist.BistPlan.model_fields)), value=VALUES)
def test_only_our_own_errors_come_out_of_a_plan(tmp_path, key, value):
    if key != "options" or isinstance(value, dict):
        try:
            assert written(tmp_path, DIVIDER, PLAN, **{key: value}).signatures()
        except DftError as error:
            assert str(error)


def test_a_window_from_few_samples_keeps_its_promise():
    """Set at 2 sigma, it should lose 4.55 % of further samples; mean and deviation alone would lose 10 %."""
    draws = np.random.default_rng(0).normal(size=(4000, 9))
    lost = [
        not low <= row[0] <= high for row in draws for low, high in [prediction_interval(list(row[1:]), 2)]
    ]
    assert np.mean(lost) == pytest.approx(0.0455, abs=0.01)


@pytest.fixture(scope="module")
def divider(tmp_path_factory):
    options = {"parameters": ["gain"], "frequency": "100k"}
    return evaluated(
        written(tmp_path_factory.mktemp("divider"), DIVIDER, PLAN, options=options, bist_defects=True)
    )


def test_the_effect_on_normal_operation_is_that_of_the_series_switch(divider):
    assert divider.normal.gain_change_db == pytest.approx(20 * math.log10(2000 / 2100), abs=0.25)
    assert divider.normal.output_shift == pytest.approx(1.5 * (1000 / 2100 - 0.5), rel=1e-3)
    assert divider.normal.bandwidth_change == pytest.approx(500 / (1100 * 1000 / 2100) - 1, abs=0.003)


def test_defects_in_the_test_circuitry_are_counted_apart(divider):
    own = {each.defect.id: each.verdict for each in divider.bist_results}
    assert all(name.startswith("xbist.") for name in own)
    assert all(name.startswith("xdut.") for name in caught_by(divider))
    assert divider.coverage.total == 8
    assert own["xbist.btest1:stuck_off"] == own["xbist.bgain_a:stuck_low"] == "detected"
    # The one masks a low gain, the other breaks normal operation; the test can see neither.
    assert own["xbist.bgain_a:stuck_high"] == own["xbist.bnormal1:stuck_off"] == "undetected"


def test_the_yield_is_measured_on_other_samples_than_set_the_window(divider):
    assert len(divider.test.samples["gain"]) == 8
    assert len(divider.good_chips.values["gain"]) == 3
    assert not set(divider.test.samples["gain"]) & set(divider.good_chips.values["gain"])


def test_a_window_that_is_too_narrow_shows_as_yield_loss(tmp_path):
    variation = {"samples": 8, "yield_samples": 30, "sigma": 0.1}
    scheme = written(tmp_path, DIVIDER, PLAN, options={"frequency": "100k"}, monte_carlo=variation)
    assert 0.05 < evaluated(scheme, "xdut.r1:open:p").yield_loss < 0.8


def test_the_exported_subcircuit_works_in_plain_ngspice(divider, tmp_path):
    (ports,) = re.findall(r"\.subckt divider_bist (.*)", divider.test.spice())
    nets = ports.replace("vss", "0")
    bench = f"* user\n{DIVIDER}{divider.test.spice()}X1 {nets} divider_bist\nV1 vdd 0 3\nV2 in 0 2.1\n"
    bench += "V3 bist_measure 0 0\nV4 bist_enable 0 0\n"
    bench += ".options num_threads=1\n.dc V4 0 3 3\n.print dc v(out)\n.end\n"
    (tmp_path / "user.cir").write_text(bench)
    run = subprocess.run(["ngspice", "-b", tmp_path / "user.cir"], capture_output=True, text=True, timeout=60)
    normal, testing = map(float, re.findall(r"^[01]\s+\S+\s+(\S+)", run.stdout, re.MULTILINE))
    assert (normal, testing) == pytest.approx((2.1 / 2.1, 1.5 / 2.1), rel=1e-3)


def test_an_instance_keeps_its_bench_and_the_ids_of_a_plain_campaign(tmp_path):
    deck = f"{DIVIDER}V1 p 0 3\nV2 a 0 dc 1.5 ac 1\nXA a b p 0 divider\nXB b c p 0 divider\n"
    scheme = written(
        tmp_path, deck, f'scheme = "translation"\ninstance = "XA"\n{PORTS}', options={"frequency": 1e3}
    )
    result = evaluated(scheme)
    plain = list_defects(Deck.load(tmp_path / "block.cir"), scope=["xa"]).defects
    assert list(caught_by(result)) == [defect.id for defect in plain]
    assert result.nominal["gain"] == pytest.approx(2000 / 3 / (1100 + 2000 / 3), rel=0.02)
    moved = pickle.loads(pickle.dumps(result.test)).insert(scheme.block.deck, "xb", "second")
    assert moved.device("xb").nets["in"] != "b" == moved.device("xa").nets["out"]
    assert {line.name for line in result.test.lines("second")} <= moved.top_nets


def test_a_global_supply_is_sensed_too(tmp_path):
    deck = (
        ".global vdd\n.subckt load vdd vss\nR1 vdd vss 3k\n.ends\nV1 vdd 0 3\nX1 vdd 0 load\nX2 vdd 0 load\n"
    )
    plan = 'scheme = "current-sensor"\ninstance = "x1"\nports = { supply = "vdd", ground = "vss" }\n'
    result = evaluated(written(tmp_path, deck, plan))
    assert result.nominal["quiescent"] == pytest.approx(1e-3, rel=0.03)
    assert result.coverage.plain == 1


def test_a_scheme_of_one_s_own_gets_windows_a_campaign_and_hardware():
    result = evaluated(scheme_of("own-scheme"), "xdut.xop.m4:short:d-s", "xdut.c1:open:p")
    assert result.to_json()["scheme"] == "bias-check"
    assert caught_by(result) == {"xdut.xop.m4:short:d-s": ("bias",), "xdut.c1:open:p": ()}
    assert result.test.instrument("own").registers[0].name == "OWN"


def test_the_command_reports_writes_proves_and_gates(tmp_path, cli):
    folder = tmp_path / "with spaces"
    folder.mkdir()
    text = f"{PLAN}{QUICK}bist_defects = false\ngoals = {{ coverage = 0.99 }}\n"
    outcome = cli("bist", plan_file(folder, text), "--out", folder / "out", "--prove", 0, "--json")
    figures = outcome.json
    assert (outcome.status, figures["missed_goals"]) == (1, ["coverage"])
    assert (figures["scheme"], figures["yield_loss"]) == ("translation", 0)
    assert figures["coverage"] == figures["defects"]["detected"] / 8
    assert "xdut.rs:open:p" in figures["escapes"]
    assert figures["proof"] == [{"defect": None, "agrees": True}]
    assert 200 < figures["area"]["readout_gates"] < 2000
    assert figures["test_time"] > figures["cycles"] / figures["clock"]
    assert len(json.loads((folder / "out" / "bist.json").read_text())["results"]) == 8
    with (folder / "out" / "defects.csv").open() as table:
        assert [row["defect"] for row in csv.DictReader(table) if row["verdict"] == "undetected"] == figures[
            "escapes"
        ]
    summary = cli("bist", folder / "plan.toml").out
    assert re.search(r"coverage +\d+\.\d+ %: \d of 8 defects", summary)
    assert "the goal for coverage is missed" in summary


def test_an_input_is_never_overwritten(tmp_path, cli):
    plan = plan_file(tmp_path, PLAN)
    shutil.move(tmp_path / "block.cir", tmp_path / "bench.cir")
    plan.write_text(plan.read_text().replace("block.cir", "bench.cir"))
    outcome = cli("bist", plan, "--out", tmp_path)
    assert (outcome.status, "would be overwritten" in outcome.err) == (2, True)


@pytest.mark.parametrize("key", ["solver", "simulator"])
def test_solver_settings_have_a_new_key_and_an_old_one(tmp_path, key):
    scheme = bist.prepare(plan_file(tmp_path, f"{PLAN}{key} = {{ reltol = 1e-4 }}\n"))
    assert float(scheme.block.deck.solver_options["reltol"]) == 1e-4
    with pytest.raises(InputError, match=f"plan.toml:6: {key}: 'reltl' is not a solver option"):
        bist.prepare(plan_file(tmp_path, f"{PLAN}{key} = {{ reltl = 1e-4 }}\n"))


def test_the_flag_for_the_proof_has_a_new_name_and_an_old_one(cli):
    for flag in ("--proof", "--prove"):
        assert "no such file" in cli("bist", "missing.toml", flag, 1).err
