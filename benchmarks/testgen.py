"""Analog test generation, testability and diagnosis on the examples."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from _common import DFTBENCH, ROOT, data_folder, parser, report, timed

from dftcore.analog import AnalogTest, Job, Measure, MonteCarlo, Sample, Simulator, load_plan
from dftcore.analog.diagnosis import DiagnosisPlan, identify_components
from dftcore.analog.testability import TestabilityPlan, analyse_testability

EXAMPLES = ROOT / "examples" / "analog"
FRESH_GOOD_UNITS = 200
MISSED = []


def expect(condition, target):
    if not condition:
        MISSED.append(target)


def command(*words, keys):
    run = timed(*DFTBENCH, "analog", *words, "--json")
    return {key: run.json[key] for key in keys.split()} | {
        "wall_s": round(run.wall_s, 1),
        "cpu_s": round(run.cpu_s, 1),
    }


def generated(example, out, keys):
    """With the written plan graded by `analog coverage`, and tried on good units that set no limit."""
    figures = command(
        "testgen", EXAMPLES / f"{example}.toml", "--out", out, keys=f"tests defects escapes {keys}"
    )
    graded = command("coverage", out / "tests.toml", "--out", out / "graded", keys="defects")
    expect(graded["defects"] == figures["defects"], f"{example}: analog coverage agrees")
    plan = load_plan(out / "tests.toml")
    if settings := plan.monte_carlo:
        draws = (Sample(settings, settings.samples + n, plan.scope) for n in range(FRESH_GOOD_UNITS))
        with Simulator() as simulator:
            units = simulator.run(plan.load_deck(), [Job(plan.tests, sample=draw) for draw in draws])
        limited = [measure for measure in plan.measures if measure.has_limits]
        passed = sum(
            unit.ok and all(m.min <= unit.values[m.name] <= m.max for m in limited) for unit in units
        )
        expect(passed >= 0.99 * len(units), f"{example}: good units pass")
        figures["fresh_good_units"] = {"tried": len(units), "passed": passed}
    return figures


def kaal(out):
    keys = (
        "own_tests distinct_tests collapsed_tests compression added_tests minimum_within_delta minimum_cover "
        "minimum_is_exact insensitive detected_at_any_impact hosts evaluations_per_search search"
    )
    figures = generated("iv_converter", out, keys)
    expect(figures["wall_s"] < 600, "kaal: under 10 minutes")
    return figures


def lubaszewski(out):
    return generated("thermal_converter", out, "stimuli stimuli_tried")


def multifrequency(out):
    return generated(
        "leapfrog", out, "sensitivities nodes frequencies readings margin candidates minimum_is_exact"
    )


def testability(out):
    """Each circuit read at its output alone, so that test points have something to add."""

    def at_output(plan, net):
        tests = []
        for test in plan.tests:
            if measures := [measure for measure in test.measures if measure.nets == (net,)]:
                tests.append(test.model_copy(update={"measures": measures}))
        return plan.model_copy(update={"tests": tests})

    plans = {
        name: at_output(load_plan(EXAMPLES / f"{name}.toml", TestabilityPlan), "out")
        for name in ("iv_converter", "leapfrog")
    }
    plans["sky130_ota"] = TestabilityPlan(
        deck=data_folder() / "analog" / "decks" / "sky130_ota" / "diff_pair_tb.spice",
        scope=["x1"],
        monte_carlo=MonteCarlo(samples=30),
        tests=[AnalogTest(name="op", analysis="op", measures=[Measure(name="level", spice="v(vout)")])],
    )
    return {name: analyse_testability(plan).agreement for name, plan in plans.items()}


def diagnosis(out):
    figures = {}
    for name in ("iv_converter", "leapfrog"):
        keys = "faults test_nodes acceptance mean_tests validation"
        found = figures[name] = command("diagnose", EXAMPLES / f"{name}.toml", "--neural", keys=keys)
        found["acceptance"], found["test_nodes"] = len(found["acceptance"]), len(found["test_nodes"])
        for method, score in found["validation"].items():
            expect(score["hit_rate"] >= 0.95, f"{name}, {method}: true fault in the group in 95 % of units")
    return figures


def identification(out):
    """Each identifiable component 20 % up and down, in a fresh Monte Carlo unit read by a noisy instrument.

    The error is taken against the component's value in that unit.
    """
    figures, random = {}, np.random.default_rng(0)
    cases = {"leapfrog": ["r1", "r2", "r3", "c1"], "iv_converter": ["x1.rf", "x1.r1", "x1.r2"]}
    for name, components in cases.items():
        plan = load_plan(EXAMPLES / f"{name}.toml", DiagnosisPlan)
        deck, settings, shifts = (
            plan.load_deck(),
            plan.monte_carlo,
            [(c, f) for c in components for f in (0.8, 1.2)],
        )
        units, truth = {}, {}
        with Simulator() as simulator:
            for index, (component, factor) in enumerate(shifts, settings.samples):
                quantity = "resistance" if deck.device(component).kind == "resistor" else "capacitance"
                actual = Measure(name="actual", spice=f"@{component}[{quantity}]")
                tests = [*plan.tests, AnalogTest(name="peek", analysis="op", measures=[actual])]
                job = Job(tests, sample=Sample(settings, index, plan.scope), values={component: f"*{factor}"})
                values, unit = simulator.run(deck, [job])[0].values, f"{component} *{factor}"
                truth[unit] = component, values["actual"] / deck.device(component).value
                noisy = {m: values[m.name] * random.normal(1, settings.instrument) for m in plan.measures}
                units[unit] = {
                    m.name: round(value / m.resolution) * m.resolution for m, value in noisy.items()
                }
            found = identify_components(plan, units, simulator=simulator).units
        errors = {}
        for unit, (component, factor) in truth.items():
            estimate = next(entry.factor for entry in found[unit].estimates if entry.component == component)
            errors[unit] = estimate and round(estimate / factor - 1, 4)
            expect(estimate and abs(errors[unit]) < 0.02, f"{name}, {unit}: identified within 2 %")
        figures[name] = {"errors": errors, "groups": next(iter(found.values())).groups}
    return figures


PARTS = {
    part.__name__: part
    for part in (
        kaal,
        lubaszewski,
        multifrequency,
        testability,
        diagnosis,
        identification,
    )
}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments.add_argument("--keep", type=Path, help="folder in which to leave the plans and plots")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results = {name: PARTS[name]((options.keep or Path(scratch)) / name) for name in options.only}
    report(results | {"missed": MISSED}, options.json)
    sys.exit(bool(MISSED))
