"""Converters, connections and sampled coverage, in a made-up report."""

import json

import jsonschema
import numpy as np
import pytest

from dftbench.report.converters import converter_figures
from dftbench.report.page import render_page
from dftbench.report.reading import read_report
from dftcore.analog.converters import (
    DynamicPerformance,
    adc_linearity,
    adc_ramp,
    dac_linearity,
    major_carries,
)
from tests.dftbench.browser import run_in_browser
from tests.dftbench.report.helpers import SCHEMA, crowded, saved, stored

MARKUP = "<b>$x$</b>"
LOOK = """
const all = (selector) => [...document.querySelectorAll(selector)];
const rows = (table) => all(table + " tbody tr").map((row) => [...row.cells].map((cell) => cell.textContent));
const boxes = all("details[open] .architecture text").map((each) => each.getBoundingClientRect());
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
return {
  converters: rows(".converters"),
  connections: rows(".connections"),
  comparison: rows("#comparison"),
  counts: rows("#coverage"),
  plots: all(".linearity svg").map((each) => each.textContent),
  arrows: all(".connection title").map((each) => each.textContent),
  overlaps: boxes.filter((a) => boxes.some((b) => a !== b && overlap(a, b))).length,
  smallest: Math.min(...boxes.map((each) => each.height)),
  bold: all("b").length,
  overflows: document.documentElement.scrollWidth > innerWidth,
};
"""


def made_up():
    codes, inputs = np.arange(256), adc_ramp(8, 0, 256, 4, carries_only=True)
    dac = dac_linearity(8, {code: code - 1.5 * (code >= 128) for code in major_carries(8)}, (0, 255))
    adc = adc_linearity(8, inputs, np.searchsorted(np.where(codes == 127, 128, codes)[1:], inputs).tolist())
    converters = [
        converter_figures(MARKUP, "dac", 8, dac),
        converter_figures("ramp", "adc", 8, adc, DynamicPerformance(sinad=47.31, enob=7.566)),
        converter_figures("dead", "dac", 1, dac_linearity(1, {0: 0, 1: 0})),
    ]
    data = stored()
    variant = data["variants"][1]
    variant["architecture"] = crowded()
    variant["architecture"]["connections"].append(
        {"source": "core", "target": "block0", "label": MARKUP, "width": 8, "path": "scan", "safe": True}
    )
    variant |= {"analog_coverage": 0.71, "analog_coverage_interval": [0.624, 0.783], "analog_sampled": 8}
    variant["analog"][0] |= {"coverage": None, "weighted_coverage": 0.71, "interval": [0.624, 0.783]}
    variant["analog"][0] |= {"universe": 1200, "converters": [each.to_json() for each in converters]}
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return saved(made_up(), tmp_path_factory.mktemp("made_up"))


@pytest.fixture(scope="module")
def seen(path):
    return run_in_browser(render_page(read_report(path)), LOOK)[0]


def test_it_fits_the_schema_and_comes_back_as_it_was(path):
    jsonschema.validate(made_up(), json.loads(SCHEMA.read_text()))
    assert read_report(path).to_json() == made_up()


def test_converters_have_a_table_and_plots(seen):
    dac, adc, dead = (" | ".join(row[1:]) for row in seen["converters"])
    assert dac.startswith("major carries, bits add up within 0.00 LSB")
    assert dac.endswith("| +0.00 | -1.50 | -0.75 to +0.75 | -1.50 to +0.01 | – | no | – | –")
    assert adc.endswith("0.25 LSB | – | – | +0.00 to +1.00 | -1.00 to +1.00 | 127 | yes | 47.3 dB | 7.57")
    assert dead == "all codes" + " | –" * 8
    assert len(seen["plots"]) == 2 and all(
        "INL (LSB)" in each and "DNL (LSB)" in each for each in seen["plots"]
    )


def test_a_crowded_drawing_stays_legible(seen):
    assert len(seen["connections"]) == 41 > len(seen["arrows"]) > 20
    assert (seen["overlaps"], seen["overflows"]) == (0, False) and seen["smallest"] >= 10


def test_users_text_stays_text(seen):
    assert seen["connections"][-1] == ["core", "block0", MARKUP, "8", "scan", "held safe"]
    assert MARKUP in seen["plots"][0] and MARKUP in "".join(seen["arrows"]) and seen["bold"] == 0


def test_a_sampled_coverage_is_shown_with_its_interval(cli, path, seen):
    text = "71 % (62 to 79 %)"
    assert [row[2] for row in seen["comparison"][:2]] == ["✗ 50.00 %", text]
    assert (seen["counts"][-1][2], seen["counts"][-1][-1]) == ("8 of 1200", text)
    printed = cli("report", path).out
    assert text in printed and "from 8 of 1,200 defects" in printed
    assert cli("report", path, "--json").json["variants"][1]["analog_coverage_interval"] == [0.624, 0.783]


def test_a_connection_to_no_part_is_damage(cli, tmp_path):
    data = made_up()
    data["variants"][1]["architecture"]["connections"][2]["target"] = "nowhere"
    run = cli("report", saved(data, tmp_path))
    assert run.status == 2 and "variants[1].architecture.connections[2].target" in run.err
