"""Files as an earlier release stored them. They are never regenerated."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from dftbench.chip.loading import load_chip
from dftcore.analog import Job, load_plan
from dftcore.analog.simulation.jobs import Compiler
from dftcore.analog.simulation.store import Store


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_a_chip_opens_whole(stored):
    chip = load_chip(stored / "chip.toml")
    assert (chip.table.tester.scan_clock, chip.table.goals.analog_coverage) == (5e6, 0.9)
    assert [[pin.name for pin in chip.abms(variant)] for variant in chip.variants] == [[], ["OUT", "div.tap"]]


def test_a_report_opens_whole(cli, stored):
    report = cli("report", stored / "report.json", "--html", stored / "page.html", "--json").json
    assert report["recommended"] == "1149.4"
    assert [variant["analog_coverage"] for variant in report["variants"]] == [0.5, 1.0]
    assert "PROBE of div.tap" in (stored / "page.html").read_text()


def test_a_report_prints_on_an_ascii_terminal(command, stored, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    run = command("report", stored / "report.json")
    assert run.status == 0 and "Recommended: 1149.4" in run.out


def test_a_plan_runs_on_in_the_folder_of_its_campaign(cli, stored):
    with closing(sqlite3.connect(stored / "results.sqlite")) as database:
        database.executescript((stored / "results.sql").read_text())
        [(key,)] = database.execute("select key from outcomes where label = 'good'")
    run = cli("analog", "coverage", stored / "plan.toml", "--out", stored, "--json")
    assert run.json["defects"] == {"total": 8, "detected": 4, "undetected": 4, "unknown": 0}
    with closing(Store(stored / "results.sqlite")) as store:
        assert store.get(key).values["v_out"] == pytest.approx(1)


def test_a_stored_outcome_answers_for_the_same_job_today(stored):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript((stored / "results.sql").read_text())
        [(key,)] = database.execute("select key from outcomes where label = 'good'")
    plan = load_plan(stored / "plan.toml")
    assert Compiler(plan.load_deck()).task(Job(plan.tests)).key == key.rpartition("/")[2]
