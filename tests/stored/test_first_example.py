"""The example of format 1, whose blocks and core are not connected, evaluated once."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from boundary_scan import bsdl
from tests.dftbench.browser import run_in_browser
from tests.dftbench.helpers import by_name

EVERYTHING = "scan, 1149.4, oscillation BIST"


@pytest.fixture(scope="module")
def folder(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder")
    chip = shutil.copytree(Path(__file__).parent / "format-1" / "sensor", folder / "sensor") / "chip.toml"
    outcome = command("evaluate", chip, "--out", folder / "results")
    assert outcome.status == 0, outcome.err
    (folder / "printed.txt").write_text(outcome.out)
    return folder


@pytest.fixture(scope="module")
def report(folder):
    return json.loads((folder / "results" / "report.json").read_text())


def test_the_summary_compares_the_variants(folder, report):
    printed = (folder / "printed.txt").read_text()
    assert len(report["variants"]) >= 4 and all(each["name"] in printed for each in report["variants"])
    assert f"Recommended: {report['recommended']}" in printed and "Not detected by" in printed
    assert report["variants"][0]["digital"]["cells"] >= 1000
    assert not by_name(report)[report["recommended"]]["missed_goals"]


def test_one_sequence_passes_on_the_good_chip_and_fails_with_a_defect(report):
    good, with_defect, with_fault = by_name(report)[EVERYTHING]["proof"]["trials"]
    steps = [
        "IDCODE",
        "self-check SVF",
        "scan through the pins",
        "oscillation BIST of filter",
        "PROBE of vref",
    ]
    assert [(step["name"], step["passed"]) for step in good["steps"]] == [(name, True) for name in steps]
    assert [step["passed"] for step in with_defect["steps"]] == [True, True, True, False]
    assert [step["passed"] for step in with_fault["steps"]] == [True, True, False]
    assert [each["proof"]["passed"] for each in report["variants"]] == [None, True, True, True, True]


def test_the_shifted_count_is_the_filters_own_frequency(report):
    variant = by_name(report)[EVERYTHING]
    count = int(re.search(r"count = (\d+)", variant["proof"]["trials"][0]["steps"][3]["detail"])[1])
    bist = variant["analog"][0]["bist"]
    natural = 1 / (6.28319 * (200e3 * 100e3 * 47e-12 * 11e-12) ** 0.5)
    assert count * bist["clock"] / bist["controls"]["gate"] == pytest.approx(natural, rel=0.15)


def test_access_to_the_filters_output_adds_coverage(report):
    variants = by_name(report)
    blind = variants["no DFT"]["analog_coverage"]
    assert variants["scan"]["analog_coverage"] == blind
    assert min(variants[name]["analog_coverage"] for name in ("scan, 1149.4", EVERYTHING)) > blind


def test_it_detects_the_defects_that_it_did_in_format_1(report):
    detected = [sum(block["defects"]["detected"] for block in each["analog"]) for each in report["variants"]]
    assert detected == [95, 95, 95, 105, 105] and report["recommended"] == "scan, 1149.4"


def test_its_test_logic_is_tested(report):
    assert [each["dft"]["logic"]["coverage"] >= 0.95 for each in report["variants"][2:]] == [True] * 3


def test_the_files_are_there_and_the_exported_bench_runs_in_plain_ngspice(folder, report):
    variant = by_name(report)[EVERYTHING]
    files = {path.name: path for path in (folder / "results" / name for name in variant["files"])}
    assert {".v", ".bsd", ".svf", ".stil"} <= {path.suffix for path in files.values() if path.stat().st_size}
    assert "BIST_FILTER" in bsdl.load(files["sensor.bsd"]).opcodes
    deck = files["filter_bench.cir"].read_text().replace(".end\n", ".op\n.end\n")
    printed = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True).stdout
    level = next(each["after"] for each in variant["analog"][0]["shifts"] if each["measure"] == "level")
    assert float(re.search(r"^\s*out\s+(\S+)", printed, re.MULTILINE)[1]) == pytest.approx(level, abs=1e-4)


def test_generate_takes_the_last_variant(cli, folder, tmp_path):
    made = cli("generate", folder / "sensor" / "chip.toml", "--out", tmp_path, "--json").json
    assert (made["idcode"], made["ir_length"]) == ("0x15e45001", 4)
    evaluated = folder / "results" / "scan-1149.4-oscillation-bist"
    assert all(
        (tmp_path / name).read_text() == (evaluated / name).read_text() for name in ("sensor.v", "sensor.bsd")
    )


LOOK = """
const table = document.querySelector("#escapes details[open] table");
const column = (index) => [...table.tBodies[0].rows].map((row) => row.cells[index].textContent);
const sorted = [1, 1, 4].map((index) => (table.tHead.rows[0].cells[index].click(), column(index)));
const isDrawn = (svg) => svg.getBBox().width > 200;
const drawn = (selector) => [...document.querySelectorAll(selector + " svg")].filter(isDrawn).length;
for (const each of document.querySelectorAll("details")) each.open = true;
return {
  order: [...document.querySelectorAll("#recommendation, section")].map((each) => each.id),
  recommended: document.querySelector("#comparison .recommended td").textContent,
  sorted,
  drawings: ["#comparison", "#coverage", "#architecture", ".distributions", ".waveforms"].map(drawn),
  overflows: document.documentElement.scrollWidth > innerWidth,
};
"""


def test_the_page_in_a_browser(folder, report):
    page = (folder / "results" / "report.html").read_text()
    seen, requests = run_in_browser(page, LOOK)
    assert requests == ["/"] and not re.search(r"""(src|href)=["'](?!#)|@import|url\((?!#)""", page)
    assert seen["order"] == [
        "recommendation",
        "comparison",
        "coverage",
        "escapes",
        "architecture",
        "analog",
        "proof",
        "assumptions",
    ]
    assert (seen["recommended"], seen["overflows"]) == (report["recommended"], False)
    assert seen["drawings"] == [1, 1, len(report["variants"]), 1, 2]
    rising, falling, weights = seen["sorted"]
    assert rising == falling[::-1] != falling
    assert [float(each or 0) for each in weights] == sorted(float(each or 0) for each in weights)
