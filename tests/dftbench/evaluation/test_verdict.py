"""Broken specifications, the yield loss and its bound, corners, and the tester's resolution."""

import math

import pytest
from scipy import stats

from dftbench import evaluate
from dftbench.chip.tables import TesterTable
from dftbench.evaluation.analog import resolution
from dftbench.evaluation.analog.yield_loss import ChipYield
from dftbench.report.model.report import Report
from dftbench.report.summary import brief, summary
from dftcore.analog.plan import AnalogTest
from tests.dftbench.helpers import BLOCK, by_name, variant, write_chip

SAMPLED = BLOCK.replace("scope =", "monte_carlo = { samples = 50 }\nscope =")
FILTER = """* a low-pass
.subckt low in out vdd
R1 in out 100k
C1 out 0 1p
R2 vdd 0 1e12
.ends
VDD vdd 0 3
VIN in 0 dc 1 ac 1
X1 in out vdd low
"""
FILTER_CHIP = """
[[pin]]
name = "IN"
node = "low.in"
[[analog]]
name = "low"
deck = "low.cir"
scope = "X1"
ports = { supply = "vdd" }
monte_carlo = { samples = 4 }
[[analog.test]]
name = "ac"
analysis = "ac lin 1 1meg 1meg"
measure = [{ name = "gain", spice = "vm(out)", min = 0.8 }]
[[analog.test]]
name = "dc"
analysis = "op"
measure = [
  { name = "level", spice = "v(out)", min = 0.9 },
  { name = "idd", spice = "supply VDD" },
  { name = "iin", spice = "i(VIN)", min = -2e-9, max = 1 },
]
"""


def evaluated(folder, text):
    report = evaluate(write_chip(folder, text), folder / "out", proof=False, suggest=False, workers=1)
    return Report.model_validate(report), by_name(report)


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loaded")
    (folder / "low.cir").write_text(FILTER)
    return *evaluated(
        folder, FILTER_CHIP + variant("none") + variant("probe", 'test_points = "low.out"')
    ), folder


def test_a_variant_that_breaks_a_limit_is_marked_and_not_recommended(loaded):
    report, variants, folder = loaded
    probe = variants["probe"]
    shift = probe["analog"][0]["shifts"][0]
    assert shift["after"] == pytest.approx(1 / math.hypot(1, 2 * math.pi * 1e6 * 1e5 * 1.25e-12), rel=1e-2)
    assert [each["breaks_spec"] for each in brief(report)["variants"]] == [[], ["gain"]]
    assert probe["analog_coverage"] > variants["none"]["analog_coverage"]
    assert (report.recommended, probe["yield_loss"]) == ("none", 1)
    assert "Warning for 'probe': low: the DFT breaks the specification of 'gain'" in summary(report)
    assert "breaks the specification of gain" in (folder / "out/report.html").read_text()


def test_limits_are_no_tighter_than_the_tester_resolves(loaded):
    report, variants, _ = loaded
    limits = {each["name"]: (each["min"], each["max"]) for each in variants["none"]["analog"][0]["measures"]}
    assert limits["idd"] == pytest.approx((-3e-9, 3e-9), rel=0.01)
    assert limits["iin"] == pytest.approx((-3e-9, 1), rel=0.01)
    assert "the tester resolves 'iin' to 3e-09 only" in summary(report)


def test_a_level_of_zero_volts_has_the_margin_of_one_at_the_supply(tmp_path):
    # The load's 10 µA cross the 100 Ω of the ABM's series switch. Five sigma of 0.1 % of 3 V are 15 mV.
    (tmp_path / "low.cir").write_text(FILTER.replace("R1 in out 100k", "R1 out 0 1m") + "RL vdd out 300k\n")
    head = FILTER_CHIP.partition("[[analog.test]]")[0].replace("low.in", "low.out")
    test = 'test = [{ name = "dc", analysis = "op", measure = [{ name = "low", spice = "v(out)" }] }]\n'
    _, variants = evaluated(tmp_path, head + test + variant("a", "abms = true"))
    assert variants["a"]["normal_effect"] == pytest.approx(1e-3 / 15e-3, rel=0.01)


