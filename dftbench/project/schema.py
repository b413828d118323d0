"""The JSON schema of chip.toml."""

from __future__ import annotations

import json
from typing import Any

from dftbench.chip.tables import ChipTable

SCHEMA_FILE = "chip.schema.json"


def chip_schema() -> dict[str, Any]:
    schema = ChipTable.model_json_schema(by_alias=True)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "chip.toml, format 1",
    }


def schema_text() -> str:
    return json.dumps(chip_schema(), indent=1, ensure_ascii=False) + "\n"
