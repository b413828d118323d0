"""The shape of the figures that `dftbench diagnose --json` prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict


class SuspectSummary(TypedDict):
    fault: str
    equivalent: tuple[str, ...]
    rank: int
    patterns: int
    explained: int
    unexplained: int
    mispredicted: int
    exact: bool


class BrokenChainSummary(TypedDict):
    chain: int
    stuck_at: int | None
    position: int | None
    sites: tuple[str, ...]


class FailLogSummary(TypedDict):
    failures: int
    failing_patterns: int
    exact: bool
    suspects: int
    candidates: list[SuspectSummary]
    together: list[str]
    broken_chains: list[BrokenChainSummary]
    warnings: Sequence[str]