def test_limits_from_a_pdks_statistics_hold_at_corners_only_if_these_are_listed(tmp_path, data):
    (tmp_path / "low.cir").write_text(
        f"""* a resistor of gf180
.include {data}/analog/models/gf180/design.ngspice
.lib {data}/analog/models/gf180/sm141064.ngspice res_typical
.subckt low in vdd
XR vdd in 0 ppolyf_u r_width=1u r_length=100u
.ends
VDD vdd 0 3
VIN in 0 0
X1 in vdd low
"""
    )
    text = FILTER_CHIP.partition("[[analog.test]]")[0]
    text += 'test = [{ name = "dc", analysis = "op", measure = [{ name = "idd", spice = "supply VDD" }] }]\n'
    report, variants = evaluated(tmp_path, text + variant("a"))
    assert "may fail them at a corner of gf180" in summary(report)
    assert "all else by the statistics of gf180" in variants["a"]["generic_spreads"][0]
    _, variants = evaluated(tmp_path, text + 'corners = ["res_ss", "res_ff"]\n' + variant("a"))
    assert variants["a"]["warnings"] == [] and variants["a"]["corner_coverage"] == 1


def test_only_volts_and_amperes_get_the_testers_resolution():
    spice = {"v": "max v(a)", "i": "supply VDD", "db": "vdb(a)", "power": "v(a)*i(VDD)", "t": "when v(a)=1"}
    measures = [{"name": name, "spice": text} for name, text in spice.items()]
    measures += [{"name": "sum", "expr": "i+i2"}, {"name": "own", "spice": "v(a)", "resolution": 1e-6}]
    measures.insert(0, {"name": "i2", "spice": "i(VIN)"})
    steps = resolution.tester_steps([AnalogTest(name="t", analysis="op", measure=measures)], TesterTable())
    wanted = {"v": 1e-4, "i": 3e-9, "i2": 3e-9, "db": 0, "power": 0, "t": 0, "sum": 3e-9, "own": 1e-6}
    assert steps == pytest.approx(wanted)


def test_a_goal_is_judged_by_the_bound_and_generic_spreads_are_named(tmp_path):
    report, variants = evaluated(tmp_path, SAMPLED + '[goals]\nyield_loss = "0.01 %"\n' + variant("a"))
    exact = stats.binomtest(0, 50).proportion_ci(method="wilson").high
    assert (variants["a"]["yield_loss"], variants["a"]["yield_loss_bound"]) == (0, pytest.approx(exact))
    assert (report.recommended, variants["a"]["rests_on_generic"]) == (None, ["yield_loss"])
    for text in (summary(report), (tmp_path / "out/report.html").read_text()):
        assert "0 of 50, under 7.1 % †" in text
        assert "div: resistor 2 % process and 0.5 % mismatch" in text
        assert "50 samples cannot settle the goal of 0.01 % yield loss: that takes at least 38,411" in text


def test_more_samples_are_drawn_when_they_settle_the_goal(tmp_path):
    own = SAMPLED.replace("samples = 50", "samples = 10, resistor = { mismatch = 0.01 }")
    report, variants = evaluated(tmp_path, own + "[goals]\nyield_loss = 0.05\n" + variant("a"))
    assert (report.recommended, variants["a"]["yield_samples"], variants["a"]["generic_spreads"]) == (
        "a",
        73,
        [],
    )
    assert (
        variants["a"]["yield_loss_bound"] <= 0.05 < stats.binomtest(0, 72).proportion_ci(method="wilson").high
    )


def test_no_samples_are_drawn_for_a_goal_that_is_settled_or_out_of_reach():
    assert ChipYield(0.3, 50).next_samples(0.01, 5000) is None
    assert ChipYield(0.0, 50).next_samples(0.0, 5000) is None
    assert ChipYield(0.0, 50).next_samples(0.01, 380) is None
    assert ChipYield(0.02, 50).next_samples(0.01, 5000) == 200


