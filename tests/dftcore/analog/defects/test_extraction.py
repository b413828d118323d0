import pytest

from dftcore.analog import Deck, list_defects
from dftcore.analog.defects.extraction import COUPLING, WIRE
from dftcore.analog.defects.settings import DefectsTable
from dftcore.errors import InputError
from tests.dftcore.analog.helpers import voltage

BENCH = "t\n.model n nmos level=1 vto=0.5 kp=100u\nv1 vdd 0 3\nc1 out 0 5f\nx1 vdd out 0 cell\n"
SCHEMATIC = """.subckt cell top out vss
rl top out 10k
m0 out out vss vss n w=2u l=1u m=2
.ends
"""
# The transistor's two fingers lie opposite ways round.
EXTRACTED = """.subckt cell top out vss
rl top.t0 out.t0 10k
m0 out.t1 out.t2 vss.t0 vss n w=2u l=1u ad=1p
m1 vss.t1 out.t3 out.t4 vss n w=2u l=1u ad=2p
r0 top top.t0 0.8
r1 out out.n0 1
r2 out.n0 out.t0 1
r3 out.n0 out.t1 1
r4 out.n0 out.t2 1
r5 out.n0 out.t3 1
r6 out.n0 out.t4 1
r7 vss vss.t0 1
r8 vss vss.t1 1
c0 out.n0 vss 2f
c1 top.t0 out 0.2f
.ends
"""


def listed(text, **settings):
    return list_defects(Deck.parse(text), DefectsTable(**settings))


def weights(found):
    return {each.id: each.weight for each in found.defects}


@pytest.mark.parametrize("pieces", [(".t", ".n"), (":1", ":2"), ("#1", "#2")])
def test_an_extraction_has_the_defects_of_its_schematic(pieces):
    extracted = EXTRACTED.replace(".t", pieces[0]).replace(".n", pieces[1])
    kinds = ["short", "open", "stuck_on", "bridge"]
    found = listed(BENCH + extracted, kinds=kinds)
    assert weights(found) == pytest.approx(weights(listed(BENCH + SCHEMATIC, kinds=kinds)))
    assert "c1:short:p-n" in weights(found)
    reasons = {each.defect.device: each.reason for each in found.excluded}
    assert reasons == {f"x1.r{n}": WIRE for n in range(9)} | {"x1.c0": COUPLING, "x1.c1": COUPLING}
    assert "9 resistors and 2 capacitors. The largest capacitor is x1.c0, of 2 fF" in found.notes[0]


@pytest.mark.parametrize("name", ["open:d", "open:s", "open:g", "short:d-s"])
def test_a_defect_of_merged_fingers_acts_as_in_the_schematic(name):
    drawn, extracted = (
        voltage(BENCH + cell, "out", listed(BENCH + cell).named(f"x1.m0:{name}"))
        for cell in (SCHEMATIC, EXTRACTED)
    )
    assert extracted == pytest.approx(drawn, abs=2e-3)
    assert abs(drawn - voltage(BENCH + SCHEMATIC, "out")) > 0.1


def test_a_net_with_several_labels_is_one_net():
    device = ".subckt sky130_fd_pr__res_high_po a b s\nr0 a b 1k\n.ends\n"
    added = (
        "x0 x2.z vss.t1 vss sky130_fd_pr__res_high_po\nr9 x2.z x3.a 6\nr10 x3.a out.t1 9\nr11 top out 5k\n"
    )
    found = listed(BENCH + device + EXTRACTED.replace(".ends", f"{added}.ends"), kinds=["open", "bridge"])
    assert {each.device for each in found.defects} == {"c1", "x1.rl", "x1.m0", "x1.x0", "x1.r11", ""}
    assert {net for each in found.defects for net in each.nets} == {"0", "out", "vdd"}


def test_the_user_has_the_last_word():
    assert "x1.c0:open:p" in weights(listed(BENCH + EXTRACTED, keep=["x1.c0"]))
    assert "x1.c0:open:p" in weights(listed(BENCH + EXTRACTED, parasitic_capacitance="1f"))
    assert not listed(BENCH + EXTRACTED, extracted=False).excluded
    unmarked = BENCH + SCHEMATIC.replace(".ends", "c7 top out 1f\n.ends")
    assert not listed(unmarked).excluded
    assert {each.defect.device for each in listed(unmarked, extracted=True).excluded} == {"x1.c7"}
    with pytest.raises(InputError, match="keep: the deck has no element"):
        listed(BENCH + EXTRACTED, keep=["x1.c9"])


def test_a_named_or_large_capacitor_stays_a_device():
    found = listed(BENCH + EXTRACTED.replace(".ends", "cc top out 3f\nc2 top vss 2p\n.ends"))
    assert {"x1.cc:open:p", "x1.c2:open:p"} <= weights(found).keys()


def test_coupling_capacitors_mark_bridges_between_whole_nets():
    found = listed(BENCH + EXTRACTED, kinds=["bridge"], bridges="coupled")
    assert weights(found) == pytest.approx({"bridge:0~out": 0.2, "bridge:out~vdd": 0.02})


def test_a_real_dac_lists_the_same_defects_from_schematic_and_layout(data):
    def defects(file, cell):
        models = data / "analog" / "models" / "sky130" / "models" / "sky130_tt.lib.spice"
        text = f't\n.lib "{models}" tt\nx1 b0 b1 b2 b3 b4 b5 b6 b7 out 0 0 {cell}\n'
        found = listed(text + (data / "chips" / "r2r_dac" / file).read_text())
        return sorted((each.kind, round(each.weight, 9)) for each in found.defects)

    drawn = defects("r2r.spice", "r2r")
    assert defects("r2r_extracted.spice", "r2r_parax") == drawn and len(drawn) == 32
    assert [weight for kind, weight in drawn if kind == "open"] == [2.2] * 7 + [2.4] * 9


def test_the_unit_capacitors_of_a_real_dac_are_kept(data):
    array = (data / "chips" / "sar_adc" / "CDAC_mim_12bit_flat.spice").read_text()
    found = listed(f"t\nx1 {' '.join(f'n{pin}' for pin in range(14))} cdac_12bit\n{array}")
    assert "x1.c3:open:p" in weights(found) and not found.excluded
    assert "has only capacitors, so all 40 count as devices" in found.notes[0]
