"""A chip that is all digital: its variants, its goals, and the work that a second run is spared."""

import csv
import json
import shutil

import pytest

from dftbench import evaluate
from dftbench.evaluation import deliverables
from dftbench.evaluation.proof import run as proof
from tests.dftbench.helpers import BLOCK, CORE, WITH_CORE, by_name, variant, write_chip

VARIANTS = (
    variant("none") + variant("scan", "chains = 2") + variant("tap", "chains = 1", 'scan_access = "tap"')
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("a digital chip")


@pytest.fixture(scope="module")
def report(folder):
    return evaluate(write_chip(folder, WITH_CORE + VARIANTS), folder / "out")


@pytest.fixture
def copy(report, folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def statuses(folder, name):
    with (folder / "out" / name / "digital_faults.csv").open() as stream:
        return {row["fault"]: row["status"] for row in csv.DictReader(stream)}


def test_a_port_on_no_pin_is_tested_only_through_the_tap(report, folder):
    none, scan, tap = report["variants"]
    assert none["digital_coverage"] < 0.1 < scan["digital_coverage"] < tap["digital_coverage"] == 1
    assert (statuses(folder, "scan")["hidden/0"], statuses(folder, "tap")["hidden/0"]) == (
        "untestable",
        "detected",
    )
    assert "leaves out hidden;" in scan["warnings"][0]
    assert none["digital"]["is_lower_bound"] and not scan["digital"]["is_lower_bound"]


def test_pins_and_time(report):
    none, scan, tap = report["variants"]
    assert (none["pins"], tap["pins"]) == ([], ["tck", "tms", "tdi", "tdo", "trst_n"])
    assert sorted(scan["pins"]) == ["scan_en", "scan_in_0", "scan_in_1", "scan_out_0", "scan_out_1"]
    assert [each["board_coverage"] for each in report["variants"]] == [0, 0, 1]
    # Five flops make chains of three and two, and each pattern takes three shifts and a capture at least.
    assert scan["architecture"]["chains"] in ([3, 2], [2, 3])
    assert 4 * scan["digital"]["patterns"] <= scan["test_time"] * 10e6 <= 5 * scan["digital"]["patterns"] + 50


def test_each_chip_with_hardware_passes_and_fails_with_a_fault(report):
    assert [each["proof"]["passed"] for each in report["variants"]] == [None, True, True]
    for each in report["variants"][1:]:
        assert [trial["steps"][-1]["passed"] for trial in each["proof"]["trials"]] == [True, False]


def test_goals_gate_the_exit_status_and_need_no_new_work(cli, copy):
    for goal, status, recommended in (
        ("0.5", 0, "scan"),
        ("1.0", 0, "tap"),
        ("1.0\nextra_pins = 4", 1, None),
    ):
        (copy / "chip.toml").write_text(f"{WITH_CORE}[goals]\ndigital_coverage = {goal}\n{VARIANTS}")
        run = cli("evaluate", copy / "chip.toml", "--out", copy / "out", "--json")
        assert (run.status, run.json["recommended"], run.json["work"]["computed"]) == (
            status,
            recommended,
            [],
        )


def test_a_new_analog_block_leaves_the_core_alone_and_is_simulated_once_for_all_variants(copy):
    (copy / "chip.toml").write_text(WITH_CORE + BLOCK + VARIANTS)
    work = evaluate(copy / "chip.toml", copy / "out", proof=False)["work"]
    assert work["computed"].count("block") == 1 and "core" not in work["computed"]


def test_a_change_in_an_included_file_is_noticed(tmp_path):
    chip = write_chip(tmp_path, WITH_CORE + variant("scan", "chains = 1"))
    (tmp_path / "core.v").write_text('`include "width.vh"\n' + CORE.replace("[3:0]", "[`TOP:0]"))
    flops = []
    for top in (3, 4):
        (tmp_path / "width.vh").write_text(f"`define TOP {top}\n")
        flops.append(evaluate(chip, tmp_path / "out", proof=False)["variants"][0]["digital"]["flops"])
    assert flops == [5, 6]


def test_stored_work_that_was_tampered_with_is_done_again_with_the_same_result(copy):
    before = json.loads((copy / "out" / "report.json").read_text())
    for entry in (copy / "out" / ".cache").glob("*.stage"):
        entry.write_bytes(entry.read_bytes()[:32] + b"cos\nabort\n(tR.")
    again = evaluate(copy / "chip.toml", copy / "out", workers=1)
    assert again.pop("work")["reused"] == [] and again == before


def test_the_proof_catches_a_broken_chip(cli, copy, monkeypatch):
    generate = deliverables.generate

    def with_a_stuck_tdo(*arguments):
        made = generate(*arguments)
        made.verilog.write_text(made.verilog.read_text().replace("? tdo__pad_out :", "? 1'b1 :"))
        return made

    monkeypatch.setattr(deliverables, "generate", with_a_stuck_tdo)
    run = cli("evaluate", copy / "chip.toml", "--out", copy / "out")
    assert run.status == 1 and "the good chip fails IDCODE" in run.out
    report = json.loads((copy / "out" / "report.json").read_text())
    assert report["recommended"] == "scan" and by_name(report)["tap"]["proof"]["passed"] is False


@pytest.mark.parametrize(("budget", "outcome"), [(400, "passed"), (1, "in part")])
def test_a_core_too_large_for_icarus_gets_fewer_patterns_or_none(cli, tmp_path, monkeypatch, budget, outcome):
    monkeypatch.setattr(proof, "MAX_CELL_CYCLES", budget)
    chip = write_chip(tmp_path, WITH_CORE + variant("tap", "chains = 1", 'scan_access = "tap"'))
    run = cli("evaluate", chip, "--out", tmp_path / "out")
    assert run.status == 0 and run.out.splitlines()[2].endswith(outcome)


def test_a_core_without_flip_flops_needs_no_scan(tmp_path):
    (tmp_path / "gate.bench").write_text("INPUT(a)\nINPUT(b)\nOUTPUT(y)\ny = NAND(a, b)\n")
    report = evaluate(write_chip(tmp_path, '[core]\nsources = "gate.bench"\n'), tmp_path / "out", proof=False)
    assert [each["digital_coverage"] for each in report["variants"]] == [1, 1, 1]
    assert report["recommended"] == "no DFT" and "no flip-flops" in report["variants"][1]["warnings"][0]


def test_a_stored_report_is_shown_again(cli, copy):
    run = cli("report", copy / "out" / "report.json", "--html", copy / "again.html")
    assert run.status == 0 and "Recommended: tap" in run.out
    assert (copy / "again.html").read_text() == (copy / "out" / "report.html").read_text()
    for text, message in (
        ('{"format": 2}', "Upgrade"),
        ('{"format": 1}', "not a report"),
        ("{", "not valid JSON"),
    ):
        (copy / "other.json").write_text(text)
        run = cli("report", copy / "other.json")
        assert run.status == 2 and message in run.err
