"""The example chip, evaluated once by the commands of the guide."""

import contextlib
import json
from pathlib import Path

import pytest

from dftbench.chip.loading import load_chip
from tests.dftbench.connected_chips import block, measures
from tests.dftbench.helpers import by_name
from tests.guides import blocks, run_commands

EVERYTHING = "scan, 1149.4, oscillation BIST"


@pytest.fixture(scope="module")
def folder(command, tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("a folder")):
        Path("printed.txt").write_text(run_commands(command, "evaluate.md"))
        return Path.cwd()


@pytest.fixture(scope="module")
def report(folder):
    return json.loads((folder / "results" / "report.json").read_text())


def test_the_manual_quotes_the_example_and_its_loop_closes_through_the_core(examples):
    path = examples / "sensor" / "chip.toml"
    for snippet in (blocks("evaluate.md", "toml")[0], *blocks("connected-chip.md", "toml")):
        assert snippet in path.read_text()
    connections = load_chip(path).connections
    assert len(connections.outputs) == 4 and connections.captures == ["above"]


@pytest.mark.ci
def test_every_variant_converts_and_is_proved(folder, report):
    assert f"Recommended: {report['recommended']}" in (folder / "printed.txt").read_text()
    for variant in report["variants"]:
        words = {
            name: each["value"]
            for part in variant["analog"]
            for name, each in measures(variant, part["name"]).items()
        }
        assert (words["upper"], words["lower"]) == tuple(
            int((3.3 - volts) / 3.3 * 16) for volts in (1.13, 2.17)
        )
        good, *faulty = variant["proof"]["trials"]
        assert (
            variant["proof"]["passed"]
            and faulty
            and "sequence convert" in [each["name"] for each in good["steps"]]
        )


@pytest.mark.ci
def test_a_test_point_gives_the_dacs_linearity(report):
    variants = by_name(report)
    [figures] = block(variants[EVERYTHING], "dac")["converters"]
    assert figures["monotonic"] and 0 < figures["dnl_max"] - figures["dnl_min"] < 0.1
    assert not block(variants["scan"], "dac")["converters"]


@pytest.mark.ci
def test_its_test_logic_is_tested(report):
    assert [each["dft"]["logic"]["coverage"] >= 0.95 for each in report["variants"][2:]] == [True] * 2


@pytest.mark.ci
def test_the_top_level_has_the_blocks_and_their_dft(folder):
    top = (folder / "results" / "scan-1149.4-oscillation-bist" / "sensor_top.v").read_text()
    for instance in (
        "lowpass filter",
        "ladder dac",
        "dft_abm vref_abm",
        "dft_tbic tbic",
        "bist_filter_circuitry",
    ):
        assert f"  {instance} " in top


@pytest.mark.ci
def test_the_guides_snippets(folder, report, monkeypatch):
    monkeypatch.chdir(folder)
    assert list(load_chip("mine/chip.toml").blocks) == ["reference"]
    names = {}
    exec(blocks("evaluate.md", "python")[0], names)
    assert names["report"].pop("work")["computed"] == [] and names["report"] == report
