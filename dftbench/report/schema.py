"""The JSON schema of report.json."""

from __future__ import annotations

from pydantic import JsonValue
from pydantic.json_schema import GenerateJsonSchema

from dftbench.report.model.report import FORMAT, Report


class _ReportSchema(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        """A title would only repeat the key."""
        return False


def report_schema() -> dict[str, JsonValue]:
    schema = Report.model_json_schema(by_alias=True, schema_generator=_ReportSchema)
    return {"$schema": _ReportSchema.schema_dialect, **schema, "title": f"report.json, format {FORMAT}"}
