import pytest

from dftcore.analog import ProbeSettings, load_plan, rank_test_points, run_campaign
from dftcore.analog.test_points import ProbePlan
from dftcore.errors import InputError

# The output hardly depends on the two dividers, of which the second has a high impedance.
DECK = """dividers
V1 in 0 1
R1 in low 1k
R2 low 0 1k
R3 in high 1g
R4 high 0 1g
R5 in out 1k
R6 out 0 1k
.end
"""
PLAN = """deck = "deck.cir"
[monte_carlo]
samples = 20
[defects]
kinds = []
weights = "uniform"
mutant = [
  { name = "r1", change = { r1 = "*2" } },
  { name = "r3", change = { r3 = "*2" } },
  { name = "r4", change = { r4 = "*2" } },
  { name = "r2 slightly", change = { r2 = "*1.01" } },
  { name = "r5", change = { r5 = "*2" } },
]
[[test]]
name = "dc"
analysis = "op"
measure = [{ name = "out", spice = "v(out)" }]
"""


@pytest.fixture
def dividers(tmp_path):
    (tmp_path / "deck.cir").write_text(DECK)
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


def test_nodes_are_ranked_by_the_escapes_they_show(dividers):
    ranking = rank_test_points(load_plan(dividers))
    assert [(node.node, node.detected, node.gain) for node in ranking.nodes] == [
        ("high", ("r3", "r4"), 0.4),
        ("low", ("r1",), 0.2),
    ]
    assert ranking.coverage.plain == 0.2 and [node.node for node in ranking.sequence] == ["high", "low"]


def test_a_real_probe_cannot_read_a_node_of_high_impedance(dividers):
    ranking = rank_test_points(load_plan(dividers), settings=ProbeSettings(resistance="1meg"))
    assert [node.node for node in ranking.sequence] == ["low"]


def test_a_coarse_instrument_gains_nothing(dividers):
    assert rank_test_points(load_plan(dividers), settings=ProbeSettings(error=0.1)).sequence == ()


def test_command(cli, dividers):
    assert cli("analog", "testpoints", dividers, "--json").json["best"] == "high"
    assert "Add low (+1)." in cli("analog", "testpoints", dividers, "--exclude", "h*").out
    run = cli("analog", "testpoints", dividers, "--node", "hihg")
    assert run.status == 2 and "'high'" in run.err


def test_nothing_left_to_try_is_an_error(dividers):
    with pytest.raises(InputError, match="no node is left"):
        rank_test_points(load_plan(dividers), settings=ProbeSettings(exclude=("*",)))


def test_the_accelerometers_best_point_gives_the_promised_coverage(examples):
    plan = load_plan(examples / "microsystems" / "accelerometer.toml", ProbePlan)
    ranking = rank_test_points(plan)
    best = ranking.nodes[0]
    assert best.node in ("xsensor.amp1", "xsensor.amp2", "xsensor.sumn", "xsensor.sump")
    assert best.gain > ranking.nodes[-1].gain > 0 and not any(".m_" in node.node for node in ranking.nodes)
    added = [test.model_copy(update={"name": "test point"}) for test in best.tests]
    confirmed = run_campaign(plan.model_copy(update={"tests": [*plan.tests, *added]}))
    assert confirmed.coverage.plain == pytest.approx(ranking.coverage.plain + best.gain)
