"""Made-up reports, which start from a stored one."""

import json
from pathlib import Path

TESTS = Path(__file__).parents[2]
STORED = TESTS / "stored" / "format-1" / "report.json"
SCHEMA = TESTS.parent / "docs" / "report.schema.json"


def stored():
    return json.loads(STORED.read_text())


def saved(data, folder):
    (folder / "report.json").write_text(json.dumps(data))
    return folder / "report.json"
