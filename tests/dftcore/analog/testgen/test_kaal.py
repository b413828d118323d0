import math
from xml.etree import ElementTree

import pytest

from dftcore.analog import Defect, Simulator, load_plan
from dftcore.analog.study import Study
from dftcore.analog.testgen import GenerationPlan
from dftcore.analog.testgen.search.collapse import collapse
from dftcore.analog.testgen.search.configurations import load_configurations
from dftcore.analog.testgen.search.impact import critical_level, weakened
from dftcore.analog.testgen.search.kaal import find_best_tests, minimise
from dftcore.analog.testgen.search.sensitivity import SensitivityModel
from dftcore.progress import silent
from dftcore.tables import read_table
from tests.dftcore.analog.testgen.helpers import example_plan, write_plan

DIVIDER = "V1 in 0 1\nR1 in out 1k\nR2 out 0 1k"
LEVEL = """
[defects]
kinds = ["bridge"]
bridge = "1k"
[testgen]
parameters.level = { min = 0, max = 4 }
[[testgen.configuration]]
name = "dc"
analysis = "op"
sources = { V1 = "dc {level}" }
measure = [{ name = "v", spice = "v(out)", tolerance = 0.05, resolution = "10m" }]
"""

# Three low-pass sections side by side. The phase of each is most sensitive at its own corner.
SECTIONS = """V1 in 0 ac 1
R1 in a 1k
C1 a 0 159.155n
R2 in b 1k
C2 b 0 140n
R3 in c 1k
C3 c 0 1.59155n
"""
PHASES = """
scope = ["C*"]
[defects]
kinds = ["parametric"]
shifts = [0.5]
[monte_carlo]
samples = 2
scale = 0
instrument = 0
[testgen]
parameters.f = { min = 70, max = "2meg", scale = "log" }
[[testgen.configuration]]
name = "phase"
analysis = "ac lin 1 {f} {f}"
measure = [
  { name = "a", spice = "vp(a)", resolution = 0.01 },
  { name = "b", spice = "vp(b)", resolution = 0.01 },
  { name = "lag", spice = "vp(c)", check = false },
  { name = "c", expr = "-lag", resolution = 0.01 },
]
"""


def searched(plan):
    with Simulator(1) as simulator:
        study = Study.of(plan, None, simulator, silent)
        bench = SensitivityModel.of(study, plan.testgen)
        yield bench, find_best_tests(bench, study.defects)


@pytest.fixture(scope="module")
def sections(tmp_path_factory):
    yield from searched(
        load_plan(write_plan(tmp_path_factory.mktemp("rc"), SECTIONS, PHASES), GenerationPlan)
    )


def test_critical_impact_of_a_divider(tmp_path):
    for _, best_tests in searched(load_plan(write_plan(tmp_path, DIVIDER, LEVEL), GenerationPlan)):
        across_source, *others = best_tests
        assert (across_source.defect.id, across_source.point) == ("bridge:0~in", None)
        # At 4 V the box is 0.11 V, and a bridge R moves the output by 2 V * 500 / (500 + R).
        for best in others:
            assert best.point.values == {"level": 4}
            assert best.critical.resistance == pytest.approx(500 * (2 / 0.11 - 1), rel=0.025)
            assert best.sensitivity == pytest.approx(0, abs=0.025)


def test_brent_finds_each_corner(sections):
    _, best_tests = sections
    for best, corner in zip(best_tests, (1e3, 1137, 1e5), strict=True):
        assert best.point.values["f"] == pytest.approx(corner, rel=0.07)
        # The phase moves by half of the logarithmic shift, and the box is 0.01.
        assert math.log(1.5) / 10**best.level == pytest.approx(0.02, rel=0.03)


@pytest.mark.parametrize(("delta", "sizes"), [(0, [1, 1, 1]), (0.02, [1, 2]), (0.95, [3])])
def test_collapsing_follows_delta(sections, delta, sizes):
    bench, best_tests = sections
    groups = collapse(bench, best_tests, delta)
    assert sorted(map(len, groups.values())) == sizes
    for point, members in groups.items():
        for best in members:
            ratio = point.values["f"] / best.point.values["f"]
            assert 2 / (ratio + 1 / ratio) >= 1 - delta - 0.005


def test_powell_finds_an_optimum_between_the_grid_points(examples):
    plan = example_plan(examples, "iv_converter", GenerationPlan)
    configuration = load_configurations(plan.testgen, examples)[2]

    def ask(probes):
        offsets = [(point.steps[0] - 85, point.steps[1] - 171) for point, _ in probes]
        return [1 - 1 / (1 + (x * x + x * y + y * y) / 900) for x, y in offsets]

    point, evaluations = minimise(configuration, None, ask)
    assert point.steps == pytest.approx((85, 171), abs=2)
    assert evaluations < 130


def test_a_defect_too_weak_to_see_is_made_stronger():
    bridge = Defect("b", "bridge", nets=("a", "b"), resistance=1e4)
    level = critical_level(lambda version: 1 - 200 / version.resistance, bridge)
    assert weakened(bridge, level).resistance == pytest.approx(200, rel=0.025)
    assert critical_level(lambda version: 1, bridge) is None
    assert critical_level(lambda version: -1, bridge) == 7
    gap = Defect("o", "open", "r1", ("p",), resistance=1e9)
    level = critical_level(lambda version: 1 - version.resistance / 50, gap)
    assert weakened(gap, level).resistance == pytest.approx(50, rel=0.025)


