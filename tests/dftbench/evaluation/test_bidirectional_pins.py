"""Scan through pins that turn around."""

import csv
import re

import numpy as np
import pytest

from dftbench import evaluate
from dftbench.chip.loading import load_chip
from dftbench.evaluation.digital import assess_core
from dftcore.cosim.scan_replay import bench, replay
from dftcore.digital import X, read_stil, write_stil
from dftcore.digital.interface import pads
from dftcore.digital.interface.justify import Justifier
from dftcore.progress import silent
from tests.dftbench.helpers import variant
from tests.dftcore.digital.scan.helpers import confirm

# `fixed` is always an input, `asked` turns with an input, and `bus` with a flop.
CORE = """
module turns (input clk, input write, input turn, output parity, output echo,
    input fixed_in, output fixed_out, output fixed_oe,
    input asked_in, output asked_out, output asked_oe,
    input bus_in, output bus_out, output bus_oeb,
    input sda_sense, output sda_level, output flag_out, output flag_oe);
  reg [3:0] held; reg listens;
  assign {fixed_out, fixed_oe, asked_oe, bus_oeb, flag_oe} = {2'b00, write, listens, held[3]};
  assign {asked_out, bus_out, flag_out} = {held[0] ^ held[1], held[1] & held[2], !held[0]};
  assign {parity, sda_level} = {listens & bus_in, held[2] | turn};
  assign echo = fixed_in ^ asked_in;
  always @(posedge clk) {listens, held} <= {turn, held ^ {sda_sense, bus_in, asked_in, fixed_in}};
endmodule
"""
CHIP = """[core]\nsources = "core.v"
[jtag]\npins_from_core = true
[[pin]]\nname = "sda"\nkind = "open_drain"\nto_core = "sda_sense"\nfrom_core = "sda_level"
"""
VARIANTS = variant("scan", "chains = 1") + variant(
    "both", "chains = 1", "jtag = true", 'scan_access = "pins"'
)
# Between one tester edge and the next, no pad may have two drivers.
MONITOR = """  always begin #20; if (fault === 0 && {tester} !== 1'bz && ({is_on}) !== 1'b0) begin
    force po = 'bx; end #30; end"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pads")
    (folder / "core.v").write_text(CORE)
    (folder / "chip.toml").write_text(CHIP + variant("none") + VARIANTS)
    return folder / "chip.toml"


def assessed(path):
    chip = load_chip(path)
    return assess_core(chip, chip.variant("scan"), 1, silent)


@pytest.fixture
def watched(monkeypatch):
    """In the replay, a pad with two drivers makes every output X from then on."""
    plain = bench._pad_lines

    def with_monitors(pads, nets, pins):
        testers = [nets.get(pad.to_core) for pad in pads]
        lines = plain(pads, nets, pins)
        conditions = re.findall(r"= (.*) \?", "\n".join(lines))
        pairs = zip(testers, conditions, strict=True)
        return lines + [MONITOR.format(tester=tester, is_on=is_on) for tester, is_on in pairs if tester]

    monkeypatch.setattr(bench, "_pad_lines", with_monitors)


def test_pads_are_driven_and_compared_with_and_without_a_tap(path):
    none, *scanned = evaluate(path, path.parent / "out", workers=1)["variants"]
    assert 0 < none["digital_coverage"] < scanned[0]["digital_coverage"] == scanned[1]["digital_coverage"]
    for each in scanned:
        assert [trial["steps"][-1]["passed"] for trial in each["proof"]["trials"]] == [True, False]
    with (path.parent / "out" / "scan" / "digital_faults.csv").open() as stream:
        detected = {row["fault"] for row in csv.DictReader(stream) if row["status"] == "detected"}
    ports = ("fixed_in", "asked_in", "bus_in", "sda_sense", "asked_out", "bus_out", "flag_out")
    assert detected >= {f"{port}/{value}" for port in ports for value in (0, 1)}
    assert not any(fault.startswith(("fixed_out", "fixed_oe", "asked_oe", "bus_oeb")) for fault in detected)


def test_no_pad_has_two_drivers_and_every_detected_fault_fails(path, watched):
    core = assessed(path)
    confirm(core.dft.netlist, core.result, core.test)


def test_a_tester_that_overlooks_the_enable_after_the_pulse_is_caught(path, watched, monkeypatch):
    monkeypatch.setattr(pads, "_AGREED", pads.any_of(pads.pin("a")))
    core = assessed(path)
    assert replay(core.dft.netlist, core.test).mismatches


def test_the_stil_file_releases_and_compares(path, tmp_path):
    core = assessed(path)
    test, pins = core.test, core.reach.pins
    stil = write_stil(test, tmp_path / "pads.stil", pins=pins)
    text, back = stil.read_text(), read_stil(stil)
    names = re.findall(r'"(\w+)" InOut;', text)
    assert sorted(names) == ["asked", "bus", "fixed", "sda"] and '"flag" Out;' in text
    columns = [back.inputs.index(pins.get(port, port)) for port in test.inputs]
    rows = test.numbers >= 0
    assert np.array_equal(back.drive[rows][..., columns], test.drive[rows])
    assert np.array_equal(back.shift[columns], test.shift)
    letters = [row[names.index("bus")] for row in re.findall(r'^      "_io"=(\w+);', text, re.MULTILINE)]
    expected = test.expect[rows, 0, test.outputs.index("bus_out")].tolist()
    assert (
        ["LH".index(letter) if letter in "LH" else X for letter in letters] == expected != [X] * len(expected)
    )


def test_justification_goes_through_the_pads(path):
    core = assessed(path)
    justifier = Justifier.by_logic(core.dft.scan.original, core.reach.held, [], core.reach.pads)
    first, second = justifier.find({"parity": 1}).cycles
    assert (first["turn"], first["bus_in"], second["turn"], second["bus_in"]) == (1, X, 1, 1)
    assert justifier.find({"asked_in": 1, "write": 1}) is None
