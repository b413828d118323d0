import json
from typing import Annotated

import typer

from dftbench.console import JsonFlag, finish


def run(
    as_json: JsonFlag = False,
    report: Annotated[bool, typer.Option("--report", help="Print that of report.json instead.")] = False,
) -> None:
    """Print the JSON schema of chip.toml, for editors."""
    if report:
        from dftbench.report.schema import report_schema

        schema = report_schema()
        finish(as_json, schema, json.dumps(schema, indent=1, ensure_ascii=False))
    else:
        from dftbench.project.schema import chip_schema, schema_text

        finish(as_json, chip_schema(), schema_text().rstrip())
