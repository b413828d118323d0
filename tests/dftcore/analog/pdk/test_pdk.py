import math
import statistics

import pytest

from dftcore.analog import AnalogPlan, Deck, Simulator
from dftcore.analog.campaign.baseline import measure_plan
from dftcore.analog.campaign.run import GoodCircuitFails, require_pass
from dftcore.analog.pdk.corners import Corner
from dftcore.analog.pdk.statistics import pdk_statistics
from dftcore.analog.variation import MonteCarlo
from dftcore.errors import InputError

MIRROR = """* a mirror
.include {models}/design.ngspice
.lib {models}/sm141064.ngspice {fets}
.lib {models}/sm141064.ngspice {resistors}
VDD vdd 0 3.3
XR vdd bias 0 ppolyf_u r_width=1u r_length=100u
XB bias bias 0 0 nfet_03v3 w=4u l=1u
XT out bias 0 0 nfet_03v3 w=4u l=1u
RL vdd out 20k
"""
# Two devices of 1 kΩ, with 5 % of process variation and 1 % of mismatch, switched as in each PDK.
SKY130 = """.lib tt
.param mc_pr_switch=0 mc_mm_switch=0
.param sheet={1000+mc_pr_switch*agauss(0,150,3)}
.subckt sky130_fd_pr__res_toy a b
r1 a b {sheet*(1+mc_mm_switch*agauss(0,0.01,1))}
.ends
.endl
"""
IHP = """.lib res_typ
.param sheet=1000
.subckt rppd a b
r1 a b {sheet}
.ends
.endl
.lib res_typ_mismatch
.param sheet=1000
.subckt rppd a b
r1 a b {sheet*agauss(1,0.01,1)}
.ends
.endl
.lib res_typ_stat
.param sheet='gauss(1000,0.05,1)'
.subckt rppd a b
r1 a b {sheet}
.ends
.endl
"""


@pytest.fixture(scope="module")
def simulator():
    with Simulator(1) as running:
        yield running


@pytest.fixture
def mirror(data):
    def deck(fets="typical", resistors="res_typical", more=""):
        return Deck.parse(
            MIRROR.format(models=data / "analog/models/gf180", fets=fets, resistors=resistors) + more
        )

    return deck


def plan(*measures, **keys):
    return AnalogPlan(test=[{"name": "dc", "analysis": "op", "measure": list(measures)}], **keys)


IDD = {"name": "idd", "spice": "supply VDD"}


@pytest.mark.parametrize(
    ("library", "section", "device"), [(SKY130, "tt", "sky130_fd_pr__res_toy"), (IHP, "res_typ", "rppd")]
)
def test_samples_have_the_pdks_process_and_mismatch(tmp_path, simulator, library, section, device):
    (tmp_path / "models.lib").write_text(library)
    lines = f".lib models.lib {section}\ni1 0 a 1m\ni2 0 b 1m\nx1 a 0 {device}\nx2 b 0 {device}\n"
    measures = {"name": "a", "spice": "v(a)"}, {"name": "gap", "spice": "v(a)-v(b)"}
    found = measure_plan(plan(*measures, monte_carlo={"samples": 80}), Deck.parse(lines, tmp_path), simulator)
    assert found.values["a"] == pytest.approx(1)
    assert statistics.stdev(found.samples["a"]) == pytest.approx(math.hypot(0.05, 0.01), rel=0.25)
    # Both devices share the process draw, or else this would be five times as much.
    assert statistics.stdev(found.samples["gap"]) == pytest.approx(math.sqrt(2) * 0.01, rel=0.25)


def test_a_statistical_section_that_lacks_the_device_is_passed_over(tmp_path):
    broken = ".lib mc\n.subckt sky130_fd_pr__res_toy a b\nr1 a b {missing}\n.ends\n.endl\n"
    (tmp_path / "models.lib").write_text(SKY130 + broken)
    found = pdk_statistics(
        Deck.parse(".lib models.lib tt\ni1 0 a 1m\nx1 a 0 sky130_fd_pr__res_toy", tmp_path)
    )
    assert [name for _, name in found.deck.libraries] == ["tt"] and found.mismatch == {"x1"}


