"""What a simulation of a chip gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class CheckResult:
    name: str
    problems: Sequence[str] = ()
    """The first few."""
    skipped: str | None = None
    """Why the check does not apply to this chip."""

    @property
    def passed(self) -> bool:
        return not self.problems


@dataclass(frozen=True)
class ServeResult:
    port: int
    cycles: int
    unknown_reads: int
    """How often the client read TDO while it was X, and was told 0."""
