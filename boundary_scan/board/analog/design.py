"""The analog side of a board, as it should be and as the simulation builds it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from boundary_scan.analog.network import AnalogNet, AnalogPart, clusters
from boundary_scan.board.analog.interconnect import LevelVector, plan_interconnect
from boundary_scan.board.analog.planning import Bus, ClusterPlan, plan_cluster

Actual = float | Literal["missing", "shorted"]


@dataclass(frozen=True)
class AnalogDesign:
    """All that a tester may know. Pins are written `device.pin`."""

    nets: Mapping[str, AnalogNet]
    parts: tuple[AnalogPart, ...]
    bus: Bus

    def interconnect(self) -> list[LevelVector]:
        return plan_interconnect(self.nets, self.parts, self.bus.resistance_range[1])

    def plans(self) -> list[ClusterPlan]:
        return [plan_cluster(cluster, self.bus) for cluster in clusters(self.nets, self.parts)]


@dataclass(frozen=True)
class AsBuilt:
    """How the simulated board differs from its design. The procedures never see this."""

    parts: Mapping[str, Actual] = field(default_factory=dict)
    shorts: tuple[tuple[str, str], ...] = ()
    opens: tuple[str, ...] = ()
    """Pins that are cut off from their nets."""
