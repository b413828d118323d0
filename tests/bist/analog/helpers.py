"""Plans cut down to a few samples and defects."""

import bist
from dftcore.analog import list_defects
from dftcore.config import read_toml, validate
from tests.guides import ROOT

EXAMPLES = ROOT / "examples" / "bist"
FEW = {"monte_carlo": {"samples": 8, "yield_samples": 3}, "bist_defects": False}


def scheme_of(path, /, **changes):
    """The plan in a file, or the example of that name; `options` are merged, other keys replaced."""
    path = EXAMPLES / f"{path}.toml" if isinstance(path, str) else path
    data = read_toml(path)
    options = data.get("options", {}) | changes.pop("options", {})
    return bist.prepare(validate(data | FEW | changes | {"options": options}, bist.BistPlan, path), path)


def written(folder, deck, plan, /, **changes):
    (folder / "block.cir").write_text(f"* block\n{deck}")
    (folder / "plan.toml").write_text(f'deck = "block.cir"\n{plan}')
    return scheme_of(folder / "plan.toml", **changes)


def defects_of(scheme, *ids):
    listed = list_defects(scheme.block.deck, scheme.plan.defects, scheme.block.scope).defects
    by_id = {defect.id: defect for defect in listed}
    return [by_id[name] for name in ids] if ids else list(listed)


def evaluated(scheme, *ids):
    return bist.evaluate(scheme, defects=defects_of(scheme, *ids), count_gates=False)


def caught_by(result):
    return {each.defect.id: each.detected_by for each in result.results}


def assert_hardware_agrees(result):
    """Through JTAG the good block, a detected defect and an escape get the campaign's verdicts."""
    comparisons = bist.prove(result, count=1)
    assert [each.modelled_pass for each in comparisons] == [True, False, True]
    assert [each.verdict.passed for each in comparisons] == [True, False, True]
    assert comparisons[1].verdict.failed == caught_by(result)[comparisons[1].defect]
    return [each.verdict for each in comparisons]
