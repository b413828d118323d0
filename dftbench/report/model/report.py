"""The top level of report.json."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from dftbench.report.model.base import ReportPart
from dftbench.report.model.variant import VariantFigures
from dftcore.config import invalid

FORMAT = 1


class SuggestionEntry(ReportPart):
    """An addition to a variant, simulated on the defects that the variant misses."""

    block: str
    """The block that it is added to."""
    kind: str
    """`test point`, `ABM` or `BIST`."""
    name: str
    """The node, the pin or the scheme."""
    detected: list[str]
    """The ids of the escapes that it detects."""
    gain: float
    """What it adds to the chip's analog coverage, from 0 to 1."""


class SuggestionFigures(ReportPart):
    """What to add next."""

    variant: str
    """The recommended variant, or the nearest one if none is recommended."""
    steps: list[SuggestionEntry] | None
    """The additions, the largest gain first; null if none was looked for."""


class Report(ReportPart):
    """The comparison of a chip's DFT variants. A later release may add keys to any object."""

    format: int
    """The version of this file's format."""
    chip: str
    """The chip's name."""
    passed: bool
    """True if a variant is recommended and no variant's proof failed."""
    recommended: str | None
    """The name of the recommended variant; null if none will do."""
    reason: str
    """Why that variant is recommended, or why none is."""
    cheapest: str | None = None
    """The name of the variant that costs least by `goals.cheapest`, whether it meets the goals or not."""
    goals: dict[str, int | float]
    """The goals of chip.toml, each under the key and in the unit of the variant's figure that it limits."""
    variants: list[VariantFigures] = Field(min_length=1)
    """In the order of chip.toml."""
    suggestions: SuggestionFigures
    """Further DFT for the defects that are still missed."""
    assumptions: list[str]
    """What the figures rest on."""
    seed: int
    """The seed of digital test generation."""
    versions: dict[str, str]
    """The version of each tool that was used."""

    @model_validator(mode="after")
    def _names_its_variants(self) -> Self:
        names = [each.name for each in self.variants]
        for key, name in (("recommended", self.recommended), ("cheapest", self.cheapest)):
            if name is not None and name not in names:
                raise invalid(f"no variant is named {name!r}", key=[key])
        if self.suggestions.variant not in names:
            raise invalid(f"no variant is named {self.suggestions.variant!r}", key=["suggestions", "variant"])
        return self

    @property
    def ranked(self) -> list[VariantFigures]:
        """The best first, or in the order of chip.toml if the report holds no ranks."""
        return sorted(self.variants, key=lambda each: each.rank or 0)

    @property
    def cheapest_variant(self) -> VariantFigures:
        """That with the least area, if the report names none."""
        return min(self.variants, key=lambda each: (each.name != self.cheapest, each.area))

    @property
    def focus(self) -> VariantFigures:
        """The recommended variant, or the nearest one if none is recommended."""
        return next(each for each in self.variants if each.name == self.suggestions.variant)
