"""Tests on the chip's pins with the core in the loop: a two-bit SAR converter with a 2 V reference."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from dftbench import evaluate
from dftcore.analog.campaign.run import GoodCircuitFails
from tests.dftbench.connected_chips import SAR_ANALOG, SAR_CHIP, block, ladder_volts, verdicts, write_chip
from tests.dftbench.helpers import variant
from tests.guides import blocks

INPUTS = {"first": 0.9, "second": 1.3}
HEAD = '[[sequence]]\nname = "convert"\nclock = "clk"\nperiod = "1 us"\n'
STEPS = """steps = [
  { set = { rst = 1, vin = 0.9 }, cycles = 1 },
  { set = { rst = 0 }, cycles = 4, until = { done = 1 }, read = { first = "word" } },
  { set = { rst = 1, vin = 1.3 }, cycles = 1 },
  { set = { rst = 0 }, cycles = 4, until = { done = 1 }, read = { second = "word" } },
]
"""
LIMITS = """measure = [
  { name = "first", min = 1, max = 1 },
  { name = "rise", expr = "second - first", min = 1, max = 1 },
]
"""
STEPPED = SAR_CHIP + HEAD + STEPS + LIMITS
ONE_RESISTOR = SAR_CHIP + 'defects = { only = ["x1.r0*"] }\n'


def converted(volts, **resistors):
    top = 2 * (volts > ladder_volts(2, 2.0, 1, **resistors))
    return top + (volts > ladder_volts(top + 1, 2.0, 1, **resistors))


def expected(defect):
    path, kind, _ = defect.split(":")
    resistor = {path.partition(".")[2]: 100 if kind == "short" else 1e9}
    return (
        "undetected" if [converted(volts, **resistor) for volts in INPUTS.values()] == [1, 2] else "detected"
    )


def assert_verdicts(folder, count):
    found = {name: row["verdict"] for name, row in verdicts(folder, "front").items()}
    assert found == {name: expected(name) for name in found} and len(found) == count
    return found


def test_the_verdicts_are_those_of_the_closed_form_and_are_proved_and_stored(tmp_path):
    chip = write_chip(tmp_path, STEPPED + variant("none") + variant("scan", "chains = 1"))
    report = evaluate(chip, tmp_path / "out", suggest=False)
    assert {*assert_verdicts(tmp_path / "out" / "none", 8).values()} == {"detected", "undetected"}
    for found in report["variants"]:
        good, *faulty = found["proof"]["trials"]
        assert good["steps"][-1] == {
            "name": "sequence convert",
            "passed": True,
            "detail": "first = 1, rise = 1",
        }
        assert found["proof"]["passed"] and not faulty[-1]["steps"][-1]["passed"]
        assert {each["path"] for each in found["architecture"]["connections"]} == {"a sequence"}
    assert evaluate(chip, tmp_path / "out", suggest=False)["work"]["analog_simulations"] == 0


def test_the_cocotb_test_of_the_manual(tmp_path):
    [script] = blocks("connected-chip.md", "python")
    text = ONE_RESISTOR + HEAD + 'cocotb = "convert.py"\n' + LIMITS + variant("none")
    report = evaluate(write_chip(tmp_path, text, {"convert.py": script}), tmp_path / "out", suggest=False)
    assert "detected" in assert_verdicts(tmp_path / "out" / "none", 2).values()
    assert report["variants"][0]["proof"]["passed"]


def test_a_good_chip_that_fails_its_sequence_is_refused(tmp_path):
    chip = write_chip(tmp_path, STEPPED.replace("vin = 1.3", "vin = 1.6") + variant("none"))
    with pytest.raises(GoodCircuitFails, match=r"chip\.toml:\d+: .*'convert': rise is 2"):
        evaluate(chip, tmp_path / "out")


@pytest.mark.ci
def test_a_level_that_is_not_solid_detects_nothing(tmp_path):
    """With its top resistor open, the comparator's high level falls to 40 % of the supply."""
    weak = "rhigh ideal above 1k\nrweak ideal above 150k\nrload above vss 100k\nbcomp ideal"
    changed = {"front.cir": SAR_ANALOG.replace("bcomp above", weak)}
    text = SAR_CHIP + 'defects = { only = ["x1.rhigh", "x1.rload"] }\n' + HEAD + STEPS + LIMITS
    evaluate(
        write_chip(tmp_path, text + variant("none"), changed), tmp_path / "out", proof=False, suggest=False
    )
    found = {name: row["verdict"] for name, row in verdicts(tmp_path / "out" / "none", "front").items()}
    assert (found["x1.rhigh:open:p"], found["x1.rload:short:p-n"]) == ("undetected", "detected")


