import json

import jsonschema
import pytest

from dftbench import evaluate
from tests.dftbench.helpers import BLOCK, variant, write_chip
from tests.dftbench.report.helpers import SCHEMA, stored


@pytest.fixture(scope="module")
def schema():
    return json.loads(SCHEMA.read_text())


def test_the_published_schema_is_current(cli, schema):
    assert cli("schema", "--report").json == schema, "run: dftbench schema --report > docs/report.schema.json"


def test_every_key_is_described(schema):
    objects = [schema, *schema["$defs"].values()]
    keys = [item for each in objects for item in each.get("properties", {}).items()]
    assert len(keys) > 100 and [name for name, key in keys if "description" not in key] == []


def test_it_takes_a_stored_report_and_refuses_a_damaged_one(schema):
    data = stored()
    jsonschema.validate(data, schema)
    data["variants"][0]["area"] = "large"
    with pytest.raises(jsonschema.ValidationError, match="large"):
        jsonschema.validate(data, schema)


def test_it_names_every_key_of_a_new_report(schema, tmp_path):
    chip = write_chip(tmp_path, BLOCK + variant("pins"))
    returned = evaluate(chip, tmp_path / "out", proof=False, suggest=False, workers=1)
    written = json.loads((tmp_path / "out" / "report.json").read_text())
    assert returned.pop("work") and returned == written
    closed = json.dumps(schema).replace('"additionalProperties": true', '"additionalProperties": false')
    jsonschema.validate(written, json.loads(closed))
