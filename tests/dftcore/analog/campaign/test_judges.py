"""The campaign on its own, with a judge whose jobs are not for ngspice."""

from dftcore.analog import Defect, DefectResult, Outcome
from dftcore.analog.campaign.campaign import Campaign, Judge
from dftcore.analog.ngspice.attempts import TestRun

# Each defect's reading in the first run and in the exact one. Above 1 fails, and None is no answer.
READINGS = {
    "real": (5, 6),
    "twin": (5, 6),
    "false": (5, 0),
    "stalls": (5, None),
    "mild": (0, 9),
    "dead": (None, 0),
}
DEFECTS = [Defect(name, "saboteur") for name in READINGS]


class TableJudge(Judge):
    def __init__(self):
        self.ran = []

    def equivalents(self, defects):
        return [0, 0, 2, 3, 4, 5]

    def job(self, defect):
        return defect.id, False

    def confirmation(self):
        return lambda defect: (defect.id, True)

    def simulate(self, jobs):
        for index, (name, is_exact) in reversed(list(enumerate(jobs))):
            self.ran.append((name, is_exact))
            value = READINGS[name][is_exact]
            run = TestRun("no answer") if value is None else TestRun(retried_with="care" if is_exact else "")
            yield index, Outcome({"x": value}, {"t": run})

    def decide(self, defect, outcome):
        verdict = "unknown" if not outcome.ok else "detected" if outcome.values["x"] > 1 else "undetected"
        return DefectResult(defect, verdict, values=outcome.values)


def test_only_a_finished_run_that_passes_overturns_a_detection():
    results = Campaign(TableJudge(), DEFECTS).run()
    assert [(each.verdict, each.values["x"], each.note, each.same_as) for each in results] == [
        ("detected", 5, "", None),
        ("detected", 5, "", "real"),
        ("undetected", 0, "t: with care", None),
        ("detected", 5, "", None),
        ("undetected", 0, "", None),
        ("unknown", None, "t: no answer", None),
    ]


def test_batches_simulate_nothing_twice_and_nothing_that_was_not_asked_for():
    judge = TableJudge()
    campaign = Campaign(judge, DEFECTS)
    assert [each.defect.id for each in campaign.run([4, 1, 4])] == ["mild", "twin", "mild"]
    assert [each.verdict for each in campaign.run([0, 4])] == ["detected", "undetected"]
    assert sorted(judge.ran) == [("mild", False), ("real", False), ("real", True)]
