"""A chip of other people's files: s5378 for a core, and Infineon's bandgap behind an ABM."""

import csv

import pytest

from dftbench import evaluate

CHIP = """
[core]
sources = "{data}/digital/iscas89/s5378.bench"

[jtag]
pins_from_core = true

[tester]
contacts_analog_pins = false

[[pin]]
name = "VBG"
node = "bandgap.bg_out"

[[analog]]
name = "bandgap"
deck = "{data}/analog/decks/infineon_bandgap/top.cir"
scope = ["XI79"]
ports = {{ supply = "inh_hsupanalog", ground = "inh_lSup" }}
direct = ["disable", "inh_bulkn", "inh_bulkpanalog"]
options = {{ method = "gear" }}
defects = {{ short = 100, open = 1e9, gate_open = "series"{only} }}

[[analog.test]]
name = "start-up"
analysis = "tran 1m 110m"
measure = [
  {{ name = "v_50m", spice = "find v(bg) at=50m", min = 1.395, max = 1.405 }},
  {{ name = "v_idle", spice = "find v(bg) at=10m", max = "10m" }},
  {{ name = "v_100m", spice = "find v(bg) at=100m" }},
  {{ name = "drift", expr = "abs(v_100m - v_50m)", max = 7e-3 }},
]

[[variant]]
name = "scan and 1149.4"
chains = 4
abms = true
"""


@pytest.mark.parametrize(
    "only",
    [', only = ["XI79.Q*", "XI79.R24*"]', pytest.param("", marks=pytest.mark.slow)],
    ids=["passives", "all"],
)
def test_s5378_with_the_bandgap(data, tmp_path, only):
    (tmp_path / "chip.toml").write_text(CHIP.format(data=data, only=only))
    report = evaluate(tmp_path / "chip.toml", tmp_path / "out", suggest=False)
    [variant] = report["variants"]
    core, [bandgap] = variant["digital"], variant["analog"]
    assert report["passed"] and variant["proof"]["passed"]
    assert (core["scan_flops"], core["faults"]["aborted"]) == (179, 0) and core["test_coverage"] > 0.995
    with (data / "digital" / "reference.csv").open() as stream:
        reference = next(row for row in csv.DictReader(stream) if row["circuit"] == "s5378")
    assert core["faults"]["redundant"] == int(reference["redundant"])

    level = bandgap["measures"][0]
    assert (level["route"], level["value"]) == ("VBG to AT2", pytest.approx(1.400449, abs=1e-3))
    assert bandgap["defects"]["detected"] > 0 and bandgap["escapes"] and not bandgap["skipped"]
    assert only or bandgap["defects"]["total"] == 340
    good, with_defect, with_fault = variant["proof"]["trials"]
    assert good["steps"][-1]["detail"].startswith("AT2 reads 1.400")
    assert with_defect["steps"][-1]["name"] == "PROBE of VBG"
    assert with_fault["steps"][-1]["name"] == "scan through the pins"
