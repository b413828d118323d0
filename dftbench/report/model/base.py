"""What all parts of report.json have in common."""

from __future__ import annotations

import math
from typing import Annotated

from pydantic import AfterValidator, AllowInfNan, BaseModel, ConfigDict, JsonValue


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


MaybeNumber = Annotated[Annotated[float, AllowInfNan()] | None, AfterValidator(_finite)]
"""A simulated value. JSON has no NaN and no infinity, so they become null."""


class ReportPart(BaseModel):
    """An object in report.json. It is immutable, and keeps the keys that a later release has added."""

    model_config = ConfigDict(
        extra="allow", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    def to_json(self) -> dict[str, JsonValue]:
        """The keys that were given, and no defaults, so that a stored report comes back as it was."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)
