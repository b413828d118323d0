"""Other people's decks, unedited, against values from plain ngspice and Infineon's lists."""

import csv
import json
import re
from collections import Counter

import pytest

from dftcore.analog import (
    AnalogPlan,
    AnalogTest,
    Deck,
    DefectSettings,
    Measure,
    list_defects,
    load_plan,
    measure_plan,
    run_campaign,
)
from dftcore.analog.toolchain.versions import installed_build
from dftcore.files import read_text
from tests.dftcore.analog.helpers import plain_ngspice, simulate

pytestmark = pytest.mark.reader

DECKS = """gf180_ota infineon_bandgap itc97_leapfrog kicad_741 kicad_tl072_amplifier ltspice_rc_latin1
ltspice_rc_utf16 ng_mos_amplifier ng_ring_oscillator ng_schmitt ng_vendor_ad22057 ng_wien_oscillator
sky130_bandgap sky130_opamp_openloop sky130_ota sky130_tempsensor""".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def decks(data):
    return data / "analog" / "decks"


def plain_run(folder, path, commands, mode):
    """What the ngspice program makes of a deck's own text, with these commands in place of the deck's."""
    text = re.sub(r"(?ims)^\.control.*?^\.endc", "", read_text(path))
    text = re.sub(r"(?im)^\.(?:end|(?:meas\w*|save|tran) .*|backanno|lib .*standard\.\w+)\s*$", "", text)
    text = re.sub(r"(?im)^(\.(?:inc\w*|lib) +\"?)(?=[\w.])", rf"\g<1>{path.parent}/", text)
    return plain_ngspice(folder, text, *commands, mode=mode)


@pytest.mark.parametrize("name", DECKS)
def test_nominal_values(decks, name, tmp_path):
    nominal = json.loads((decks / "nominal.json").read_text())
    assert len(nominal) == len(DECKS)
    [(path, entry)] = [item for item in nominal.items() if item[0].startswith(name + "/")]
    deck, measures, vectors = Deck.load(decks / path), {}, {}
    for command in entry["commands"]:
        word, _, rest = command.partition(" ")
        if word == "option":
            deck = deck.with_options(dict([rest.split("=")]))
        elif word == "meas":
            _, key, *words = rest.split()
            measures[key] = " ".join(vectors.get(each, each) for each in words)
        elif word == "let":
            (vectors if "v(" in rest else measures).update([rest.split("=")])
        elif word != "print":
            analysis = command
    values = simulate(deck, analysis, **measures)
    tolerance = 0.1 if "wien" in name else 2e-6
    # The stored values are what the program of version 39 prints.
    expected = entry["values"]
    if installed_build().major != 39:
        expected = plain_run(tmp_path, decks / path, entry["commands"], deck.compatibility)
    for key in entry["values"]:
        assert values[key] == pytest.approx(expected[key], rel=tolerance), key


def test_a_decks_own_measures_are_the_default_test(decks, cli):
    found = cli("analog", "measure", decks / "ltspice_rc_latin1" / "TRAN.net", "--json").json["measurements"]
    assert found == pytest.approx({f"t{n}": 1 - 2.718281828**-n for n in range(1, 6)}, rel=1e-4)


def test_measures_are_read_from_a_control_block(decks):
    values = measure_plan(load_plan(decks / "sky130_opamp_openloop" / "opamp_openloop.spice")).values
    assert (values["dcg"], values["gbw"]) == pytest.approx((59.76818, 54344920), rel=1e-6)


def test_pdk_subcircuits_are_single_devices(decks):
    opamp = Deck.load(decks / "sky130_opamp_openloop" / "opamp_openloop.spice")
    assert Counter(device.kind for device in opamp.in_scope(["x1"])) == {"mosfet": 9, "capacitor": 1}
    pmos = opamp.device("X1.XM1")
    assert (pmos.width, pmos.length, pmos.multiplier, pmos.polarity) == pytest.approx((3e-6, 3e-7, 200, -1))
    assert opamp.device("x1.xc1").value == pytest.approx(17.55 * 15 * 2e-15, rel=0.05)
    assert len(opamp.render()) < 50_000

    bandgap = Deck.load(decks / "sky130_bandgap" / "bgr.sp")
    assert Counter(d.kind for d in bandgap.devices) == {"mosfet": 10, "bjt": 3, "resistor": 22, "vsource": 6}
    assert bandgap.device("xra1").value == pytest.approx(7.8 * 230 + 255, rel=0.02)
    ota = Deck.load(decks / "gf180_ota" / "tb_ota_5t.spice")
    assert [device.kind for device in ota.in_scope(["x1"])] == ["mosfet"] * 6


