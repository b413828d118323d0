import pytest

from dftcore.analog import AnalogPlan, Deck, DefectSettings, list_defects, load_plan
from dftcore.analog.defects.geometry import estimated_area

MIXED = """t
.model n nmos level=1
v1 a 0 1
m1 a b c 0 n w=20u l=2u m=2
r1 a b 20meg
r2 b c 2k
c1 c 0 20p
"""


def weights(deck, settings=None):
    return {each.id: each.weight for each in list_defects(deck, settings).defects}


def test_weights_follow_size_and_contacts():
    # The resistors are 5,000 µm and 0.5 µm long, and the capacitor is 100 µm square.
    assert weights(Deck.parse(MIXED)) == pytest.approx(
        {
            **dict.fromkeys(("m1:short:d-g", "m1:short:g-s"), 2 * (1 + 0.2 + 0.002)),
            "m1:short:d-s": 2 * (1 + 0.1),
            **dict.fromkeys(("m1:open:d", "m1:open:g", "m1:open:s"), 2),
            **{"r1:short:p-n": 1, "r1:open:p": 2 + 50, "r2:short:p-n": 1.005, "r2:open:p": 2.005},
            **{"c1:short:p-n": 1 + 4 + 1, "c1:open:p": 2},
        },
        abs=1e-5,
    )


def test_the_area_is_that_of_the_devices_with_their_surround():
    deck = Deck.parse(MIXED)
    assert estimated_area(deck, deck.devices) == pytest.approx(2 * 23 * 5 + 3.5 * 5003 + 3.5**2 + 103**2)


@pytest.mark.parametrize(("table", "weight"), [("", 52), ('weights = "likelihood"', 25_000)])
def test_a_plan_gets_the_weights_by_value_only_if_it_names_them(tmp_path, table, weight):
    (tmp_path / "deck.cir").write_text(MIXED)
    (tmp_path / "plan.toml").write_text(f'deck = "deck.cir"\n[defects]\n{table}')
    plan = load_plan(tmp_path / "plan.toml")
    assert weights(plan.load_deck(), plan.defects)["r1:open:p"] == pytest.approx(weight)


def test_a_plan_takes_settings_that_were_made_in_python():
    assert AnalogPlan(defects=DefectSettings(short=5)).defects.short == 5
    assert AnalogPlan(defects=DefectSettings(short=5)).defects.weights == "area"
    assert AnalogPlan(defects=DefectSettings(weights="likelihood")).defects.weights == "likelihood"


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("sky130_fd_pr__res_high_po", "w=2 l=300"), ("ppolyf_u", "r_width=2u r_length=300u")],
)
def test_a_pdk_resistor_weighs_by_its_drawn_size_and_not_by_its_value(name, parameters):
    deck = Deck.parse(f"t\n.subckt {name} a b s {parameters}\nr0 a b 1meg\n.ends\nx1 a 0 0 {name}\n")
    assert weights(deck)["x1:open:p"] == pytest.approx(2 + 3)
    assert estimated_area(deck, deck.devices) == pytest.approx(5 * 303)
