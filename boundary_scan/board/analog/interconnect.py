"""Opens and shorts between analog pins, found with VH, VL and the digitisers alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from boundary_scan.analog.network import AnalogNet, AnalogPart, clusters
from boundary_scan.analog.routing import TO_VH, TO_VL, Routing

# A level counts only this far from the threshold, in supplies, even with switches this much weaker.
_MARGIN = 0.1
_SWITCH_SPREAD = 1.5
_TIME_CONSTANTS = 5
_INDUCTOR_SIEMENS = 1.0


@dataclass(frozen=True)
class LevelVector:
    levels: Mapping[str, int]
    """To which each net is driven, by its first pin."""
    routing: Routing
    expected: Mapping[str, int]
    """By pin. A net that its parts may hold near the threshold is left out."""
    settle: float


@dataclass(frozen=True)
class NetFault:
    kind: Literal["open", "short", "stuck"]
    nets: tuple[str, ...]
    pins: tuple[str, ...] = ()
    """For an open, the pins that do not follow the net's first pin."""
    level: int | None = None

    def __str__(self) -> str:
        if self.kind == "open":
            return f"open in the net {self.nets[0]}: {', '.join(self.pins)} cut off from its first pin"
        if self.kind == "short":
            *some, last = self.nets
            return f"short {'among' if some[1:] else 'between'} the nets {', '.join(some)} and {last}"
        return f"the net {self.nets[0]} does not follow its driver" + (
            "" if self.level is None else f": it stays {'high' if self.level else 'low'}"
        )


def plan_interconnect(
    nets: Mapping[str, AnalogNet], parts: Sequence[AnalogPart], switch_resistance: float
) -> list[LevelVector]:
    """Each net, and each cluster of nets that parts tie together, alone high and alone low.

    `switch_resistance` is the largest that a switch may have.
    """
    driven = [net for net in nets.values() if net.pins and net.level is None and not net.blocked_by]
    groups = [{net.name} for net in driven] + [set(cluster.pins) for cluster in clusters(nets, parts)]
    resistance = switch_resistance * _SWITCH_SPREAD
    loads = (
        sum(part.value for part in parts if part.kind == "capacitor" and name in part.nets) for name in nets
    )
    settle = _TIME_CONSTANTS * 2 * resistance * (max(loads, default=0.0) + 1e-10)
    solve = _solver(nets, parts, driven, resistance)
    vectors: dict[tuple[int, ...], LevelVector] = {}
    for group, background in itertools.product(groups, (0, 1)):
        levels = {net.name: background ^ (net.name in group) for net in driven}
        volts = solve(levels)
        expected = {
            pin: levels[net.name]
            for net in driven
            for pin in net.pins
            if abs(volts[net.name] - levels[net.name]) < 0.5 - _MARGIN
        }
        routing = Routing({net.pins[0]: TO_VH if levels[net.name] else TO_VL for net in driven})
        if any(nets[name].pins[0] in expected for name in group):
            vectors[tuple(levels.values())] = LevelVector(levels, routing, expected, settle)
    return list(vectors.values())


def _solver(
    nets: Mapping[str, AnalogNet], parts: Sequence[AnalogPart], driven: Sequence[AnalogNet], resistance: float
) -> Callable[[Mapping[str, int]], dict[str, float]]:
    """For levels on the drivers, each driven net's voltage when its own switch is weak and the rest ideal."""
    index = {name: place for place, name in enumerate(nets)}
    matrix = np.eye(len(nets)) * 1e-12
    for part in parts:
        siemens = {"resistor": 1 / part.value / max(1 - part.tolerance, 0.1), "inductor": _INDUCTOR_SIEMENS}
        ends = [index[name] for name in part.nets]
        if ends[0] != ends[1]:
            matrix[np.ix_(ends, ends)] += siemens.get(part.kind, 0.0) * np.array([[1, -1], [-1, 1]])
    held = [index[net.name] for net in nets.values() if net.level is not None or net in driven]
    loose = sorted(set(index.values()) - set(held))
    across = matrix[np.ix_(held, loose)]
    reduced = matrix[np.ix_(held, held)] - across @ np.linalg.solve(matrix[np.ix_(loose, loose)], across.T)
    names = [list(nets)[place] for place in held]

    def solve(levels: Mapping[str, int]) -> dict[str, float]:
        ideal = np.array([levels.get(name, nets[name].level) for name in names], float)
        volts = ideal - reduced @ ideal / (np.diag(reduced) + 1 / resistance)
        return dict(zip(names, volts, strict=True))

    return solve


def unchecked_shorts(
    nets: Mapping[str, AnalogNet], parts: Sequence[AnalogPart], vectors: Sequence[LevelVector]
) -> list[tuple[str, str]]:
    """The pairs of nets that no vector holds apart. Those with a part between them are left to its test."""
    first_pins = {net.name: net.pins[0] for net in nets.values() if net.pins and net.level is None}
    joined = {frozenset(part.nets) for part in parts}
    return [
        (one, other)
        for one, other in itertools.combinations(first_pins, 2)
        if frozenset((one, other)) not in joined
        and not any(
            {each.expected.get(first_pins[one]), each.expected.get(first_pins[other])} == {0, 1}
            for each in vectors
        )
    ]


def diagnose_interconnect(
    nets: Mapping[str, AnalogNet],
    vectors: Sequence[LevelVector],
    captures: Sequence[Mapping[str, int | None]],
) -> list[NetFault]:
    faults, wrong, responses = [], [], {}
    for name in vectors[0].levels if vectors else ():
        first, *others = nets[name].pins
        responses[name] = tuple(capture[first] for capture in captures)
        checked = [
            (vector, seen) for vector, seen in zip(vectors, captures, strict=True) if first in vector.expected
        ]
        if any(seen[first] != vector.expected[first] for vector, seen in checked):
            wrong.append(name)
        # Only where the driver had its way: near the threshold, two digitisers may differ.
        followed = [seen for vector, seen in checked if seen[first] == vector.expected[first]]
        if cut := [pin for pin in others if any(seen[pin] != seen[first] for seen in followed)]:
            faults.append(NetFault("open", (name,), tuple(cut)))
    # Shorted nets fight, and then all read the same, whichever wins.
    for response in dict.fromkeys(responses[name] for name in wrong):
        group = tuple(name for name in responses if responses[name] == response)
        steady = len(set(response)) == 1
        if len(group) > 1 and not steady:
            faults.append(NetFault("short", group))
        else:
            level = response[0] if steady else None
            faults += [NetFault("stuck", (name,), level=level) for name in group if name in wrong]
    return faults
