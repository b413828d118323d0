from dftcore.analog import load_plan
from dftcore.analog.testgen import GenerationPlan, generate_tests
from dftcore.tables import read_table
from tests.dftcore.analog.testgen.helpers import example_plan, write_plan

# Each mutant shows only towards one end of the range; the saboteur shows everywhere.
DECK = """.param top=0 bottom=0
V1 in 0 1
B1 mid 0 V=1 + top*exp(2*(v(in)-8)) + bottom*exp(-2*v(in))
R1 mid out 1k
R2 out 0 1meg
"""
PLAN = """
[defects]
kinds = []
mutant = [
  { name = "high", change = { ":top" = 0.5 } },
  { name = "low", change = { ":bottom" = 0.2 } },
  { name = "faint", change = { ":top" = 0.01 } },
]
saboteur = [{ name = "leak", insert = ["Rleak out 0 1k"] }]
[testgen]
method = "lubaszewski"
depth = 4
parameters.x = { min = 0, max = 8 }
[[testgen.configuration]]
name = "dc"
analysis = "op"
sources = { V1 = "dc {x}" }
measure = [{ name = "v", spice = "v(out)", tolerance = 0.05 }]
"""


def test_each_fault_is_followed_to_its_own_side(tmp_path):
    found = generate_tests(load_plan(write_plan(tmp_path, DECK, PLAN), GenerationPlan))
    found.write(tmp_path)
    tried = {}
    for _, stimulus, defect, *_ in (row.cells for row in read_table(tmp_path / "trials.csv").rows):
        tried.setdefault(defect, []).append(float(stimulus.removeprefix("x=")))
    assert tried == {
        "leak": [4],
        "high": [4, 6, 2, 7],
        "low": [4, 6, 2, 3, 1, 1.5, 0.5],
        "faint": [4, 6, 2, 7, 5, 7.5, 6.5, 7.75, 7.25],
    }
    assert [test.sources["V1"] for test in found.plan.tests] == ["dc 4", "dc 7", "dc 0.5"]
    assert found.summary()["escapes"] == ["faint"]


def test_electro_thermal_converter(examples):
    found = generate_tests(example_plan(examples, "thermal_converter", GenerationPlan, testgen={"depth": 2}))
    assert found.figures["stimuli"][0]["parameters"] == {"height": 2.5}
    results = found.campaign.results
    assert {result.defect.kind for result in results if result.verdict == "detected"} == {
        "mutant",
        "saboteur",
    }
    assert (
        sum(stimulus["detects"] for stimulus in found.figures["stimuli"]) == found.campaign.coverage.detected
    )
    assert any("closed break in the gap" in name for name in found.summary()["escapes"])
