import numpy as np
import pytest

from dftcore.analog import Job, Simulator
from dftcore.analog.diagnosis import DiagnosisPlan, identify_components
from dftcore.analog.diagnosis.identify import identify
from tests.dftcore.analog.testgen.helpers import example_plan, plain_ngspice, write_plan


def shifted_unit(plan, values):
    with Simulator(1) as simulator:
        return simulator.run(plan.load_deck(), [Job(plan.tests, values=values)])[0].values


def factors(estimates):
    return {estimate.component: estimate.factor for estimate in estimates if estimate.factor}


def test_groups_of_a_model_with_known_structure():
    def readings(x):
        a, b, c, d, e, _ = x.T
        return np.stack([a, a * b, c / d, d * e], axis=1)

    truth = np.array([[1.2, 0.9, 1, 1, 1, 1]])
    found = identify(lambda x: (readings(x) - readings(truth)) / 1e-3, "abcdef", np.full(6, 0.01))
    assert factors(found.estimates) == pytest.approx({"a": 1.2, "b": 0.9}, rel=1e-3)
    assert found.groups == (("c", "d", "e"), ("f",))
    assert (found.fits, found.within_tolerance, found.suspects) == (True, False, ())


def test_leapfrog(examples):
    plan = example_plan(examples, "leapfrog", DiagnosisPlan, monte_carlo={"samples": 2})
    units = {"c1": shifted_unit(plan, {"c1": "*1.2"}), "r8": shifted_unit(plan, {"r8": "*0.8"})}
    found = identify_components(plan, units).units
    assert factors(found["c1"].estimates) == pytest.approx({"r1": 1, "r2": 1, "r3": 1, "c1": 1.2}, rel=0.02)
    # Scaling all the impedances around one opamp changes no voltage.
    stages = (("r4", "r5", "c2"), ("r6", "r7"), ("r8", "r9", "c3"), ("r10", "r11", "c4"), ("r12", "r13"))
    assert found["c1"].groups == stages
    assert factors(found["r8"].suspects) == pytest.approx({"r8": 0.8}, rel=0.02)


def test_nonlinear_converter(examples):
    settings = {"components": ["x1.rf", "x1.r1", "x1.r2"]}
    plan = example_plan(
        examples, "iv_converter", DiagnosisPlan, monte_carlo={"samples": 20}, diagnosis=settings
    )
    readings = shifted_unit(plan, {"x1.rf": "*1.2"})
    # Only at the low supply does the reference divider's current stand out from the transistors'.
    powered = {name: value for name, value in readings.items() if "start" not in name}
    found = identify_components(plan, {"all": readings, "powered": powered}).units
    assert factors(found["all"].estimates) == pytest.approx({"x1.rf": 1.2, "x1.r1": 1, "x1.r2": 1}, rel=0.02)
    assert factors(found["powered"].estimates) == pytest.approx({"x1.rf": 1.2}, rel=0.02)
    assert (found["all"].groups, found["powered"].groups) == ((), (("x1.r1", "x1.r2"),))


def test_a_transistors_width_from_plain_ngspice_readings(cli, tmp_path):
    deck = """.model n nmos level=1 vto=1 kp=100u lambda=0.02
Vdd vdd 0 5
Vin in 0 2
M1 out in 0 0 n w=10u l=10u
R1 vdd out 20k"""
    plan = """monte_carlo = { samples = 2, scale = 0 }
diagnosis.components = ["M1:w", "R1"]
[[test]]
name = "low"
analysis = "op"
measure = [{ name = "v_low", spice = "v(out)" }, { name = "i_low", spice = "supply vdd" }]
[[test]]
name = "high"
analysis = "op"
sources = { Vin = "dc 4" }
measure = [{ name = "v_high", spice = "v(out)" }]"""
    commands = "op\nprint v(out)\nprint -i(vdd)\nalter vin = 4\nop\nprint v(out)"
    wide, good = (
        np.real(plain_ngspice(tmp_path, "title\n" + deck.replace("w=10u", w), commands))
        for w in ("w=12u", "w=10u")
    )
    rows = {"wide": wide, "good": good, "broken": good * [1, 1, 3]}
    lines = [",".join(map(str, [name, *values])) for name, values in rows.items()]
    (tmp_path / "units.csv").write_text("\n".join(["unit,v_low,i_low,v_high", *lines]))
    arguments = ("--identify", "--unit", tmp_path / "units.csv", "--out", tmp_path / "out", "--json")
    outcome = cli("analog", "diagnose", write_plan(tmp_path, deck, plan), *arguments)
    units = outcome.json["units"]
    width, resistor = units["wide"]["estimates"]
    assert (width["factor"], resistor["value"]) == pytest.approx((1.2, 20e3), rel=0.002)
    assert [unit["within_tolerance"] for unit in units.values()] == [False, True, False]
    assert (outcome.status, units["broken"]["fits"], units["broken"]["estimates"][0]["factor"]) == (
        1,
        False,
        None,
    )
    assert (tmp_path / "out" / "components.svg").is_file()
