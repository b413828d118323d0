from dataclasses import replace

import pytest

from dftcore.analog import AnalogPlan, Deck, Defect, DefectSettings, Measure, list_defects, run_campaign
from dftcore.analog.campaign.report import Listing
from dftcore.analog.defects.collapse import representatives
from dftcore.errors import InputError
from tests.dftcore.analog.helpers import DIVIDERS, STAGE, analog_test, plain_ngspice, simulate, voltage

ALL_KINDS = ["short", "open", "stuck_on", "stuck_open", "bridge", "pinhole", "parametric"]


def listed(text, scope=(), **settings):
    return list_defects(Deck.parse(text), DefectSettings(**settings), scope)


def parallel(a, b):
    return a * b / (a + b)


@pytest.mark.parametrize(
    ("name", "lower"),
    [
        ("x1.xlow.r1:short:p-n", 750 + parallel(750, 100)),
        ("x1.xlow.r2:open:p", 1500 + 1e9),
        ("x1.xlow.r2:parametric:-50%", 1125),
        ("bridge:0~x1.xlow.mid", 750 + parallel(750, 100)),
    ],
)
def test_a_deep_defect_leaves_the_sibling_alone(name, lower):
    values = simulate(DIVIDERS, defect=listed(DIVIDERS, kinds=ALL_KINDS).named(name), a="v(a)", b="v(b)")
    assert values == pytest.approx({"a": 10 * lower / (lower + 1000), "b": 6}, rel=1e-9)


def test_a_bridge_joins_the_insides_of_two_instances():
    bridge = Defect("b", "bridge", nets=("x1.xlow.mid", "x2.in"), resistance=1e-3)
    assert voltage(DIVIDERS, "a", bridge) == pytest.approx(10, rel=1e-5)


M1 = "m1 out in 0 0 n w=20u l=2u"


@pytest.mark.parametrize(
    ("name", "by_hand"),
    [
        ("short:d-g", f"{M1}\nr9 out in 100"),
        ("open:s", "m1 out in s 0 n w=20u l=2u\nr9 s 0 1g"),
        ("open:g", "m1 out g 0 0 n w=20u l=2u\nr7 g h 1t\nr8 h out 500g\nr9 h 0 500g"),
        ("stuck_on", f"{M1}\nr9 out 0 1k"),
        ("stuck_open", "m1 d in 0 0 n w=20u l=2u\nr9 d out 1g"),
        ("pinhole:0.25", "m1 out in k 0 n w=20u l=0.5u\nm2 k in 0 0 n w=20u l=1.5u\nr9 in k 2k"),
        ("parametric:+50%", "m1 out in 0 0 n w=30u l=2u"),
    ],
)
def test_transistor_defects_against_hand_written_decks(tmp_path, name, by_hand):
    defect = listed(STAGE, kinds=ALL_KINDS, pinhole_positions=[0.25]).named(f"x1.m1:{name}")
    expected = plain_ngspice(tmp_path, STAGE.replace(M1, by_hand), "op", "print out")["out"]
    assert abs(expected - 3) > 0.05
    assert voltage(STAGE, "out", defect) == pytest.approx(expected, rel=1e-5)


def test_a_series_gate_open_shows_only_at_speed():
    def gain(capacitance):
        defect = listed(STAGE, gate_open="series", open_capacitance=capacitance).named("x1.m1:open:g")
        loaded = STAGE.replace("kp=40u", "kp=40u cgso=5n")
        assert voltage(loaded, "out", defect) == pytest.approx(3)
        return simulate(loaded, "ac lin 1 1meg 1meg", defect, gain="vm(out)")["gain"]

    assert gain(0) < 0.01
    assert gain(100e-15) == pytest.approx(2, rel=1e-3)


def test_the_universe_and_its_weights():
    weights = {
        defect.id: defect.weight for defect in listed(STAGE.replace("l=2u", "l=2u m=2"), ["x1"]).defects
    }
    assert weights == pytest.approx(
        {
            **{"x1.m1:short:d-g": 40, "x1.m1:short:g-s": 40, "x1.m1:short:d-s": 7},
            **{"x1.m1:open:d": 2, "x1.m1:open:g": 2, "x1.m1:open:s": 2},
            **{"x1.rl:short:p-n": 0.08, "x1.rl:open:p": 12.5},
        }
    )
    separate_bulk = STAGE.replace("0 0 n", "0 sub n")
    assert len(listed(separate_bulk, ["x1.m1"], bulk=True, gate_open="both").defects) == 6 + 5
    assert {defect.weight for defect in listed(STAGE, kinds=ALL_KINDS, weights="uniform").defects} == {1}


def test_identical_parallel_elements_are_one_device():
    deck = "t\nv1 a 0 3\nr1 a b 2k\nr2 b a 2k\nr3 b 0 2k\n"
    assert voltage(deck, "b", listed(deck).named("r1:open:p")) < 1e-4
    assert voltage(deck, "b", listed(deck, merge_parallel=False).named("r1:open:p")) == pytest.approx(1.5)
    assert len(listed(deck).defects) == 4