def test_gf180_samples_use_its_statistical_sections(mirror):
    found = pdk_statistics(mirror())
    written = mirror("statistical", "res_statistical", ".param sw_stat_global=1.0 sw_stat_mismatch=1.0")
    assert found.deck.statistical_text == written.statistical_text
    assert (found.process, found.mismatch) == ({"xr", "xb", "xt"}, {"xb", "xt"})


@pytest.mark.parametrize("given", [{"scale": 2}, {"resistor": {"process": 0.02}}, {"params": {"fnoicor": 1}}])
def test_a_plan_with_its_own_spreads_keeps_them(mirror, given):
    deck = mirror()
    assert MonteCarlo(**given).pdk(deck) is None
    assert MonteCarlo(**given, statistics="pdk").pdk(deck).name == "gf180"


def test_a_cut_down_library_falls_back_and_says_so(tmp_path, simulator):
    lines = ".subckt sky130_fd_pr__res_toy a b\nr1 a b 1k\n.ends\nVDD a 0 1\nx1 a 0 sky130_fd_pr__res_toy"
    found = measure_plan(plan(IDD, monte_carlo={"samples": 8}), Deck.parse(lines), simulator)
    assert statistics.stdev(found.samples["idd"]) > 5e-6
    assert found.warnings == ("these sky130 model files hold no statistics, so generic spreads are used",)


def test_a_corner_is_the_deck_that_names_its_sections(mirror):
    own = ".param rsh_nplus_u=61"
    moved = Corner(sections=["res_ss", "FF"]).apply(mirror(more=own).with_values({"rl": 1e4}))
    assert (
        moved.render() == mirror("ff", "res_ss", own).with_values({"rl": 1e4}).render() != mirror().render()
    )
    assert moved.parameter("rsh_nplus_u") == 61


@pytest.mark.parametrize(
    ("sections", "cause"), [("slow", "no library"), ("bjt_ss", "replaces none"), (["ss", "ff"], "both")]
)
def test_a_section_that_does_not_fit_is_refused(mirror, sections, cause):
    with pytest.raises(InputError, match=cause):
        Corner(sections=sections).apply(mirror())


def test_derived_limits_take_in_the_corners_and_given_ones_must_hold_there(simulator):
    deck = Deck.parse("* load\nVDD a 0 1\nr1 a 0 1k tc1=0.01")
    corners = [{"supplies": {"VDD": "*1.5"}}, {"name": "hot", "temperature": 127}]
    found = measure_plan(plan(IDD, monte_carlo={"samples": 8}, corners=corners), deck, simulator)
    limit = found.limits["idd"]
    assert (limit.low, limit.high) == pytest.approx((0.5e-3 * 0.995, 1.5e-3 * 1.005))
    with pytest.raises(GoodCircuitFails, match=r"idd is 0\.0005 at the corner 'hot'"):
        require_pass(measure_plan(plan(IDD | {"min": 0.9e-3}, corners=corners), deck, simulator), deck)


@pytest.mark.parametrize("inside", ["", ".ic v(g)={held}"])
def test_samples_keep_their_initial_conditions(simulator, inside):
    deck = Deck.parse(
        f"* a held gate\n.subckt hold d s held=1.5\nc1 g 0 20f\nm1 d g s 0 n w=50u l=2u\n{inside}\n.ends\n"
        ".model n nmos level=8 version=3.3.0\nv1 d 0 3\nx1 d s hold\nr1 s 0 1meg\n.ic v(d)=3 v(s)=0.5\n"
        + ("" if inside else ".ic v(x1.g)=1.5")
    )
    test = {
        "name": "t",
        "analysis": "tran 1n 20n uic",
        "measure": [{"name": "g", "spice": "find v(x1.g) at=20n"}],
    }
    found = measure_plan(AnalogPlan(test=[test], monte_carlo={"samples": 5}), deck, simulator)
    assert found.samples["g"] == pytest.approx([found.values["g"]] * 5, rel=0.05)
