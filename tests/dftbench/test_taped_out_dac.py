"""A taped-out Tiny Tapeout design, from its top level to a proved recommendation."""

import json

import pytest

from tests.dftbench.connected_chips import block
from tests.dftbench.helpers import by_name


@pytest.mark.ci
def test_from_the_top_level_to_a_proved_recommendation(cli, data, tmp_path):
    own = data / "chips" / "r2r_dac"
    files = {
        "--netlist": own / "top.v",
        "--core": own / "r2r_dac_control.v",
        "--analog": own / "r2r.spice",
        "--liberty": data / "digital" / "sky130hd" / "sky130hd_tt.lib.gz",
        "--spice-models": data / "analog" / "models" / "sky130" / "models" / "sky130_tt.lib.spice",
    }
    assert cli("init", tmp_path, *(word for pair in files.items() for word in pair)).status == 0
    assert cli("evaluate", tmp_path / "chip.toml", "--out", tmp_path / "results").status == 0
    report = json.loads((tmp_path / "results" / "report.json").read_text())
    best = by_name(report)[report["recommended"]]
    assert all(each["proof"]["passed"] for each in report["variants"])
    assert best["digital_coverage"] >= 0.97 and best["analog_coverage"] >= 0.85
    ladder = block(best, "ladder")
    assert ladder["defects"]["total"] == 32
    # With ideal drivers, full scale is 1.7932 V. The core's buffers take a little off that.
    assert 1.75 < next(each["value"] for each in ladder["measures"] if each["name"] == "ladder_255") < 1.7932
    assert [each["kind"] for each in ladder["converters"]] == ["dac"]
    # Its resistors depend on their voltage.
    assert any("do not add up" in each for each in best["warnings"])
