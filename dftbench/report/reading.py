"""Reads and validates a stored report.json."""

from __future__ import annotations

import json
import os
from typing import Any

from pydantic import JsonValue, ValidationError
from pydantic_core import ErrorDetails

from dftbench.report.model.report import FORMAT, Report
from dftcore.errors import InputError
from dftcore.files import read_text

_HINT = "Give the report.json that `dftbench evaluate` wrote."
_NOT_A_REPORT = "is not a report of an evaluation"


def load_report(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the report.json of this or any earlier release. A damaged one raises `InputError`."""
    return read_report(path).to_json()


def read_report(path: str | os.PathLike[str]) -> Report:
    text = read_text(path)
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno, _HINT) from None
    except (ValueError, RecursionError):
        raise InputError(_NOT_A_REPORT, path, hint=_HINT) from None
    # Before the other keys, which another format may have changed.
    version = data.get("format") if isinstance(data, dict) else None
    if isinstance(version, int) and version != FORMAT:
        raise InputError(f"this release reads format {FORMAT}, not {version}", path, hint="Upgrade dftbench.")
    try:
        return Report.model_validate_json(text, strict=True)
    except ValidationError as errors:
        damage = _describe(errors.errors()[0], data)
        raise InputError(f"{_NOT_A_REPORT}, or is damaged: {damage}", path, hint=_HINT) from None


def _describe(error: ErrorDetails, data: JsonValue) -> str:
    """The key, as a script would index it, and what is wrong there."""
    key = ""
    for part in (*error["loc"], *error.get("ctx", {}).get("key", ())):
        # Past the wrong value, pydantic goes on with the names of the types that it tried.
        if isinstance(data, dict) and isinstance(part, str):
            key, data = f"{key}.{part}", data.get(part)
        elif isinstance(data, list) and isinstance(part, int):
            key, data = f"{key}[{part}]", data[part] if part < len(data) else None
    cause = "it is missing" if error["type"] == "missing" else error["msg"][0].lower() + error["msg"][1:]
    return f"{key.removeprefix('.')}: {cause}" if key else cause
