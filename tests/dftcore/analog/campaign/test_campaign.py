import csv
import json
import math
import random
import statistics
import tomllib

import pytest

from dftcore.analog import (
    AnalogPlan,
    AnalogTest,
    Deck,
    Defect,
    DefectSettings,
    Job,
    Limit,
    Measure,
    MonteCarlo,
    Sample,
    Sampling,
    Simulator,
    Spread,
    derive_limit,
    list_defects,
    load_plan,
    measure_plan,
    plan_to_toml,
    run_campaign,
)
from dftcore.analog.campaign.sampling import draw_until_narrow
from dftcore.analog.ngspice import pool
from dftcore.analog.simulation.jobs import Compiler
from dftcore.analog.variation import wilson_interval
from tests.dftcore.analog.helpers import DIVIDERS, STAGE, analog_test, simulate, write_plan
from tests.guides import blocks

PLAN = """scope = ["x1"]
[[test]]
name = "gain"
analysis = "ac dec 100 1 1meg"
measure = [{ name = "Gain", spice = "find vm(out) at=1k", min = 3, max = "5 V" }]
[[test]]
name = "bias"
analysis = "op"
measure = [{ name = "out", spice = "v(out)", min = 0.001, max = 4.9 }]
"""


def matrix(folder):
    return {row["id"]: row for row in csv.DictReader((folder / "matrix.csv").read_text().splitlines())}


def test_coverage_from_the_command_line(tmp_path, cli):
    tables = '[defects]\nweights = "likelihood"\n[[test]]\nname = "t"\nanalysis = "op"\n'
    plan = write_plan(tmp_path, DIVIDERS, 'scope = "X1"\n' + tables)
    plan.write_text(plan.read_text() + 'measure = [{ name = "a", spice = "v(a)", min = 4, max = 9 }]')
    found = cli("analog", "coverage", plan, "--out", tmp_path, "--json").json
    # The shorts in the lower arm give 4.56 V, and escape.
    assert found["defects"] == {"total": 6, "detected": 4, "undetected": 2, "unknown": 0}
    escaped, whole = 2 * 800 / 750, 2 * 800 / 750 + 2 * 750 / 800 + 0.8 + 1.25
    assert (found["coverage"], found["weighted_coverage"]) == pytest.approx((4 / 6, 1 - escaped / whole))
    assert {kind: group["detected"] for kind, group in found["by_kind"].items()} == {"open": 3, "short": 1}
    assert {name: group["plain"] for name, group in found["by_instance"].items()} == {"x1": 1, "x1.xlow": 0.5}
    assert json.loads((tmp_path / "coverage.json").read_text())["defects"] == found["defects"]
    row = matrix(tmp_path)["x1.xlow.r1:short:p-n"]
    assert (row["verdict"], row["a (limit)"], float(row["a (value)"])) == (
        "undetected",
        "pass",
        pytest.approx(4.56),
    )
    assert "66.66 %" in cli("analog", "coverage", plan, "--out", tmp_path).out
    counts = cli("analog", "defects", plan, "--out", tmp_path, "--json").json["defects"]
    assert counts == {"total": 6, "collapsed": 5, "excluded": 0}
    assert "rdft_1 a in 100" in cli("analog", "defects", plan, "--netlist", "x1.rtop:short:p-n").out


def test_cheap_tests_run_first_and_the_first_failure_ends_a_defect(tmp_path, cli):
    plan = write_plan(tmp_path, STAGE, PLAN)
    cli("analog", "coverage", plan, "--out", tmp_path / "quick")
    cli("analog", "coverage", plan, "--out", tmp_path / "full", "--full-matrix")
    quick, full = matrix(tmp_path / "quick"), matrix(tmp_path / "full")
    assert [row["verdict"] for row in quick.values()] == [row["verdict"] for row in full.values()]
    assert [
        (rows["x1.m1:open:d"]["out (limit)"], rows["x1.m1:open:d"]["Gain (limit)"]) for rows in (quick, full)
    ] == [
        ("fail", ""),
        ("fail", "fail"),
    ]


RAMP = "t\nv1 a 0 pwl(0 0 10m 10)\nr1 a b 1k\nr2 b 0 1k\n"


def test_a_transient_stops_at_a_failed_limit_and_only_then():
    test = analog_test("tran 0.1m 10m", early="find v(b) at=2m", late="find v(b) at=9m")
    # The ramp leaves the second window just after the measure, which must not count.
    windows = [Limit(2, 3), Limit(0.9, 1.001)]
    with Simulator(1) as simulator:
        stopped, passed = simulator.run(
            Deck.parse(RAMP), [Job([test], limits={"early": w}, stop_early=True) for w in windows]
        )
    assert stopped.values == pytest.approx({"early": 1})
    assert passed.values == pytest.approx({"early": 1, "late": 4.5})
    assert stopped.runs["test"].points < passed.runs["test"].points / 2


