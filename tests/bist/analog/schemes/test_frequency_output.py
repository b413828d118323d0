import pytest

from bist.analog.lab import Lab
from dftcore.analog import Simulator
from dftcore.errors import InputError
from tests.bist.analog.helpers import assert_hardware_agrees, evaluated, scheme_of, written

PLAN = """
scheme = "frequency-output"
subcircuit = "source"
ports = { output = "out", supply = "vdd", ground = "vss" }
bias = { vdd = 1.8, out = 0.9 }
"""


@pytest.fixture(scope="module")
def result():
    scheme = scheme_of("frequency-output", options={"periods": 12, "temperatures": [-40, 27, 125]})
    return evaluated(scheme, "xdut.mp3:open:d", "xdut.rs:open:p", "xdut.mn2:open:g")


def searched(scheme):
    with Simulator() as simulator:
        return scheme.search(Lab(scheme, simulator)).values


def test_the_frequency_is_the_current_over_twice_the_charge(result):
    values = result.test.setup.values
    assert values["current"] == pytest.approx(0.02587 * 2.0794 / 12e3, rel=0.1)
    assert values["frequency"] == pytest.approx(values["current"] / (2 * 10e-12 * 0.3 * 3.3), rel=0.05)


def test_the_calibration_follows_absolute_temperature(result):
    figures = result.figures
    cold, room, hot = figures["calibration"]
    assert cold["count"] < room["count"] < hot["count"]
    assert hot["frequency"] / cold["frequency"] == pytest.approx(398.15 / 233.15, rel=0.05)
    assert figures["relative_sensitivity_per_k"] == pytest.approx(1 / 300.15, rel=0.1)
    line = cold["frequency"] + (hot["frequency"] - cold["frequency"]) * 67 / 165
    bow = abs(room["frequency"] - line) / figures["sensitivity_hz_per_k"]
    assert bow / 2 < figures["nonlinearity_k"] < bow


def test_the_converter_is_made_of_transistors(result):
    assert sum(part.startswith("m") for part in result.test.netlist.parts) >= 15


def test_the_hardware_gives_the_same_verdicts_and_count(result):
    good, dead, _ = assert_hardware_agrees(result)
    assert good.fields["count"] == pytest.approx(result.figures["calibration"][1]["count"], abs=1)
    assert dead.fields["count"] == 0


def test_a_block_that_sinks_its_current_works_at_a_low_supply(tmp_path):
    values = searched(
        written(tmp_path, ".subckt source out vdd vss\nI1 out vss 1u\nR1 out vdd 1g\n.ends\n", PLAN)
    )
    assert values["frequency"] == pytest.approx(1e-6 / (2 * 10e-12 * 0.3 * 1.8), rel=0.1)


def test_an_output_without_current_is_refused(tmp_path):
    with pytest.raises(InputError, match="no current flows"):
        searched(written(tmp_path, ".subckt source out vdd vss\nC1 out vss 1p\nR1 vdd vss 1k\n.ends\n", PLAN))