def test_the_example_has_the_papers_faults_and_shares_runs(examples):
    plan = example_plan(examples, "iv_converter", GenerationPlan, monte_carlo={"samples": 6})
    with Simulator(1) as simulator:
        study = Study.of(plan, None, simulator, silent)
        kinds = [defect.kind for defect in study.defects]
        assert (kinds.count("bridge"), kinds.count("pinhole")) == (45, 10)
        bench = SensitivityModel.of(study, plan.testgen)
        assert [len(configuration.ranges) for configuration in bench.configurations] == [1, 1, 2, 2, 2]
        points = [
            configuration.nearest([200] * len(configuration.ranges)) for configuration in bench.configurations
        ]
        by_id = {defect.id: defect for defect in study.defects}
        matrix = bench.matrix(points, [by_id["bridge:in~out"], by_id["bridge:0~vdd"]])
    assert (matrix < 0).tolist() == [[True, False, False, True, True], [False, True, False, False, False]]
    assert vars(bench.count) == {"evaluations": 10, "faulty": 6, "nominal": 3, "monte_carlo": 18}
    # 1.5 V + 31.25 uA * 60 kohm, and no distortion to speak of.
    assert bench.nominal(points[0]) == pytest.approx([3.375], abs=1e-3)
    assert bench.nominal(points[2]) < 1e-3


def test_the_command_writes_plans_that_coverage_runs(cli, tmp_path):
    folder = tmp_path / "my chip"
    folder.mkdir()
    plan = write_plan(folder, SECTIONS, PHASES)
    found = cli("analog", "testgen", plan, "--out", folder / "out", "--json").json
    assert (found["own_tests"], found["collapsed_tests"], found["tests"]) == (3, 2, 2)
    assert (found["minimum_within_delta"], found["minimum_cover"]) == (2, 2)
    for name in ("tests.toml", "tests-minimum.toml"):
        graded = cli("analog", "coverage", folder / "out" / name, "--out", tmp_path / name, "--json").json
        assert (
            graded["defects"]
            == found["defects"]
            == {"total": 3, "detected": 3, "undetected": 0, "unknown": 0}
        )
    assert len(read_table(folder / "out" / "faults.csv").rows) == 3
    for name in ("optima.svg", "sensitivity-1.svg"):
        assert "phase" in "".join(ElementTree.parse(folder / "out" / name).getroot().itertext())


def test_a_waveform_is_held_to_its_largest_deviation(cli, tmp_path):
    plan = """scope = ["C1"]
defects = { kinds = ["parametric"], shifts = [0.5, 0.01] }
monte_carlo = { samples = 2, scale = 0, instrument = 0 }
[testgen]
method = "lubaszewski"
depth = 1
parameters.height = { min = 0, max = 2 }
[[testgen.configuration]]
name = "step"
analysis = "tran 10u 3m"
sources = { V1 = "pwl(0 0 1n {height})" }
waveform = { signal = "v(out)", stop = "3m", samples = 3, resolution = "20m" }"""
    plan = write_plan(tmp_path, "V1 in 0 0\nR1 in out 1k\nC1 out 0 1u", plan)
    found = cli("analog", "testgen", plan, "--out", tmp_path / "out", "--json").json
    assert (found["escapes"], found["warnings"]) == (["c1:parametric:+1%"], [])
    limits = [bound for measure in load_plan(found["plan"]).measures for bound in (measure.min, measure.max)]
    assert limits == pytest.approx(
        [1 - math.exp(-t) + side for t in (1, 2, 3) for side in (-0.02, 0.02)], abs=1e-3
    )


def test_no_plan_when_nothing_is_detected(cli, tmp_path):
    plan = write_plan(tmp_path, DIVIDER, LEVEL.replace("v(out)", "v(in)"))
    outcome = cli("analog", "testgen", plan, "--out", tmp_path / "out", "--json")
    assert (outcome.status, outcome.json["plan"], len(outcome.json["insensitive"])) == (1, None, 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dc {level}", "dc {levle}", "Did you mean 'level'?"),
        ("dc {level}", "dc {1 / level}", "has no value"),
        ("dc {level}", "dc 1", "0 parameters"),
        ("v(out)", "v(outt)", "Did you mean 'out'?"),
        ("V1 =", "V2 =", "Did you mean 'v1'?"),
        ("tolerance = 0.05", "max = 1", "no fixed limit"),
        ("tolerance", "tolerence", "Did you mean 'tolerance'?"),
        ("max = 4", "max = -4", "min must be below max"),
        ("[testgen]", '[testgen]\ngraphs = ["bridge:in"]', "no defect 'bridge:in'"),
        ("[testgen]", '[testgen]\nmethod = "multifrequency"', "AC amplitude"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, old, new, message):
    outcome = cli(
        "analog", "testgen", write_plan(tmp_path, DIVIDER, LEVEL.replace(old, new)), "--out", tmp_path
    )
    assert outcome.status == 2
    assert message in outcome.err
    assert "plan.toml:" in outcome.err