@pytest.mark.parametrize("analysis", ["tran 10u 1m", "dc v1 0 1 0.1", "ac dec 5 1 1k"])
def test_a_stop_at_the_last_point_leaves_the_next_run_alone(analysis):
    stopping = Job([analog_test("tran 10u 1m", last="find v(b) at=0.99999m")])
    following = Job([analog_test(analysis, top="max v(b)")])
    with Simulator(1) as simulator:
        before, _, after = simulator.run(Deck.parse(RAMP), [following, stopping, following])
    assert after.values == before.values
    assert (after.runs["test"].points, after.runs["test"].retried_with) == (before.runs["test"].points, "")


def test_the_defect_free_circuit_must_pass(tmp_path, cli):
    plan = write_plan(tmp_path, STAGE, PLAN.replace("min = 3", "min = 4.5"))
    measured = cli("analog", "measure", plan, "--json")
    assert (measured.status, measured.json["measurements"]) == (1, pytest.approx({"Gain": 4, "out": 3}))
    covered = cli("analog", "coverage", plan, "--out", tmp_path)
    assert covered.status == 1
    assert "Gain is 4, not 4.5 to 5" in covered.err
    assert not (tmp_path / "coverage.json").exists()


def limited(analysis, spice, **keys):
    return AnalogTest(
        name=analysis, analysis=analysis, measures=[Measure(name=analysis.split()[0], spice=spice, **keys)]
    )


def test_a_failed_run_is_unknown_unless_another_test_detects():
    fight = Defect("fight", "saboteur", lines=("vbad a 0 5",))
    [result] = run_campaign(
        AnalogPlan(tests=[limited("op", "v(b)", max=1)]), Deck.parse(RAMP), [fight]
    ).results
    assert (result.verdict, result.values) == ("unknown", {})
    assert "singular" in result.note

    # This one is a short at the operating point, and cannot be solved from 1 ms on.
    late = Defect("late", "saboteur", lines=("bbad b 0 v=time<1m ? 2 : v(b)+1",))
    tests = [limited("tran 0.1m 10m", "find v(b) at=9m", max=5), limited("op", "v(b)", max=1)]
    for count, verdict in ((1, "unknown"), (2, "detected")):
        result = run_campaign(AnalogPlan(tests=tests[:count]), Deck.parse(RAMP), [late], full_matrix=True)
        assert result.results[0].verdict == verdict
        assert "tran" not in result.results[0].values


def test_a_falsely_converged_point_is_not_taken(examples):
    deck = Deck.load(examples / "analog" / "iv_converter.cir").with_values({"vdd": 1.8, "iin": 0})
    bridge = Defect("bridge", "bridge", nets=("0", "in"), resistance=1e4)

    def currents(options):
        samples = (Sample(MonteCarlo(), index) for index in range(10))
        return [
            simulate(deck.with_options(options), "op", bridge, each, i="supply vdd")["i"] for each in samples
        ]

    exact = currents({"reltol": 1e-8})
    assert currents({}) == pytest.approx(exact, rel=1e-4)
    assert currents({"reltol": 1e-3}) != pytest.approx(exact, rel=0.5)


def test_a_missing_event_fails_unless_the_plan_says_otherwise():
    deck = Deck.parse(RAMP)
    short = list_defects(deck).named("r2:short:p-n")
    for missing, verdict in (("fail", "detected"), ("unknown", "unknown")):
        plan = AnalogPlan(tests=[limited("tran 0.1m 10m", "when v(b)=2", max=5e-3, missing=missing)])
        assert run_campaign(plan, deck, [short]).results[0].verdict == verdict


def test_damping_is_not_used_where_it_would_fail_the_good_circuit():
    tank = Deck.parse("t\nl1 a 0 1m\nc1 a 0 1u\n.ic v(a)=1\n")
    crawl = Defect("crawl", "saboteur", lines=("lfast f 0 1n ic=1", "cfast f 0 1n"))
    plan = AnalogPlan(tests=[limited("tran 5u 2m uic", "pp v(a) from=1.5m", min=1.5)])
    [result] = run_campaign(plan, tank, [crawl]).results
    assert result.verdict != "detected"
    assert "damping" not in result.note


