"""Circuits that others designed. `benchmarks/analog_bist.py` runs their whole defect lists."""

import pytest

from tests.bist.analog.helpers import ROOT, caught_by, evaluated, scheme_of

pytestmark = pytest.mark.usefixtures("data")
PLANS = ROOT / "benchmarks" / "bist_plans"
BRIEF = {"periods": 12, "amplitude": False, "supply_current": False}


def test_the_leapfrog_filter_oscillates_near_its_corner():
    result = evaluated(scheme_of(PLANS / "leapfrog-oscillation.toml", options=BRIEF), "c2:short:p-n")
    assert result.test.rails == (-15, 15)
    assert result.test.setup.values["frequency"] == pytest.approx(1349, rel=0.2)
    assert (result.coverage.detected, result.good_chips.failed) == (1, 0)


def test_the_sky130_opamp_oscillates():
    result = evaluated(scheme_of(PLANS / "sky130-oscillation.toml", options=BRIEF), "x1.xm6:open:d")
    assert result.test.setup.values["unity_gain_frequency"] == pytest.approx(54.3e6, rel=0.05)
    assert (result.coverage.detected, result.good_chips.failed) == (1, 0)


@pytest.mark.parametrize(
    ("circuit", "defect"), [("leapfrog", "x3.m7:short:d-s"), ("sky130", "x1.xm7:open:d")]
)
def test_the_current_sensor_sees_a_defect_in_an_output_stage(circuit, defect):
    result = evaluated(scheme_of(PLANS / f"{circuit}-current-sensor.toml"), defect)
    assert "quiescent" in caught_by(result)[defect]
    assert result.normal.supply_drop == pytest.approx(
        0.02 * (result.test.rails[1] - result.test.rails[0]), rel=0.15
    )
    assert result.good_chips.failed == 0