def test_a_pinhole_in_a_minimum_length_transistor_simulates(decks):
    deck = Deck.load(decks / "sky130_opamp_openloop" / "opamp_openloop.spice")
    listed = list_defects(deck, DefectSettings(kinds=["pinhole"]), ["x1"])
    good = simulate(deck, idd="supply v2")["idd"]
    assert (
        abs(simulate(deck, defect=listed.named("x1.xm9:pinhole:0.5"), idd="supply v2")["idd"] - good) > 1e-5
    )


def bandgap_plan(decks, imported):
    folder = decks / "infineon_bandgap"
    lists = [folder / "ref" / "defect_open.txt", folder / "ref" / "defect_short.txt"] * imported
    measures = [
        Measure(name="v_idle", spice="find v(bg) at=10m", max=0.01),
        Measure(name="v_50m", spice="find v(bg) at=50m", min=1.395, max=1.405),
        Measure(name="v_100m", spice="find v(bg) at=100m"),
        Measure(name="drift", expr="abs(v_100m - v_50m)", max=7e-3),
    ]
    return AnalogPlan(
        deck=folder / "top.cir",
        scope=["XI79"],
        options={"method": "gear"},
        defects=DefectSettings(gate_open="series", lists=lists),
        tests=[AnalogTest(name="start-up", analysis="tran 1m 110m", measures=measures)],
    )


def test_the_default_list_is_infineons(decks):
    deck = Deck.load(decks / "infineon_bandgap" / "top.cir")

    def places(imported):
        for defect in list_defects(deck, bandgap_plan(decks, imported).defects, ["XI79"]).defects:
            is_two_terminal = len(deck.device(defect.device).nets) == 2
            opened = () if is_two_terminal else defect.terminals
            yield (
                defect.kind,
                defect.device,
                *(defect.shorted_nets(deck) if defect.kind == "short" else opened),
            )

    ours = sorted(places(imported=False))
    assert Counter(place[0] for place in ours) == {"open": 178, "short": 162}
    assert ours == sorted(places(imported=True))


def check_against_reference(decks, pick):
    plan = bandgap_plan(decks, imported=True)
    with (decks / "infineon_bandgap" / "ref" / "campaign.csv").open() as stream:
        reference = {row["tag"]: row for row in csv.DictReader(stream)}
    result = run_campaign(
        plan, defects=pick(list_defects(plan.load_deck(), plan.defects, plan.scope).defects)
    )
    for each in result.results:
        row = reference[each.defect.id]
        if row["v_50m"]:
            assert each.verdict == row["verdict_100R_1G_1ms"], each
            assert each.values["v_idle"] == pytest.approx(float(row["v_idle"]), abs=1e-4), each
    return result


def test_a_sample_of_the_bandgap_campaign_agrees_with_the_reference(decks):
    result = check_against_reference(decks, lambda defects: [*defects[::17], defects[30]])
    assert 0 < result.coverage.detected < result.coverage.total
    # The reference gave up on this one.
    stalled = result.results[-1]
    assert (stalled.defect.id, stalled.verdict) == ("Defect_open_31", "detected")
    assert "damping" in stalled.note


def test_a_detection_that_is_only_a_loose_tolerance_is_overturned(decks):
    plan = bandgap_plan(decks, imported=True)
    latches = list_defects(plan.load_deck(), plan.defects, plan.scope).named("Defect_short_100")
    [hasty] = run_campaign(plan.model_copy(update={"confirm": False}), defects=[latches]).results
    [careful] = check_against_reference(decks, lambda defects: [latches]).results
    assert careful.verdict == "undetected"
    assert ("tighter tolerances" in careful.note) == (hasty.verdict == "detected")
    # Whether the loose run slips into the other state depends on the solver's version. That of 39 does.
    assert hasty.verdict == "detected" or installed_build().major != 39


@pytest.mark.slow
def test_the_whole_bandgap_campaign_agrees_with_the_reference(decks):
    coverage = check_against_reference(decks, list).coverage
    assert coverage.total == 340
    assert coverage.unknown <= 3


def test_a_time_step_that_flips_the_verdict_is_pointed_out(decks):
    plan = bandgap_plan(decks, imported=False)
    coarse = plan.tests[0].model_copy(update={"analysis": "tran 100u 110m"})
    baseline = measure_plan(plan.model_copy(update={"options": {}, "tests": [coarse]}))
    assert "v_50m" in baseline.failures
    assert any(re.search("'v_50m' moves .* time step", warning) for warning in baseline.warnings)
    assert measure_plan(plan).warnings == ()
