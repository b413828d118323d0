"""What a board's analog test found."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import cast

from boundary_scan.analog.calibration import BusCharacteristics
from boundary_scan.analog.loading import PinLoading
from boundary_scan.analog.network import UNITS
from boundary_scan.board.analog.interconnect import NetFault
from boundary_scan.board.analog.summary import AnalogBoardSummary, BusSummary, NetFaultSummary
from boundary_scan.board.analog.verdicts import FAILING, PartResult
from dftcore.quantity import format_quantity
from dftcore.wording import shortened

_PAIRS_SHOWN = 8


@dataclass(frozen=True)
class AnalogResult:
    parts: Sequence[PartResult]
    net_faults: Sequence[NetFault]
    unchecked_shorts: Sequence[tuple[str, str]]
    """Pairs of nets that the ABMs cannot drive apart."""
    buses: Mapping[str, BusCharacteristics]
    loading: PinLoading | None
    readings: int
    test_time: float | None
    """Simulated seconds; None if the test was only planned."""
    svf: Path
    steps: Path
    library: Path
    """The switches as SPICE subcircuits."""

    @property
    def passed(self) -> bool:
        """Nothing was found wrong, and every part that can be measured got a verdict."""
        bad_parts = any(result.status in (*FAILING, "unknown") for result in self.parts)
        return not (bad_parts or self.net_faults or any(bus.fault for bus in self.buses.values()))

    def to_json(self) -> AnalogBoardSummary:
        return {
            "passed": self.passed,
            "parts": [
                {
                    "name": result.part.name,
                    "kind": result.part.kind,
                    "nets": result.part.nets,
                    "nominal": result.part.value,
                    "tolerance": result.part.tolerance,
                    "status": result.status,
                    "measured": result.value,
                    "deviation": result.deviation,
                    "error": result.error,
                    "reason": result.reason or None,
                }
                for result in self.parts
            ],
            "net_faults": [cast(NetFaultSummary, asdict(fault)) for fault in self.net_faults],
            "unchecked_shorts": self.unchecked_shorts,
            "buses": {
                name: cast(BusSummary, asdict(bus) | {"fault": bus.fault}) for name, bus in self.buses.items()
            },
            "abm_loading": asdict(self.loading) if self.loading else None,
            "readings": self.readings,
            "test_time": self.test_time,
            "files": {"svf": self.svf, "steps": self.steps, "library": self.library},
        }

    def summary(self) -> str:
        counts = Counter(result.status.replace("_", " ") for result in self.parts)
        lines = [
            "Analog parts: " + (", ".join(f"{count} {status}" for status, count in counts.items()) or "none")
        ]
        width = max((len(result.part.name) for result in self.parts), default=0)
        lines += [f"  {result.part.name:{width}}  {_describe(result)}" for result in self.parts]
        lines += [f"Analog fault: {fault}" for fault in self.net_faults]
        if pairs := [" and ".join(pair) for pair in self.unchecked_shorts]:
            lines.append(f"Not checked for shorts: {'; '.join(shortened(pairs, _PAIRS_SHOWN))}")
        for name, bus in self.buses.items():
            loops = " and ".join(format_quantity(ohms, "Ω") for ohms in bus.loop_resistance)
            lines_to_ground = " and ".join(format_quantity(farads, "F") for farads in bus.capacitance)
            lines.append(f"Bus of {name}: " + (bus.fault or f"loops of {loops}, lines of {lines_to_ground}"))
        if self.loading:
            lines.append(f"An ABM in normal operation: {self.loading}")
        lines.append(f"Analog plan: {self.readings} readings; {self.svf} with {self.steps.name}")
        return "\n".join(lines)


def _describe(result: PartResult) -> str:
    unit = UNITS[result.part.kind]
    listed = f"{format_quantity(result.part.value, unit)} ±{100 * result.part.tolerance:g} %"
    words = [f"{listed:14}", f"{result.status.replace('_', ' '):14}"]
    if result.value is not None and result.deviation is not None:
        words.append(f"{format_quantity(result.value, unit, 4)} ({100 * result.deviation:+.2f} %)")
    return "  ".join([*words, result.reason]).rstrip()
