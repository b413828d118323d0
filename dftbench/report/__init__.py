"""The report of an evaluation: report.json, and the page and the summary that are made from it alone."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dftcore.errors import InputError
from dftcore.files import read_text, write_json, write_text

FORMAT = 1
REPORT_FILES = ("report.json", "report.html")
Report = Mapping[str, Any]


def write_report(report: Report, folder: Path) -> None:
    from dftbench.report.page import render_page

    write_json(folder / REPORT_FILES[0], report)
    write_text(folder / REPORT_FILES[1], render_page(report))


def load_report(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the report.json of this or any earlier release."""
    from dftbench.report.summary import summary

    hint = "Give the report.json that `dftbench evaluate` wrote."
    try:
        report = json.loads(read_text(path))
        if report["format"] != FORMAT:
            raise InputError(
                f"this release reads format {FORMAT}, not {report['format']}", path, hint="Upgrade dftbench."
            )
        summary(report)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno, hint) from None
    except (LookupError, TypeError, ValueError, RecursionError):
        raise InputError("is not a report of an evaluation", path, hint=hint) from None
    return dict(report)
