"""From a cluster's readings to a verdict on each part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

from boundary_scan.analog.network import AnalogPart, PartCluster
from boundary_scan.board.analog.fitting import Fit, Run, State
from boundary_scan.board.analog.planning import GUARD_SIGMAS, Bus, why_uncertain

Status = Literal[
    "pass", "wrong_value", "missing", "shorted", "suspect", "unknown", "not_measurable", "planned"
]
FAILING: tuple[Status, ...] = ("wrong_value", "missing", "shorted", "suspect")

Faults = frozenset[tuple[str, State]]

# A fault is believed only if it takes this much off the misfit. A free value can imitate the other two.
_PRICES: dict[State, float] = {"missing": 16.0, "shorted": 18.0, "free": 25.0}
_AS_LIKELY = 9.0
_WORST_MISFIT = 100.0
_DETERMINED = 0.2


@dataclass(frozen=True)
class PartResult:
    part: AnalogPart
    status: Status
    """`suspect`: it or one of the parts in `reason` is faulty. `unknown`: the readings do not decide."""
    value: float | None = None
    error: float | None = None
    """Relative, one sigma."""
    reason: str = ""

    @property
    def deviation(self) -> float | None:
        return None if self.value is None else self.value / self.part.value - 1


def judge_cluster(cluster: PartCluster, runs: Sequence[Run], bus: Bus) -> list[PartResult]:
    """Finds the fewest faults that explain the readings, then the values of all parts that are there."""
    names = [part.name for part in cluster.parts]

    @cache
    def fit(faults: Faults, others: State = "good") -> Fit:
        return bus.model(cluster, runs, dict.fromkeys(names, others) | dict(faults)).fit()

    def score(faults: Faults, scale: float = 1.0) -> float:
        return fit(faults).misfit / scale + sum(_PRICES[state] for _, state in faults)

    def additions(faults: Faults) -> list[Faults]:
        sound = [name for name in names if name not in dict(faults)]
        return [faults | {(name, state)} for name in sound for state in _PRICES]

    faults: Faults = frozenset()
    while fit(faults).misfit > fit(faults).observations + min(_PRICES.values()):
        best = min(additions(faults), key=score, default=faults)
        if score(best) >= score(faults):
            break
        faults = best
    # An early choice may have stood in for a later one. Misfit that no fault explains weakens all evidence.
    scale = max(1.0, fit(faults).misfit / max(fit(faults).observations, 1))
    while True:
        nearby = [
            other for fault in sorted(faults) for other in (faults - {fault}, *additions(faults - {fault}))
        ]
        best = min(nearby, key=lambda other: score(other, scale), default=faults)
        if score(best, scale) >= score(faults, scale):
            break
        faults = best
    rivals = {name: {name} for name, _ in faults}
    for fault in faults:
        for other in additions(faults - {fault}):
            if fit(other).misfit / scale < fit(faults).misfit / scale + _AS_LIKELY:
                rivals[fault[0]] |= {name for name, _ in other - faults}

    final = fit(frozenset(fault for fault in faults if fault[1] != "free"), "free")
    if final.misfit > _WORST_MISFIT * max(final.observations, 1):
        reason = "no values of the listed parts explain the readings: look for an unlisted part or a short"
        return [PartResult(part, "suspect", reason=reason) for part in cluster.parts]
    states = dict(faults)
    broken = [name for name in names if states.get(name) in ("missing", "shorted")]
    results = []
    for index, part in enumerate(cluster.parts):
        group = sorted({name for names in rivals.values() if part.name in names for name in names})
        error = bus.error_of(part, final.errors[index])
        if len(group) > 1:
            reason = f"one of {', '.join(group)} is faulty, and the readings cannot tell which"
            results.append(PartResult(part, "suspect", reason=reason))
        elif part.name in broken:
            results.append(PartResult(part, "missing" if states[part.name] == "missing" else "shorted"))
        elif error < _DETERMINED:
            results.append(_against_tolerance(part, float(final.values[index]), error))
        elif part.name in states:
            results.append(PartResult(part, "wrong_value", reason="it is too far out to be measured"))
        else:
            reason = why_uncertain(cluster.parts, final.covariance, index, error)
            reason = f"it is hidden by the fault of {', '.join(broken)}" if broken else reason
            results.append(PartResult(part, "unknown", reason=reason))
    return results


def _against_tolerance(part: AnalogPart, value: float, error: float) -> PartResult:
    excess = abs(value / part.value - 1) - part.tolerance
    if abs(excess) < GUARD_SIGMAS * error * value / part.value:
        return PartResult(part, "unknown", value, error, "it is within its error of the limit")
    return PartResult(part, "pass" if excess < 0 else "wrong_value", value, error)
