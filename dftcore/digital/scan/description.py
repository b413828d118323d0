"""How a tester reaches the flops of a scanned netlist."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from dftcore.digital.scan.summary import ScanSummary, ViolationSummary


@dataclass(frozen=True)
class ScanCell:
    instance: str
    name: str
    """Its column in patterns: the net that it drives."""
    clock: str
    """The port that clocks it in test."""
    trailing: bool
    """It fires as its clock returns to the off value, not as it leaves it."""
    inverted: bool
    """It holds the inverse of the bit that was shifted in."""


@dataclass(frozen=True)
class ScanChain:
    scan_in: str
    scan_out: str
    cells: tuple[ScanCell, ...]
    """From scan-in to scan-out."""
    inverted: bool = False
    """Bits leave as the inverse of how they entered."""
    lockups: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scan:
    """Ports are single bits, such as `clk` or `data[3]`. Every clock pulses in every shift cycle."""

    chains: tuple[ScanChain, ...]
    enables: Mapping[str, int]
    """Scan enables, with their value in shift. In capture they have the other."""
    clocks: Mapping[str, int]
    """With their off values."""
    resets: Mapping[str, int]
    """With their inactive values, which they keep in shift. A pattern may assert them in capture."""
    held: Mapping[str, int]
    """Inputs that keep one value all through the test, such as a test mode pin."""

    @property
    def cells(self) -> list[ScanCell]:
        """Chain after chain: the order of the flops in patterns and circuits."""
        return [cell for chain in self.chains for cell in chain.cells]

    @property
    def length(self) -> int:
        """Of the longest chain."""
        return max(len(chain.cells) for chain in self.chains)

    @property
    def in_shift(self) -> dict[str, int]:
        return {**self.held, **self.resets, **self.enables}

    @property
    def in_capture(self) -> dict[str, int]:
        return {**self.held, **{port: 1 - active for port, active in self.enables.items()}}

    def summary(self) -> ScanSummary:
        return {
            "scan_flops": len(self.cells),
            "chains": [
                {
                    "scan_in": chain.scan_in,
                    "scan_out": chain.scan_out,
                    "length": len(chain.cells),
                    "lockups": len(chain.lockups),
                }
                for chain in self.chains
            ],
            "enables": dict(self.enables),
            "clocks": dict(self.clocks),
            "resets": dict(self.resets),
            "held": dict(self.held),
        }


@dataclass(frozen=True)
class Violation:
    """A finding of the rule check."""

    rule: str
    """clock, reset, latch, tri-state, black-box, chain, flop or excluded."""
    instance: str
    reason: str
    fix: str = ""
    """What was done about it; empty if it stands."""
    hidden_nets: tuple[str, ...] = ()
    """Nets that the tester cannot see because of it."""
    unknown_nets: tuple[str, ...] = ()
    """Nets that are X in test because of it."""
    faults_lost: int | None = None
    """Stuck-at faults around those nets that have no test, once measured."""
    coverage_lost: float | None = None

    def summary(self) -> ViolationSummary:
        return {
            "rule": self.rule,
            "instance": self.instance,
            "reason": self.reason,
            "fix": self.fix,
            "faults_lost": self.faults_lost,
            "coverage_lost": self.coverage_lost,
        }