def test_the_coverage_at_every_corner_leaves_out_what_a_corner_hides(tmp_path):
    # R1 at 1.5 times its value gives 0.8 V, and R2 at 1.5 times 1.2 V. An input 15 % higher hides the first.
    # At half their values they give 1.33 V and 0.67 V, which no corner hides.
    keys = 'defects = { kinds = ["parametric"] }\ncorners = [{ supplies = { VIN = 2.3 } }]\nscope ='
    text = BLOCK.replace("scope =", keys).replace("max = 1.1", "max = 1.16")
    report, variants = evaluated(tmp_path, text + variant("a"))
    assert (variants["a"]["analog_coverage"], variants["a"]["corner_coverage"]) == (4 / 8, 3 / 8)
    assert "37.50 %" in summary(report)


STEP = """
[[pin]]
name = "IN"
node = "low.in"
[[pin]]
name = "OUT"
node = "low.out"
[[analog]]
name = "low"
deck = "low.cir"
scope = "X1"
ports = { supply = "vdd" }
defects = { kinds = ["short"] }
[[sequence]]
name = "step"
max_step = "1 ns"
confirm = false
steps = [{ set = { IN = 0 }, wait = "2 us" }, { set = { IN = 1 }, wait = "100 ns", read = { rise = "OUT" } }]
"""


@pytest.mark.slow
def test_a_sequence_whose_limit_fails_only_with_the_dft_breaks_the_specification(tmp_path):
    # After one time constant the output is at 0.63 V. The ABM's 0.25 pF leave it at 0.55 V.
    (tmp_path / "low.cir").write_text(FILTER)
    text = STEP + 'measure = [{ name = "rise", min = 0.6 }]\n' + variant("abm", 'abms = ["OUT"]')
    report, variants = evaluated(tmp_path, text)
    assert (variants["abm"]["breaks_spec"], variants["abm"]["yield_loss"]) == (["rise"], None)
    assert report.reason == "Each variant that meets the goals breaks a specification: rise."


@pytest.mark.slow
def test_a_sequence_takes_its_corners_and_the_pdks_process_statistics(tmp_path):
    device = ".param r={100k+agauss(0,1k,1)}\n.subckt sky130_fd_pr__res_toy a b\nr1 a b {r}\n.ends\n"
    (tmp_path / "low.cir").write_text(
        FILTER.replace("R1 in out 100k", "XR in out sky130_fd_pr__res_toy").replace("1p", "1p tc1=0.01")
        + device
    )
    keys = "monte_carlo = { samples = 3 }\ncorners = [{ temperature = 127 }]\n[goals]\nyield_loss = 0.45\n"
    _, variants = evaluated(tmp_path, STEP + keys + variant("a"))
    found = variants["a"]
    limit = next(each for each in found["analog"][0]["measures"] if each["name"] == "rise")
    assert limit["min"] == pytest.approx(1 - math.exp(-0.5), abs=0.01)
    assert (found["corner_coverage"], found["yield_samples"]) == (1, 5)
    assert "all else by the statistics of sky130" in found["generic_spreads"][0]


@pytest.mark.slow
def test_a_self_test_passes_at_the_corners_and_gets_more_samples(tmp_path, examples):
    text = f"""
[[pin]]
name = "VREF"
node = "ref.vref"
[[analog]]
name = "ref"
deck = "{examples / "sensor/reference.cir"}"
scope = "XREF"
ports = {{ output = "vref", supply = "vdd", ground = "vss" }}
defects = {{ kinds = ["short"] }}
corners = [{{ temperature = 125 }}, {{ temperature = -40 }}]
bist.current-sensor.monte_carlo = {{ samples = 8, yield_samples = 4 }}
monte_carlo = {{ samples = 8 }}
test = [{{ name = "dc", analysis = "op", measure = [{{ name = "level", spice = "v(vref)" }}] }}]
[goals]
yield_loss = 0.25
"""
    _, variants = evaluated(tmp_path, text + variant("a", 'bist = { ref = "current-sensor" }', "abms = true"))
    found = variants["a"]
    assert not [text for text in found["warnings"] if "corner" in text]
    assert 0 < found["corner_coverage"] <= found["analog_coverage"]
    assert found["analog"][0]["bist"]["yield"]["samples"] == found["yield_samples"] == 12
    assert any(text.startswith("the self-test of ref") for text in found["generic_spreads"])
