"""The core's outputs as stimuli and its inputs as readings, on each path that a variant has."""

import json
import re
import subprocess

import pytest

from dftbench import evaluate
from dftbench.chip.loading import load_chip
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import inject
from dftcore.digital.interface import safe_values
from tests.dftbench.connected_chips import (
    CORE,
    COUNTER,
    DAC,
    DETECTOR_BLOCK,
    DETECTOR_CIRCUIT,
    block,
    ladder_volts,
    measures,
    verdicts,
    write_chip,
)
from tests.dftbench.helpers import by_name, variant

SAFE = DAC.replace('b[1:0]"', 'b[1:0]"\nsafe = 1')
SCAN, TAP = variant("scan", "chains = 1"), variant("tap", "chains = 1", 'scan_access = "tap"')
# Without a reset, the counter's own logic never gives a known code.
NO_RESET = {
    "counter.v": COUNTER.replace("{seen, code} <= 0;", "{seen, code} <= {low, code};").replace(
        " or negedge rst_n", ""
    )
}


def steps(variant):
    return {step["name"]: step for step in variant["proof"]["trials"][0]["steps"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loop")
    text = CORE + "output_resistance = 2000\n" + SAFE + DETECTOR_BLOCK + variant("none") + SCAN + TAP
    evaluate(write_chip(folder, text), folder / "out", suggest=False)
    return folder / "out"


@pytest.fixture(scope="module")
def variants(folder):
    return by_name(json.loads((folder / "report.json").read_text()))


@pytest.mark.parametrize(("name", "path"), [("none", "core logic"), ("scan", "scan"), ("tap", "scan")])
def test_codes_are_set_and_levels_are_captured_and_the_proof_runs_both(variants, name, path):
    found = variants[name]
    assert measures(found, "dac")["two"]["route"] == f"pins, set through {path}"
    assert measures(found, "det")["top"]["route"] == f"captured through {path}"
    assert block(found, "dac")["coverage"] == 1
    assert {f"two of dac: pins, set through {path}", f"top of det: captured through {path}"} <= {
        *steps(found)
    }
    good, *faulty = found["proof"]["trials"]
    assert found["proof"]["passed"] and all(step["passed"] for step in good["steps"])
    assert any(re.match("dac|det", each["fault"]) and not each["steps"][-1]["passed"] for each in faulty)
    paths = {(each["source"], each["target"]): each["path"] for each in found["architecture"]["connections"]}
    assert paths == {("core", "dac"): path, ("dac", "det"): "simulated together", ("det", "core"): path}


def test_only_a_load_through_the_tap_depends_on_multiplexers_without_glitches(variants):
    warned = [
        name for name, each in variants.items() if "on clk, rst_n must not glitch" in str(each["warnings"])
    ]
    assert warned == ["tap"]


def test_the_core_drives_through_its_resistance(variants):
    levels = [measures(variants["scan"], "dac")[name]["value"] for name in ("one", "two")]
    assert levels == pytest.approx([ladder_volts(code, 1.8, drive=2000) for code in (1, 2)], rel=1e-5)
    assert levels[1] != pytest.approx(ladder_volts(2, 1.8), rel=1e-2)


def plain_ngspice(code, defect):
    """The detector's output and the ladder's, in a deck that knows nothing of connections."""
    deck = Deck.parse(
        f"* flat{DETECTOR_CIRCUIT}vdd vdd 0 1.8\nv1 b1 0 {1.8 * (code >> 1)}\nv0 b0 0 {1.8 * (code & 1)}\n"
        "r0 b0 n0 22k\nr1 b1 in 22k\nr2 n0 in 10k\nr3 n0 0 20k\nx1 in out vdd 0 detector\n.end\n"
    )
    text = inject(deck, defect).render().replace(".end\n", ".op\n.end\n")
    printed = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True).stdout
    return [float(re.search(rf"^\s*{net}\s+(\S+)", printed, re.MULTILINE)[1]) for net in ("out", "in")]


def test_only_a_solid_wrong_level_detects_as_plain_ngspice_shows(folder):
    found, between, by_level = verdicts(folder / "scan", "det"), [], []
    for defect in load_chip(folder.parent / "chip.toml").blocks["det"].defects.defects:
        (bottom, _), (_, one), (_, two), (top, _) = (plain_ngspice(code, defect) for code in range(4))
        is_captured = bottom < 0.3 * 1.8 or top > 0.7 * 1.8
        # A defect that loads the ladder also shows at the ladder's own pin.
        loads = any(
            abs(level / ladder_volts(code, 1.8, 2000) - 1) > 0.05 for code, level in ((1, one), (2, two))
        )
        assert (found[defect.id]["verdict"] == "detected") == (is_captured or loads), defect.id
        by_level += [defect.id] if is_captured else []
        between += (
            [defect.id] if not (is_captured or loads) and (bottom < 0.7 * 1.8 or top > 0.3 * 1.8) else []
        )
    assert len(by_level) >= 5 and between


def test_a_held_block_gives_scan_patterns_a_known_input(folder, variants, tmp_path):
    apart = write_chip(tmp_path, CORE + '[jtag]\ninternal = ["low"]\n' + DAC + SCAN)
    [unknown] = evaluate(apart, tmp_path / "out", proof=False, suggest=False)["variants"]
    assert unknown["digital_coverage"] < variants["scan"]["digital_coverage"]
    held = [name for name in steps(variants["scan"]) if name.startswith("scan patterns while")]
    assert len(held) == len(list((folder / "scan").glob("chip_held_*.stil"))) == 2


def test_safe_values_hold_in_shift_and_cost_area(variants):
    for name in ("scan", "tap"):
        assert (
            "safe values hold in shift"
            in steps(variants[name])["two of dac: pins, set through scan"]["detail"]
        )
        areas = variants[name]["areas"]
        assert areas["gates that hold safe values in shift"] > 0
        assert variants[name]["area"] == pytest.approx(sum(areas.values()))


def test_the_proof_fails_if_the_safe_values_are_wrong(tmp_path, monkeypatch):
    gate = safe_values.with_safe_outputs
    monkeypatch.setattr(
        safe_values,
        "with_safe_outputs",
        lambda netlist, safe, *rest: gate(netlist, {bit: 1 - level for bit, level in safe.items()}, *rest),
    )
    [found] = evaluate(write_chip(tmp_path, CORE + SAFE + SCAN), tmp_path / "out", suggest=False)["variants"]
    assert found["proof"]["passed"] is False
    assert "leaves its safe value in shift" in found["proof"]["trials"][0]["steps"][-1]["detail"]


@pytest.mark.ci
def test_an_output_that_is_a_pin_too_is_set_by_its_boundary_cell_or_by_scan(tmp_path):
    pins = '[[pin]]\nname = "code[1:0]"\nkind = "output"\n'
    text = CORE + pins + SAFE + variant("none") + variant("cells", "jtag = true") + TAP
    none, cells, tap = evaluate(write_chip(tmp_path, text, NO_RESET), tmp_path / "out", suggest=False)[
        "variants"
    ]
    assert none["analog_coverage"] == 0
    assert "no way was found to make the core drive" in block(none, "dac")["skipped"][0]["reason"]
    assert measures(cells, "dac")["two"]["route"] == "pins, set through boundary cells"
    for found in (cells, tap):
        assert found["analog_coverage"] == 1 and found["proof"]["passed"], found["proof"]


@pytest.mark.ci
def test_a_code_is_read_through_at2_where_the_pin_has_no_contact(tmp_path):
    text = CORE + DAC + "[tester]\ncontacts_analog_pins = false\n" + SCAN + TAP + "abms = true\n"
    blind, seen = evaluate(write_chip(tmp_path, text), tmp_path / "out", suggest=False)["variants"]
    assert (blind["analog_coverage"], seen["analog_coverage"]) == (0, 1) and seen["proof"]["passed"]
    assert "AT2 reads" in steps(seen)["two of dac: aout to AT2, set through scan"]["detail"]


def test_each_variant_delivers_a_top_level_with_its_blocks(folder):
    for name in ("none", "scan", "tap"):
        top = (folder / name / "chip_top.v").read_text()
        assert re.search(r"\bladder dac \(", top) and re.search(r"\bdetector det \(", top)
        sources = [*(folder / name).glob("*.v"), *([folder.parent / "counter.v"] if name == "none" else [])]
        subprocess.run(["iverilog", "-t", "null", "-s", "chip_top", *sources], check=True)
