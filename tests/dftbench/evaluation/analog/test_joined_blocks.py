"""Connected blocks drive and load each other, and share a supply with the core."""

import pytest

from dftbench import evaluate
from dftbench.chip.loading import load_chip
from tests.dftbench.connected_chips import CORE, DAC, block, ladder_volts, measures, verdicts, write_chip
from tests.dftbench.helpers import variant

# Its subcircuit, instance, nets and parameter have names that the other deck uses too.
LOAD = """* a divider
.param r=15k
.subckt ladder in out vdd vss
r0 in out {r}
r1 out vss {r}
r2 vdd vss 1meg
.ends
vdd vdd 0 1.8
vin in 0 1
x1 in out vdd 0 ladder
.end
"""
LOADED = """
[[connect]]
from = "dac.out"
to = "load.in"

[[analog]]
name = "load"
deck = "load.cir"
scope = "x1"
ports = { supply = "vdd", ground = "vss", input = "in", output = "out" }
"""
CURRENT = """
[[analog.test]]
name = "rest"
analysis = "op"
core = { code = 0 }
measure = [{ name = "current", spice = "supply vdd", tolerance = 0.2 }]
"""
LIBERTY = """library (leaky) {
  nom_voltage : 1.8; leakage_power_unit : "1uW"; default_cell_leakage_power : 0;
  cell (INV) { area : 3; pin (A) { direction : input; } pin (Y) { direction : output; function : "!A"; } }
  cell (NAND2) { area : 4; pin (A) { direction : input; } pin (B) { direction : input; }
    pin (Y) { direction : output; function : "!(A & B)"; } }
  cell (DFF) { area : 20; cell_leakage_power : 6;
    ff (IQ, IQN) { clocked_on : "CK"; next_state : "D"; clear : "!RN"; }
    pin (CK) { direction : input; clock : true; } pin (D) { direction : input; }
    pin (RN) { direction : input; } pin (Q) { direction : output; function : "IQ"; } }
}
"""
FILES = {"load.cir": LOAD, "cells.lib": LIBERTY}


def evaluated(folder, text):
    chip = write_chip(folder, text + variant("none"), FILES)
    return evaluate(chip, folder / "out", proof=False, suggest=False)["variants"][0]


def test_a_block_loads_its_driver_whose_tests_then_find_its_defects(tmp_path):
    found = evaluated(tmp_path, CORE + DAC + LOADED)
    assert measures(found, "dac")["two"]["value"] == pytest.approx(ladder_volts(2, 1.8, 500, load=30e3))
    caught = {name: row["detected_by"] for name, row in verdicts(tmp_path / "out" / "none", "load").items()}
    assert {name for name in caught if caught[name]} == {name for name in caught if "r2" not in name}
    assert caught["x1.r0:open:p"].startswith("dac: ")


def test_a_test_that_needs_a_source_which_the_chip_replaces_earns_nothing(tmp_path):
    test = '[[analog.test]]\nname = "t"\nanalysis = "op"\nsources = { vin = 2 }\n'
    found = evaluated(tmp_path, CORE + DAC + LOADED + test + 'measure = [{ name = "m", spice = "v(in)" }]\n')
    assert block(found, "load")["skipped"] == [
        {"name": "m", "reason": "it changes vin, which stands for dac.out"}
    ]


def test_a_shared_supply_carries_the_cores_leakage_which_hides_a_small_current(tmp_path):
    text = CORE + 'liberty = "cells.lib"\n' + DAC + LOADED + CURRENT
    apart = evaluated(tmp_path / "apart", text)
    shared = evaluated(
        tmp_path / "shared", text + '[[supply]]\nname = "v"\nto = ["core", "dac.vdd", "load.vdd"]\n'
    )
    own, leakage = 1.8 / 1e6, 3 * 6e-6 / 1.8
    assert measures(apart, "load")["current"]["value"] == pytest.approx(own, rel=1e-4)
    assert measures(shared, "load")["current"]["value"] == pytest.approx(own + leakage, rel=1e-4)
    assert [each["defect"] for each in block(apart, "load")["escapes"]] == []
    assert [each["defect"] for each in block(shared, "load")["escapes"]] == ["x1.r2:open:p"]
    assert not any("leakage" in each for each in shared["warnings"])


def test_a_leakage_that_is_not_known_is_named(tmp_path):
    found = evaluated(
        tmp_path, CORE + DAC + LOADED + CURRENT + '[[supply]]\nname = "v"\nto = ["core", "load.vdd"]\n'
    )
    assert any("No Liberty file gives the core's leakage" in each for each in found["warnings"])


@pytest.mark.parametrize(("volts", "supply"), [(3.3, "xdft_load.vdd"), (1.2, "dft_rail")])
def test_the_abms_of_a_block_without_a_supply_take_the_highest_around_it(tmp_path, volts, supply):
    text = (
        CORE + "voltage = 1.8\n" + DAC.replace('supply = "vdd", ', "") + LOADED + variant("v", "abms = true")
    )
    chip = load_chip(write_chip(tmp_path, text, {"load.cir": LOAD.replace("0 1.8", f"0 {volts}")}))
    assert chip.bus(chip.variants[0], chip.blocks["dac"]).vdd == supply
