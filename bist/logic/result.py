"""A design with logic BIST: its hardware, what it covers, and the programs that run it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bist.logic.summary import LogicBistAreas, LogicBistSummary, TopUpSummary
from bist.logic.test_points import InsertedPoint
from boundary_scan import bsdl
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.selfcheck import run_bist
from boundary_scan.protocol.steps import Step
from boundary_scan.svf import SvfWriter
from dftcore.digital import Netlist, ScanDesign, ScanTest, Status, TestResult, scan_test, synthesize
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.simulation.results import collapsed_summary
from dftcore.errors import InputError
from hdl.description.access import ChipAccess
from hdl.description.instrument import Instrument
from hdl.logic_bist.controller import LogicBistController, logic_bist_instrument
from hdl.logic_bist.layout import BistLayout
from hdl.verilog.export import to_verilog

_CURVE_POINTS = 60


@dataclass(frozen=True, eq=False)
class LogicBist:
    """All coverage is of stuck-at faults in `design`: test points add none, and make none less redundant."""

    design: ScanDesign
    """As it was given."""
    netlist: Netlist
    """With the points."""
    points: tuple[InsertedPoint, ...]
    layout: BistLayout
    signature: int
    without_points: TestResult
    random: TestResult
    """Of the pseudo-random patterns. It keeps their number, but not their bits."""
    top_up: TestResult | None
    """Scan patterns for the faults that `random` misses."""

    @cached_property
    def instrument(self) -> Instrument:
        return logic_bist_instrument(self.layout, self.signature)

    @property
    def cycles(self) -> int:
        """Of TCK in Run-Test/Idle."""
        return self.layout.cycles

    @property
    def internal_ports(self) -> list[str]:
        """The points' ports, which need no pin."""
        return [port.name for port in self.netlist.ports[len(self.design.netlist.ports) :]]

    @property
    def off(self) -> dict[str, int]:
        """The points' inputs, with their values outside RUNBIST."""
        return dict.fromkeys(filter(None, (*self.layout.controls, self.layout.mode)), 0)

    @property
    def masked_outputs(self) -> list[str]:
        """Left out of the signature, since they can be X."""
        seen = set(self.layout.core.outputs)
        return [port for port in self.netlist.signal_ports()[1] if port not in seen]

    def differences(self) -> list[str]:
        """Where, with scan and points off, `netlist` is not proved equal to the original."""
        return replace(self.design, off={**self.design.off, **self.off}).differences(self.netlist)

    @property
    def added_area(self) -> float:
        """Of the gates in the core. The rest is part of `instrument`."""
        return self.netlist.area - self.design.netlist.area

    @cached_property
    def point_area(self) -> float:
        """What the points cost in all: their gates in the core, and their channels in the controller."""
        scratch = Netlist("channels", self.netlist.library)
        editor = NetlistEditor(scratch)
        for point in self.points:
            a, b, c, enable = (editor.add_input("a") for _ in range(4))
            if point.kind == "observe":
                editor.gate("xor", a, b)
            else:
                editor.gate("and", editor.gate("xor", a, b, c), enable)
        return self.added_area + scratch.area

    def areas(self) -> LogicBistAreas:
        """Four parts that add up. The controller is synthesized; None if the library lacks its cells."""
        library = self.netlist.library
        verilog = to_verilog(LogicBistController(self.layout), "logic_bist")
        controller = None
        with suppress(InputError):
            hardware = synthesize(verilog, liberty=None if library.generic else library, top="logic_bist")
            controller = hardware.area + self.added_area - self.point_area
        return {
            "unit": "gate equivalents" if library.generic else "library",
            "core": self.design.original.area,
            "scan": self.design.added_area,
            "points": self.point_area,
            "controller": controller,
        }

    @cached_property
    def combined(self) -> TestResult:
        """The random patterns and the top-up together; the top-up is numbered on from them."""
        if self.top_up is None:
            return self.random
        random, more = self.random, self.top_up
        missed = random.status == Status.UNDETECTED
        later = np.where(more.pattern >= 0, more.pattern + self.layout.patterns, more.pattern)
        rows = np.zeros((self.layout.patterns + len(more.patterns), 0), np.uint8)
        status, pattern = (
            np.where(missed, more.status, random.status),
            np.where(missed, later, random.pattern),
        )
        return TestResult(random.faults, rows, status, pattern)

    @cached_property
    def top_up_test(self) -> ScanTest | None:
        """The top-up patterns for a tester; None if there are none. Hold the inputs `off` meanwhile."""
        if self.top_up is None or not len(self.top_up.patterns) or not self.design.scan.chains:
            return None
        return scan_test(self.design.netlist, self.design.scan, self.top_up)

    def steps(self, access: ChipAccess) -> Iterator[Step]:
        """RUNBIST from reset, on a chip that has `instrument`."""
        return run_bist(Device(bsdl.parse(bsdl.dumps(access))))

    def write_svf(self, path: str | os.PathLike[str], access: ChipAccess) -> Path:
        writer = SvfWriter(f"RUNBIST of {access.top}")
        writer.extend(self.steps(access))
        return writer.write(path)

    def curve(self) -> list[tuple[int, float, float]]:
        """At pattern counts spaced for a log axis: the test coverage without test points, and with them."""
        counts = np.unique(np.geomspace(1, self.layout.patterns, _CURVE_POINTS).round().astype(int))
        before, after = (result.curve()[counts - 1].tolist() for result in (self.without_points, self.random))
        return list(zip(counts.tolist(), before, after, strict=True))

    def summary(self) -> LogicBistSummary:
        layout = self.layout
        top_up: TopUpSummary | None = None
        if self.top_up:
            top_up = {"patterns": len(self.top_up.patterns), **collapsed_summary(self.combined.counts())}
        return {
            "format": 1,
            "design": self.netlist.name,
            "patterns": layout.patterns,
            "chains": len(layout.core.chains),
            "cycles": self.cycles,
            "signature": f"0x{self.signature:0{layout.misr_width // 4}x}",
            **collapsed_summary(self.random.counts()),
            "without_test_points": collapsed_summary(self.without_points.counts()),
            "top_up": top_up,
            "points": [{"net": point.net, "kind": point.kind, "port": point.port} for point in self.points],
            "masked_outputs": self.masked_outputs,
            "clock_groups": layout.clock_groups,
            "curve": self.curve(),
        }
