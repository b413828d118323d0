"""What a user chooses about a logic BIST."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from dftcore.config import Table

Width = Literal[16, 24, 32, 48, 64]


class LogicBistOptions(Table):
    patterns: int = Field(default=10_000, ge=1, le=10_000_000)
    """Pseudo-random patterns."""
    target: float = Field(default=0.99, ge=0, le=1)
    """Test points are added until these patterns reach this test coverage."""
    max_test_points: int | None = Field(default=None, ge=0)
    """By default one for every 50 cells, and at least 16."""
    x_sources: Literal["block", "refuse"] = "block"
    """What to do about a net that is unknown in test and would spoil the signature."""
    top_up: bool = True
    """Generate scan patterns for the faults that are left."""
    lfsr_width: Width = 32
    misr_width: Width = 32
