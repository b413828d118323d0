"""The switches in plain decks, with no co-simulation."""

import math
import re
import subprocess

import pytest

from boundary_scan.analog import AbmSite, AnalogBus, Switches, pin_loading, spice_library
from dftcore.analog import AnalogTest, Deck, Job, Measure, Simulator
from dftcore.config import validate
from dftcore.errors import InputError

SKY130 = Switches(level="cmos", nmos="sky130_fd_pr__nfet_g5v0d10v5", pmos="sky130_fd_pr__pfet_g5v0d10v5")


@pytest.fixture(scope="module")
def sky130(data):
    return Deck.parse(f'.lib "{data}/analog/models/sky130/models/sky130_tt.lib.spice" tt\n')


def plain_ngspice(text, folder, *vectors):
    control = f".control\nset num_threads=1\nop\nprint {' '.join(vectors)}\n.endc\n.end\n"
    (folder / "deck.cir").write_text(text.removesuffix(".end\n") + control)
    out = subprocess.run(["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True).stdout
    return [float(re.search(rf"{re.escape(vector)} = (\S+)", out)[1]) for vector in vectors]


def test_a_held_pattern_runs_in_plain_ngspice(examples, tmp_path):
    bus = AnalogBus({"out": AbmSite("xfilter.out", ["xfilter"]), "first": AbmSite("xfilter.xop.first")})
    plain = Deck.load(examples / "sensor" / "filter.cir")
    deck = bus.insert(plain)
    out, first = plain_ngspice(plain.render(), tmp_path, "v(out)", "v(xfilter.xop.first)")
    for pin, volts in (("out", out), ("first", first)):
        held = deck.with_values(bus.settings(1, {pin: 17}))
        assert plain_ngspice(held.render(), tmp_path, "v(at2)") == pytest.approx([volts], abs=1e-4)
    # Cut off from the core and driven low, while the core goes on.
    held = deck.with_values(bus.settings(abms={"out": 8}))
    found = plain_ngspice(held.render(), tmp_path, "v(out)", f"v({bus.core_net('out')})")
    assert found == pytest.approx([0, out], abs=1e-3)


def test_rails_other_than_ground():
    deck = Deck.parse("\nvp p 0 15\nvn n 0 -5\nr1 pin 0 1t\n")
    bus = AnalogBus({"a[0]": AbmSite("pin")}, vdd="p", vss="n")
    test = AnalogTest(name="op", analysis="op", measures=[Measure(name="pin", spice="v(pin)")])
    jobs = [Job([test], values=bus.settings(abms={"a[0]": pattern})) for pattern in (4, 8, 12)]
    with Simulator(workers=1) as simulator:
        volts = [outcome.values["pin"] for outcome in simulator.run(bus.insert(deck), jobs)]
    assert volts == pytest.approx([5, -5, 15], abs=1e-4)


@pytest.mark.parametrize("level", ["switch", "cmos"])
def test_the_exported_library_works_in_a_designers_own_deck(level, sky130, tmp_path):
    switches, models = (SKY130, sky130) if level == "cmos" else (Switches(), Deck.parse(""))
    (tmp_path / "bus.lib").write_text(spice_library(switches, models))
    # P13 and P1: the pin is at VH, and AT2 on it. Controls are at the rails.
    bench = f"""
.include "{tmp_path}/bus.lib"
vdd vdd 0 3.3
vg vg 0 1.65
xabm pin core vdd 0 vg ab1 ab2  0 vdd 0 0 0 vdd  vdd 0 dft_abm
xtbic at1 vdd at2 0 ab1 ab2 vg  0 0 0 0 0 vdd 0 0 vdd 0  vdd 0 dft_tbic
xdig pin vg dig vdd 0 dft_digitiser
rcore core 0 1k
rmeter at2 0 100k
"""
    text = models.with_lines(bench).render()
    at2, ab1, core, dig = plain_ngspice(text, tmp_path, "v(at2)", "v(ab1)", "v(core)", "v(dig)")
    path = 100e3 * (3.3 / at2 - 1)
    assert path == pytest.approx(3e3, rel=1e-3 if level == "switch" else 0.6)
    assert (ab1, core, dig) == pytest.approx((1.65, 0, 3.3), abs=1e-4)


def test_pin_loading_matches_the_closed_form():
    switches = Switches(resistance=2e3, core_ratio=4, leakage=1e-9, capacitance=1e-13)
    found = pin_loading(switches, 3.3, source_resistance=10e3, load_capacitance=2e-12, load_current=1e-5)
    # The core's side has the wide switch; the pin's side has that and five more.
    core, pin = 4e-13, 9e-13 + 2e-12
    assert found.resistance == pytest.approx(500, rel=1e-3)
    assert found.capacitance == pytest.approx(13e-13, rel=0.01, abs=0)
    assert found.leakage == pytest.approx(13e-9, rel=0.01)
    assert found.offset == pytest.approx(1e-5 * 10.5e3 + 13e-9 * 10e3, rel=1e-3)
    assert found.bandwidth == pytest.approx(1 / (math.tau * (10e3 * core + 10.5e3 * pin)), rel=0.01)
    assert found.bandwidth_without == pytest.approx(1 / (math.tau * 10e3 * 2e-12))


@pytest.mark.slow
def test_wider_sky130_gates_trade_resistance_for_capacitance(sky130):
    narrow, wide = (pin_loading(SKY130.model_copy(update={"width": w}), 3.3, sky130) for w in (3e-6, 6e-6))
    assert 50 < narrow.resistance < 1e3
    assert wide.resistance / narrow.resistance == pytest.approx(0.5, abs=0.1)
    assert wide.capacitance / narrow.capacitance == pytest.approx(2, abs=0.3)
    assert wide.bandwidth < narrow.bandwidth < narrow.bandwidth_without
    assert narrow.leakage < 1e-9


def test_area_grows_with_the_modules_and_their_width():
    def area(switches, **sites):
        return AnalogBus(sites, switches).area

    pin, point = AbmSite("a", ["x1"]), AbmSite("b")
    assert 0 == area(Switches()) < area(Switches(), b=point) < area(Switches(), a=pin)
    assert area(Switches(), a=pin) < area(Switches(), a=pin, b=point)
    assert area(Switches(resistance=100), a=pin) > 5 * area(Switches(), a=pin)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"resistance": ["3k", "1k"]}, "upside down"),
        ({"resistance": "1kk"}, r"resistance.*'1kk' is not a value"),
        ({"resistance": [1, 2, 3]}, "resistance: a range has two"),
        ({"resistance": 0}, "resistance.*greater than 0"),
        ({"level": "cmos", "nmos": "n"}, "pmos: transmission gates need a transistor"),
        ({"nmos": "n"}, 'Add level = "cmos"'),
        ({"length": 0.5}, "in metres"),
    ],
)
def test_bad_settings(table, message):
    with pytest.raises(InputError, match=message):
        validate(table, Switches, "chip.toml")


def test_bad_wiring(examples):
    deck = Deck.load(examples / "sensor" / "filter.cir")
    for bus, message in (
        (AnalogBus({"a": AbmSite("outt")}), "Did you mean 'out'"),
        (AnalogBus({"a": AbmSite("out", ["vin"])}), "vin is not connected"),
        (
            AnalogBus({"a": AbmSite("out")}, Switches(level="cmos", nmos="nchh", pmos="pch")),
            "Did you mean 'nch'",
        ),
    ):
        with pytest.raises(InputError, match=message):
            bus.insert(deck)
    with pytest.raises(InputError, match="no ABM pattern 20"):
        bus.settings(abms={"a": 20})
