import json
import math

import jsonschema
import pytest

from dftbench import load_report
from dftbench.report.model.analog import ShiftEntry
from tests.dftbench.report.helpers import SCHEMA, STORED, saved, stored

MISSING = object()


def test_a_stored_report_comes_back_as_it_was():
    assert json.dumps(load_report(STORED), sort_keys=True) == json.dumps(stored(), sort_keys=True)


def test_keys_of_a_later_release_are_kept(cli, tmp_path):
    data = stored()
    data["later"] = {"a": [1, None]}
    data["goals"]["later"] = 3
    data["variants"][0]["analog"][0]["defects"]["later"] = 7
    assert load_report(saved(data, tmp_path)) == data
    assert cli("report", tmp_path / "report.json", "--json").json["later"] == data["later"]
    jsonschema.validate(data, json.loads(SCHEMA.read_text()))


@pytest.mark.parametrize(
    ("path", "value", "key"),
    [
        (["seed"], MISSING, "seed: it is missing"),
        (["format"], "1", "format:"),
        (["variants"], [], "variants:"),
        (["goals", "area"], "small", "goals.area:"),
        (["recommended"], "other", "recommended: no variant is named 'other'"),
        (["suggestions", "variant"], "other", "suggestions.variant:"),
        (["variants", 1, "area"], "12", "variants[1].area:"),
        (["variants", 1, "digital_coverage"], math.nan, "variants[1].digital_coverage:"),
        (["variants", 0, "files"], [], "variants[0].files:"),
        (["variants", 0, "digital", "curve", 0], [1], "variants[0].digital.curve[0][1]: it is missing"),
        (["variants", 0, "analog", 0, "defects", "total"], MISSING, "variants[0].analog[0].defects.total:"),
        (["variants", 1, "proof", "trials", 0, "traces", 0, "volts"], [0], "trials[0].traces[0].volts:"),
    ],
)
def test_a_damaged_report_gets_one_message_with_the_key(cli, tmp_path, path, value, key):
    data = parent = stored()
    for part in path[:-1]:
        parent = parent[part]
    if value is MISSING:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    run = cli("report", saved(data, tmp_path), "--html", tmp_path / "page.html")
    [message] = run.err.splitlines()
    assert run.status == 2 and "report.json" in message and key in message


@pytest.mark.parametrize("text", ["[]", "1", "[" * 100_000], ids=["list", "number", "deep"])
def test_other_json_is_not_a_report(cli, tmp_path, text):
    (tmp_path / "other.json").write_text(text)
    run = cli("report", tmp_path / "other.json")
    assert run.status == 2 and "not a report" in run.err


def test_a_simulated_value_that_json_cannot_hold_is_unknown():
    shift = ShiftEntry(measure="gain", before=1.0, after=math.nan, margin_used=math.inf)
    assert (shift.before, shift.after, shift.margin_used) == (1.0, None, None)