def test_exclusions_keep_their_reason():
    deck = DIVIDERS + "c1 a b 0.5f\nc2 a 0 1p\n"
    rules = [{"match": "x2", "reason": "spare"}, {"match": "*rtop:open*", "reason": "doubled vias"}]
    found = listed(
        deck, exclude=rules, parasitic_capacitance="1f", kinds=["open", "bridge"], bridges="coupled"
    )
    reasons = {each.defect.id: each.reason for each in found.excluded}
    assert [reasons[f"{path}:open:p"] for path in ("x2.rtop", "x1.rtop", "c1")] == [
        "spare",
        "doubled vias",
        "parasitic",
    ]
    assert [defect.id for defect in found.defects] == [
        "x1.xlow.r1:open:p",
        "x1.xlow.r2:open:p",
        "c2:open:p",
        "bridge:a~b",
    ]
    with pytest.raises(InputError, match="'x3' matches no defect"):
        listed(deck, exclude=[{"match": "x3", "reason": "typo"}])


@pytest.mark.parametrize(("net", "simulated"), [("a", 8), ("x1.xlow.mid", 8), ("b", 7)])
def test_collapsing_changes_no_value(net, simulated):
    test = analog_test("op").model_copy(
        update={"measures": [Measure(name="v", spice=f"v({net})", tolerance=0.2)]}
    )

    def campaign(collapse):
        settings = DefectSettings(kinds=["short", "open", "bridge"], collapse=collapse)
        return run_campaign(
            AnalogPlan(scope=["x1"], defects=settings, tests=[test]), Deck.parse(DIVIDERS)
        ).results

    collapsed, whole = campaign(True), campaign(False)
    assert [each.values["v"] for each in collapsed] == pytest.approx(
        [each.values["v"] for each in whole], rel=1e-6
    )
    assert [sum(not each.same_as for each in results) for results in (collapsed, whole)] == [simulated, 12]


def test_opens_around_a_net_that_something_reads_are_kept_apart():
    for extra, leaders in (("", [0, 0]), ("b1 c 0 v=v(b)", [0, 1]), (".ic v(b)=1", [0, 1])):
        deck = Deck.parse(f"t\nv1 a 0 1\nr1 a b 1k\nr2 b 0 1k\n{extra}")
        assert representatives(deck, list_defects(deck, DefectSettings(kinds=["open"])).defects) == leaders


LIBRARY = """
[[mutant]]
name = "over-etched"
change = { ":top" = "*2", "x1.xlow:r" = "1k" }
weight = 3
[[mutant]]
name = "thin"
match = "x1.*"
kind = "resistor"
change = { value = "*2" }
[[saboteur]]
name = "leak"
match = "x1.rtop"
split = 0.25
insert = ["rleak <mid> 0 2250"]
[[saboteur]]
name = "crack"
match = "x1.xlow"
split = 0.3
length = "r"
insert = ["rcrack <mid.a> <mid.b> 2.5k"]
[[saboteur]]
name = "contact"
match = "x1"
cut = ["in"]
insert = ["rcontact <in> <in.inner> 500"]
[[saboteur]]
name = "nothing"
match = "x1.xlow.r1"
split = 0.4
"""


def test_a_fault_library(tmp_path):
    (tmp_path / "faults.toml").write_text(LIBRARY)
    found = listed(DIVIDERS, kinds=[], library=[tmp_path / "faults.toml"])
    assert {defect.id: voltage(DIVIDERS, "a", defect) for defect in found.defects} == pytest.approx(
        {
            "over-etched": 5,
            "x1.rtop:thin": 15 / 3.5,
            "x1.xlow.r1:thin": 22.5 / 3.25,
            "x1.xlow.r2:thin": 22.5 / 3.25,
            "x1.rtop:leak": 10 * 1125 / 1375 * 1500 / 2250,
            "x1.xlow:crack": 8,
            "x1:contact": 5,
            "x1.xlow.r1:nothing": 6,
        }
    )
    (tmp_path / "faults.toml").write_text(LIBRARY.replace("<in.inner>", "<in.iner>"))
    with pytest.raises(InputError, match=r"faults.toml:\d+: saboteur\[3\].*Did you mean 'in.inner'"):
        listed(DIVIDERS, library=[tmp_path / "faults.toml"])


def test_our_own_list_reads_back(tmp_path):
    (tmp_path / "deck.cir").write_text(STAGE)
    settings = DefectSettings(
        kinds=ALL_KINDS, gate_open="both", exclude=[{"match": "x1.rl", "reason": "Off chip"}]
    )
    plan = AnalogPlan(deck=tmp_path / "deck.cir", defects=settings)
    listing = Listing.of(plan)
    path = listing.write(tmp_path / "defects.csv")
    assert listed(STAGE, lists=[path], gate_open="series") == listing.listed
    path.write_text("Kind;Device;Terminals;Resistance\nshort;X1.M1;D G;4,7\nopen;x1.m2;d;\n")
    with pytest.raises(InputError, match=r"defects.csv:3: .*'x1.m2'. Did you mean 'x1.m1'"):
        listed(STAGE, lists=[path])


def test_a_defect_moves_with_its_deck():
    wrapped = STAGE.replace(
        "x1 in out vdd stage", ".subckt all i o p\nx1 i o p stage\n.ends\nxa in out vdd all"
    )
    for defect in listed(STAGE, ["x1"], kinds=["short", "pinhole", "parametric"]).defects:
        stronger = replace(defect, resistance=10.0)
        assert voltage(wrapped, "out", stronger.under("XA")) == pytest.approx(voltage(STAGE, "out", stronger))