def test_alter_gives_exactly_what_a_fresh_process_gives(tmp_path):
    deck = Deck.parse(
        STAGE.replace("vdd vdd 0 5", "vdd vdd 0 5\nc1 out 0 1n\nvp p 0 pulse(0 1 0 1u)\ncp p out 1n")
    )
    tests = [analog_test("tran 1u 20u", "a", t="avg v(out)"), analog_test("ac lin 1 1k 1k", "b", g="vm(out)")]
    tests.append(analog_test("op", "c", v="v(out)"))
    changes = [{"vdd": 4.0, "x1.rl": 5e3}, {"vdd": 6.0, "x1.rl": 20e3}, {"c1": "*2"}, {}]
    circuits = [Compiler(deck).circuit(tests[0], Job(tests, values=values)) for values in changes]
    assert len({circuit.text for circuit in circuits}) == 1
    with Simulator(1) as simulator:
        altered = simulator.run(deck, [Job(tests, values=values) for values in changes])
        for values, outcome in zip(changes, altered, strict=True):
            [reloaded] = simulator.run(deck.with_values(values), [Job(tests)])
            assert outcome.values == pytest.approx(reloaded.values, rel=1e-12)
        pool.stop_idle()
        assert simulator.run(deck, [Job(tests, values=changes[1])])[0].values == altered[1].values


def test_the_number_of_workers_changes_nothing():
    plan = AnalogPlan(scope=["x1"], monte_carlo=MonteCarlo(samples=10), tests=[limited("op", "v(out)")])
    results = []
    for workers in (1, 3):
        with Simulator(workers) as simulator:
            result = run_campaign(plan, Deck.parse(STAGE), simulator=simulator)
        results.append((result.results, result.baseline.limits))
    assert results[0] == results[1]


NO_SPREAD = dict.fromkeys(("resistor", "threshold", "current_factor"), Spread())


@pytest.mark.parametrize(
    ("settings", "sigma"),
    [
        ({"resistor": Spread(process=0.01)}, 0.02),
        ({"threshold": Spread(mismatch=0.01)}, 0.04),
        ({"current_factor": Spread(process=0.03, mismatch=0.04)}, 0.1),
        ({"supplies": ["vdd"], "supply": 0.01}, 0.05),
        ({"vary": {"x1.m1:w": 0.01}}, 0.02),
    ],
)
def test_monte_carlo_limits_against_sensitivities(settings, sigma):
    settings = MonteCarlo(samples=150, instrument=0, **{**NO_SPREAD, **settings})
    plan = AnalogPlan(scope=["x1"], monte_carlo=settings, tests=[limited("op", "v(out)")])
    limit = measure_plan(plan, Deck.parse(STAGE)).limits["op"]
    assert (limit.high - limit.low) / 10 == pytest.approx(sigma, rel=0.15)
    assert (limit.high + limit.low) / 2 == pytest.approx(3, abs=sigma / 3)


def test_process_moves_devices_together_and_mismatch_apart():
    def ratio(spread):
        return simulate(DIVIDERS, sample=Sample(MonteCarlo(resistor=spread), 0), a="v(a)")["a"]

    assert ratio(Spread(process=0.1)) == pytest.approx(6, rel=1e-12)
    assert abs(ratio(Spread(mismatch=0.1)) - 6) > 1e-3


def test_temperature_and_a_decks_own_statistics():
    deck = "t\n.param on=0\n.param r={1k+on*agauss(0,100,1)}\ni1 0 a 1m\nr1 a 0 {r}\nb1 t 0 v=temper\n"
    settings = MonteCarlo(params={"on": 1}, temperature=(-40, 125), **NO_SPREAD)
    drawn = [simulate(deck, sample=Sample(settings, index % 40), a="v(a)", t="v(t)") for index in range(41)]
    assert drawn[40] == drawn[0]
    assert statistics.stdev(each["a"] for each in drawn) == pytest.approx(0.1, rel=0.3)
    assert -40 <= min(each["t"] for each in drawn) < -10 < 90 < max(each["t"] for each in drawn) <= 125


def test_instrument_error_widens_limits():
    measure = Measure(name="v", spice="v(a)", error=4, resolution=1)
    limit = derive_limit([7, 10, 13, None], measure, MonteCarlo(instrument=0, sigma=2))
    assert (limit.low, limit.high) == pytest.approx((-1, 21))


def test_the_sampled_interval_holds_the_true_coverage():
    assert wilson_interval(200, 400) == pytest.approx((0.4512, 0.5488), abs=1e-4)
    generator = random.Random(1)
    weights = [generator.lognormvariate(0, 1) for _ in range(500)]
    detected = {index: weight > 1 for index, weight in enumerate(weights)}
    truth, held = sum(weight for weight in weights if weight > 1) / sum(weights), 0
    for seed in range(400):
        draws = draw_until_narrow(weights, Sampling(width=0.1, seed=seed), lambda batch: detected)
        low, high = wilson_interval(
            sum(count for index, count in draws.items() if detected[index]), draws.total()
        )
        assert 0.05 < high - low <= 0.1
        held += low <= truth <= high
    assert held / 400 == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / 400))


