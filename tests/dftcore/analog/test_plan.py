"""The key for solver settings, in its present spelling and in that of the first release."""

import pytest

from dftcore.analog import AnalogPlan, load_plan, plan_to_toml
from dftcore.errors import InputError

TEXT = 'KEY = { method = "gear" }\n[[test]]\nname = "dc"\nanalysis = "op"\nKEY = { reltol = 1e-4 }\n'


def loaded(folder, text):
    (folder / "plan.toml").write_text(text)
    return load_plan(folder / "plan.toml")


def test_both_spellings_give_the_same_plan_and_the_new_one_is_written(tmp_path):
    new, old = (loaded(tmp_path, TEXT.replace("KEY", key)) for key in ("solver", "options"))
    assert new == old == loaded(tmp_path, plan_to_toml(old))
    assert (new.options, new.tests[0].options) == ({"method": "gear"}, {"reltol": 1e-4})
    assert "options" not in plan_to_toml(old)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("solver = {}\noptions = {}", "plan.toml:2: options: this is an older name for 'solver'"),
        ("solvr = {}", "Did you mean 'solver'"),
    ],
)
def test_a_doubled_or_mistyped_key_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)


def test_the_schema_admits_both():
    keys = AnalogPlan.model_json_schema()["properties"]
    assert keys["options"] == keys["solver"] | {"deprecated": True}
