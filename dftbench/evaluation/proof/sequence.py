"""The test sequence that proves a chip, as plain data that travels into the simulator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bist.analog.selftest import SelfTest
from boundary_scan.analog.tester import TesterSettings
from boundary_scan.analog.wiring import AnalogBus
from boundary_scan.protocol.steps import Step
from dftbench.chip.tables import TesterTable
from dftcore.analog.deck.deck import Deck
from dftcore.analog.defects.defect import Defect
from dftcore.analog.ngspice.protocol import Limit
from dftcore.digital.scan.patterns import Mismatch, ScanTest
from hdl.description.access import ChipAccess
from hdl.description.pins import Pin


@dataclass(frozen=True, eq=False)
class ProbeStep:
    """A level to read on AT2 after `time`."""

    pin: str
    deck: Deck
    """With the stimulus of the test that it comes from."""
    time: float
    is_steady: bool
    """The level does not change, so the ABM may close while the circuit runs."""
    limit: Limit
    max_step: float | None = None

    @property
    def name(self) -> str:
        return f"PROBE of {self.pin}"


@dataclass(frozen=True)
class BlockSteps:
    name: str
    prefix: str
    deck: Deck
    """With its ABMs, and with the lines of its self-test left open."""
    bus: AnalogBus | None
    self_test: SelfTest | None
    probes: Sequence[ProbeStep]
    shown: Mapping[str, str]
    """The nets to record, by the names to show."""

    @property
    def self_test_name(self) -> str:
        return f"{self.self_test.scheme} BIST of {self.name}" if self.self_test else ""


@dataclass(frozen=True)
class TestSequence:
    __test__ = False

    bsdl: Path
    access: ChipAccess
    """Only its names."""
    inputs: Sequence[str]
    """The top level's inputs that rest at 0."""
    self_check: Path
    tester: TesterSettings
    scan: ScanTest | None = None
    scan_pins: Mapping[str, str | None] = field(default_factory=dict)
    programs: Mapping[str, Sequence[Step]] = field(default_factory=dict)
    blocks: Sequence[BlockSteps] = ()
    defects: Mapping[str, Defect] = field(default_factory=dict)
    """By block."""


@dataclass(frozen=True)
class StepResult:
    name: str
    passed: bool | None
    """None for a step that was not simulated."""
    detail: str

    def reading(self, *paths: Path | None) -> StepResult:
        """If it failed, with the names of the files that it ran."""
        names = ", ".join(dict.fromkeys(path.name for path in paths if path))
        return replace(self, detail=f"{self.detail} (from {names})") if self.passed is False else self


def scan_step(test: ScanTest, mismatches: Sequence[Mismatch]) -> StepResult:
    matched = f"no mismatch in {test.patterns} of the patterns" + " and the chain test" * (
        len(test) > test.patterns
    )
    return StepResult("scan through the pins", not mismatches, str(mismatches[0]) if mismatches else matched)


@dataclass(frozen=True)
class Trace:
    step: str
    signal: str
    time: Sequence[float]
    volts: Sequence[float]


@dataclass(frozen=True)
class ProofRun:
    fault: str | None
    """What was injected; None in the good chip."""
    steps: Sequence[StepResult]
    traces: Sequence[Trace] = ()

    @property
    def as_expected(self) -> bool:
        return any(step.passed is False for step in self.steps) == (self.fault is not None)


def access_names(access: ChipAccess) -> ChipAccess:
    """As much as a testbench needs to find the ports of the ABMs. It can be pickled."""
    pins = [Pin(pin.name, pin.kind if pin.has_abm else "power") for pin in access.pins]
    return ChipAccess(
        access.top, [*pins, Pin("dftbench spare", "input")], idcode=access.idcode, tck_hz=access.tck_hz
    )


def ideal_instruments(tester: TesterTable) -> TesterSettings:
    """They load the bus as the tester's do, and read without error."""
    return TesterSettings(
        meter_resistance=tester.meter_resistance, capacitance=tester.capacitance, noise=0, resolution=0
    )
