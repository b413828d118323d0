"""What a variant detects in the digital core."""

from __future__ import annotations

from dftbench.report.model.base import MaybeNumber, ReportPart


class StatusFigures(ReportPart):
    """How many faults have each status."""

    detected: int
    """Faults that a pattern detects."""
    redundant: int
    """Faults that are proved not to change the circuit's function."""
    untestable: int
    """Faults that have no test with the access that the tester has."""
    aborted: int
    """Faults on which test generation gave up."""
    undetected: int
    """The other faults that no pattern detects."""


class CollapsedFigures(StatusFigures):
    """The faults, with equivalent ones counted once."""

    collapsed: int
    """How many there are."""


class CoverageFigures(ReportPart):
    """The two usual ratios; null where there is nothing to divide by."""

    test_coverage: float | None
    """Detected faults over all but the redundant ones, from 0 to 1."""
    fault_coverage: float | None
    """Detected faults over all faults, from 0 to 1."""


class UncollapsedFigures(StatusFigures, CoverageFigures):
    """The faults, with every one counted."""

    total: int
    """How many there are."""


class GradeFigures(CoverageFigures):
    """What a set of patterns detects."""

    faults: CollapsedFigures
    """The collapsed faults by status."""


class TopUpFigures(GradeFigures):
    """What logic BIST and the scan patterns that follow it detect together."""

    patterns: int
    """How many scan patterns follow."""


class TestPointEntry(ReportPart):
    """A test point that logic BIST adds to the core."""

    net: str
    """The net that it controls or observes."""
    kind: str
    """`force-0`, `force-1`, `observe` or `block`."""
    port: str
    """The port that the core gains for it."""


class LogicBistFigures(GradeFigures):
    """Logic BIST, with what its pseudo-random patterns detect."""

    design: str
    """The module that it tests."""
    patterns: int
    """How many pseudo-random patterns it applies."""
    chains: int
    """How many scan chains it feeds."""
    cycles: int
    """The length of a run, in clock cycles."""
    signature: str
    """The good chip's signature, in hexadecimal."""
    without_test_points: GradeFigures
    """What the patterns would detect without the test points."""
    top_up: TopUpFigures | None
    """Null if no scan patterns follow."""
    points: list[TestPointEntry]
    """The test points, those for X-bounding included."""
    masked_outputs: list[str]
    """The outputs that are kept out of the signature."""
    clock_groups: list[list[str]]
    """The clocks that capture together."""


class ViolationEntry(ReportPart):
    """A finding of the scan rule check."""

    rule: str
    """The rule, such as `clock`, `reset` or `latch`."""
    instance: str
    """The cell that breaks it."""
    reason: str
    """What is wrong."""
    fix: str
    """What was done about it; empty if it stands."""
    faults_lost: int | None
    """How many stuck-at faults have no test because of it; null if that was not measured."""
    coverage_lost: float | None
    """Those faults as a share of all, from 0 to 1."""


class FaultEscapeEntry(ReportPart):
    """A fault that is neither detected nor redundant."""

    instance: str
    """The cell or port that it is on."""
    fault: str
    """Its site and stuck value, as in `u1/A/0`."""
    status: str
    """`untestable`, `aborted` or `undetected`."""


class CoreFigures(GradeFigures):
    """The core, and what all of a variant's digital tests detect in it."""

    design: str
    """The core's top module."""
    model: str
    """The fault model, such as `stuck-at`."""
    patterns: int
    """How many patterns are applied."""
    uncollapsed: UncollapsedFigures
    """The same figures before equivalent faults are collapsed."""
    dominance_collapsed: int
    """How many faults are left when they are also collapsed by dominance."""
    is_lower_bound: bool
    """True if flip-flops without scan were taken as unknown, so that a functional test may detect more."""
    cells: int
    """How many cells the core has without DFT."""
    flops: int
    """How many of them are flip-flops."""
    scan_flops: int
    """How many flip-flops are in scan chains."""
    core_area: float
    """The core's area without DFT, in µm²."""
    logic_bist: LogicBistFigures | None
    """Null in a variant without logic BIST."""
    violations: list[ViolationEntry]
    """The findings of the scan rule check."""
    curve: list[tuple[int, MaybeNumber]]
    """Pairs of a number of patterns and the coverage that they reach, from 0 to 1."""
    escape_count: int
    """How many collapsed faults are neither detected nor redundant."""
    escapes: list[FaultEscapeEntry]
    """The first few hundred of them; digital_faults.csv has them all."""