@pytest.mark.ci
def test_an_interrupted_campaign_goes_on_where_it_stopped(tmp_path):
    chip, out = write_chip(tmp_path, STEPPED + "confirm = false\n" + variant("none")), tmp_path / "out"
    command = [
        sys.executable,
        "-m",
        "dftbench",
        "evaluate",
        chip,
        "--out",
        out,
        "--no-proof",
        "--workers",
        "1",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        while (
            process.poll() is None
            and sum(log.read_text().count(": done") for log in out.glob("logs/none*")) < 3
        ):
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read() and process.wait() == 130
    assert not (out / "report.json").exists()
    assert 0 < evaluate(chip, out, proof=False)["work"]["analog_simulations"] < 8
    assert_verdicts(out / "none", 8)


@pytest.mark.ci
def test_limits_and_yield_from_monte_carlo(tmp_path):
    text = ONE_RESISTOR + HEAD + STEPS + "monte_carlo = { samples = 4 }\n" + variant("none")
    [found] = evaluate(write_chip(tmp_path, text), tmp_path / "out", proof=False, suggest=False)["variants"]
    assert (found["yield_loss"], found["yield_samples"]) == (0, 4)
    assert_verdicts(tmp_path / "out" / "none", 2)


def adc(folder, *keys):
    table = 'name = "adc"\ninput = "vin"\nsequence = "convert"\nreading = "first"\nbits = 2\nrange = [0, 2]\n'
    once = "".join(STEPS.splitlines(keepends=True)[:3]) + ']\nmeasure = [{ name = "first", min = 1 }]\n'
    text = ONE_RESISTOR + HEAD + once + "confirm = false\n[[converter]]\n" + table + "\n".join(keys)
    bent = {"front.cir": SAR_ANALOG.replace("r1 b1 out 20k", "r1 b1 out 16k")}
    chip = write_chip(folder, text + variant("none"), bent)
    return block(evaluate(chip, folder / "out", proof=False, suggest=False)["variants"][0], "front")


@pytest.mark.ci
def test_an_adcs_linearity_from_a_ramp(tmp_path):
    found = adc(tmp_path, 'method = "all codes"', "hits = 16", "dnl = 0.5")
    one, two, three = (ladder_volts(code, 2.0, 1, r1=16e3) for code in (1, 2, 3))
    [figures], step = found["converters"], (three - one) / 2
    assert (
        figures["dnl_max"] == pytest.approx((two - one) / step - 1, abs=1 / 16) and figures["dnl_max"] > 0.1
    )
    assert (figures["missing_codes"], figures["monotonic"], found["coverage"]) == ([], True, 1)


@pytest.mark.ci
def test_an_adcs_effective_bits_from_a_sine(tmp_path):
    [figures] = adc(tmp_path, 'method = "sine"', "points = 32", "periods = 3", "enob = 1")["converters"]
    angles = 2 * np.pi * 3 * np.arange(32) / 32
    codes = [converted(volts, r1=16e3) for volts in 1 + 0.95 * np.sin(angles)]
    _, [residual], *_ = np.linalg.lstsq(np.column_stack([np.sin(angles), np.cos(angles), np.ones(32)]), codes)
    assert figures["enob"] == pytest.approx(2 - np.log2(np.sqrt(12 * residual / 32)), abs=0.1)
