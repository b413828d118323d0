"""The shapes of the figures that `--json` prints for scan chains and their patterns."""

from __future__ import annotations

from pathlib import Path
from typing import TypedDict


class ChainSummary(TypedDict):
    scan_in: str
    scan_out: str
    length: int
    lockups: int


class ScanSummary(TypedDict):
    scan_flops: int
    chains: list[ChainSummary]
    enables: dict[str, int]
    clocks: dict[str, int]
    resets: dict[str, int]
    held: dict[str, int]


class ViolationSummary(TypedDict):
    rule: str
    instance: str
    reason: str
    fix: str
    faults_lost: int | None
    coverage_lost: float | None


class ScanArea(TypedDict):
    unit: str
    before: float
    after: float
    added: float


class ScanDesignSummary(ScanSummary):
    design: str
    inserted: bool
    flops: int
    added_ports: list[str]
    area: ScanArea
    violations: list[ViolationSummary]
    warnings: list[str]


class ScanReportSummary(ScanDesignSummary):
    equivalent: bool
    differences: list[str]
    coverage_lost: float
    netlist: Path | None
    report: Path


class ScanTestSummary(TypedDict):
    patterns: int
    chain_test_patterns: int
    tester_cycles: int
    data_bits: int