def test_a_sampled_campaign(tmp_path, cli):
    ladder = "".join(f"ra{n} n{n} n{n + 1} {100 + n}\nrb{n} n{n + 1} 0 {5 + n}k\n" for n in range(40))
    test = '[defects]\nweights = "likelihood"\n[[test]]\nname = "t"\nanalysis = "op"\n'
    test += 'measure = [{ name = "i", spice = "supply v1", tolerance = "2 %" }]'
    plan = write_plan(tmp_path, f"ladder\nv1 n0 0 1\n{ladder}", test)
    sampled = cli("analog", "coverage", plan, "--out", tmp_path, "--width", 0.25, "--json").json
    whole = cli("analog", "coverage", plan, "--out", tmp_path, "--json").json
    low, high = sampled["interval"]
    assert high - low <= 0.25
    assert low < whole["weighted_coverage"] < high
    assert sampled["defects"]["total"] < sampled["universe"] / 2
    assert (sampled["coverage"], whole["interval"]) == (None, None)


def test_a_plan_is_written_as_it_was_read(tmp_path):
    extra = '[defects]\nshort = "4k7"\n'
    extra += '[[defects.mutant]]\nname = "a \\"b\\""\nchange = { "x1.rl" = "*2" }\n[monte_carlo]\n'
    plan = load_plan(write_plan(tmp_path, STAGE, PLAN + 'sources = { vin = "sin(2 1 1k)" }\n' + extra))
    (tmp_path / "below").mkdir()
    (tmp_path / "below" / "copy.toml").write_text(plan_to_toml(plan, tmp_path / "below"))
    copy = load_plan(tmp_path / "below" / "copy.toml")
    assert copy.deck.samefile(plan.deck)
    assert copy.model_copy(update={"deck": plan.deck}) == plan


def test_a_measure_knows_what_it_reads():
    test = analog_test("op", a="v(in, 0) * i(vin)", b="supply vdd", c="a / v(x1.out)")
    assert AnalogPlan(tests=[test]).reads("c") == ({"in", "x1.out"}, {"vin"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["x1"]', '["x11"]', "plan.toml:2: scope: the deck has no instance 'x11'. Did you mean 'x1'?"),
        (
            "v(out)",
            "v(outt)",
            "plan.toml:10: test[2].measure[1]: the deck has no net 'outt'. Did you mean 'out'?",
        ),
        ('"v(out)"', '"gian * 2"', "'gian' is not an earlier measure or a parameter. Did you mean 'gain'?"),
        ("find vm(out) at=1k", "fnd vm(out) at=1k", "'fnd' is not a kind of measure. Did you mean 'find'?"),
        ("find vm(out) at=1k", "vm(out)", "'Gain' is a whole waveform"),
        ("ac dec 100 1 1meg", "ac dec 100 1", "plan.toml:5: test[1].analysis: cannot read 'ac dec 100 1'"),
        ('"op"', '"dc vx 0 1 1"', "test[2].analysis: the deck has no element 'vx'"),
        ("min = 3", "min = 30", "min is above max"),
        ('name = "out"', 'name = "GAIN"', "two measures are named"),
        (
            "scope",
            'options = { methd = "gear" }\nscope',
            "'methd' is not a solver option. Did you mean 'method'?",
        ),
    ],
)
def test_mistakes_in_a_plan(tmp_path, cli, old, new, message):
    result = cli(
        "analog", "coverage", write_plan(tmp_path, STAGE, PLAN.replace(old, new)), "--out", tmp_path / "out"
    )
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "out").exists()


def test_a_deck_that_ngspice_refuses_gives_its_reason(tmp_path, cli):
    result = cli("analog", "measure", write_plan(tmp_path, STAGE + "r9 in 0 1k colour=3\n", PLAN))
    assert result.status == 2
    assert "unknown parameter (colour)" in result.err
    assert cli("analog", "measure", write_plan(tmp_path, STAGE, PLAN)).status == 0


def test_the_manuals_snippets(tmp_path):
    plan, library = blocks("analog.md", "toml")
    (tmp_path / "top.cir").write_text(STAGE)
    (tmp_path / "plan.toml").write_text(plan)
    assert load_plan(tmp_path / "plan.toml").reads("drift") == ({"bg"}, set())
    deck = Deck.parse(STAGE.replace("rl ", "rheat ") + ".param gap=1\n")
    assert len(list_defects(deck, DefectSettings(kinds=[], **tomllib.loads(library))).defects) == 3
    exec(blocks("analog.md", "python")[0], {})
