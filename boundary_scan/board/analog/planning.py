"""Chooses the experiments that pin a cluster's parts down, and says why a part cannot be measured."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from boundary_scan.analog.network import AnalogPart, Experiment, Observation, PartCluster, Transmission
from boundary_scan.analog.routing import TO_VG, Routing
from boundary_scan.analog.tester import TesterSettings
from boundary_scan.board.analog.fitting import Floats, NodalModel, Run, State, triangle

FREQUENCIES = (100.0, 1e3, 10e3)
MAX_PARTS = 40
GUARD_SIGMAS = 2
"""A verdict needs the value to be this many errors away from the limit."""

_WORTH_A_READING = 0.15
_FLOATING_OHMS = 3e7
_TIME_CONSTANTS = 12
# A floating net that a resistor holds at a rail may pass that rail by this much before its junctions conduct.
_PAST_A_RAIL = 0.05


@dataclass(frozen=True)
class Bus:
    """What planning and fitting know of the tester and the chips."""

    tester: TesterSettings
    supply: float
    resistance_range: tuple[float, float]
    """Of a closed switch. Only the plan rests on it, no result."""
    stray: float
    """The capacitance that a net may have to ground besides its parts."""
    integration_error: float = 1e-3
    """What the simulator's time steps add to a capacitance or an inductance."""

    def error_of(self, part: AnalogPart, from_readings: float) -> float:
        return math.hypot(
            from_readings, self.tester.accuracy, self.integration_error * (part.kind != "resistor")
        )

    @property
    def switch_resistance(self) -> float:
        return sum(self.resistance_range) / 2

    def model(
        self, cluster: PartCluster, runs: Sequence[Run], states: Mapping[str, State] | None = None
    ) -> NodalModel:
        return NodalModel(cluster, runs, self.switch_resistance, self.stray, states)

    def precharge(self, cluster: PartCluster, experiment: Experiment) -> tuple[Routing, float] | None:
        """A setting and a wait that bring floating nets to mid-supply, where a sine has room."""
        if not experiment.frequency or len(cluster.pins) == 1 + len(experiment.returns):
            return None
        farads = sum(part.value for part in cluster.parts if part.kind == "capacitor") + 1e-10
        return Routing(dict.fromkeys(cluster.pins.values(), TO_VG)), 10 * self.resistance_range[1] * farads


@dataclass(frozen=True)
class ClusterPlan:
    cluster: PartCluster
    experiments: tuple[Experiment, ...]
    expected: tuple[tuple[Transmission, ...], ...]
    """Per experiment, the readings that the listed values should give with typical switches."""
    errors: dict[str, float]
    """The relative error, one sigma, to expect for each part that can be measured."""
    obstacles: dict[str, str]
    """Why each of the others cannot."""


def plan_cluster(cluster: PartCluster, bus: Bus, done: Sequence[Experiment] = ()) -> ClusterPlan:
    """Greedily adds the experiment that tells most per reading, beyond what those `done` have told."""
    if obstacle := _out_of_reach(cluster):
        return ClusterPlan(cluster, (), (), {}, {part.name: obstacle for part in cluster.parts})
    count = len(cluster.parts)
    wanted = np.diag([min(part.tolerance / 10, 1e-3) ** 2 for part in cluster.parts])
    priors = bus.model(cluster, []).priors
    known = np.eye(len(priors))

    def covariance(root: Floats) -> Floats:
        inverse = np.linalg.inv(root)[:count] * priors[:count, None]
        return inverse @ inverse.T

    def ignorance(root: Floats) -> float:
        return float(np.linalg.slogdet(covariance(root) + wanted)[1]) / 2

    def joined(root: Floats, rows: Floats) -> Floats:
        return triangle(np.vstack([root, rows]))

    for experiment in done:
        known = joined(known, _information(cluster, _rehearse(cluster, experiment, bus), bus))
    tried = {(each.force, each.returns, each.frequency) for each in done}
    runs = [_rehearse(cluster, each, bus) for each in _candidates(cluster)]
    options = [
        (run, _information(cluster, run, bus))
        for run in runs
        if (run[0].force, run[0].returns, run[0].frequency) not in tried
    ]
    chosen: list[Run] = []
    while options:
        now = ignorance(known)
        gains = [(now - ignorance(joined(known, rows))) / (1 + len(run[1])) for run, rows in options]
        if max(gains) < _WORTH_A_READING:
            break
        run, rows = options.pop(int(np.argmax(gains)))
        chosen.append(run)
        known = joined(known, rows)

    final = covariance(known)
    errors, obstacles = {}, {}
    for index, part in enumerate(cluster.parts):
        error = bus.error_of(part, math.sqrt(final[index, index]))
        if GUARD_SIGMAS * error < part.tolerance:
            errors[part.name] = error
        else:
            obstacles[part.name] = why_uncertain(cluster.parts, final, index, error)
    chosen = sorted(chosen, key=lambda run: run[0].frequency)
    expected = tuple(tuple(seen.transfer for seen in observations) for _, observations in chosen)
    return ClusterPlan(cluster, tuple(experiment for experiment, _ in chosen), expected, errors, obstacles)


def why_uncertain(parts: Sequence[AnalogPart], covariance: Floats, index: int, error: float) -> str:
    spread = np.sqrt(np.diag(covariance))
    together = abs(covariance[index]) / (spread * spread[index])
    twins = [part.name for other, part in enumerate(parts) if other != index and together[other] > 0.4]
    if error > 0.5 and twins:
        return f"the readings cannot tell it from {', '.join(twins)}"
    if error > 0.5:
        return "it has no effect that the tester can see: it is out of range, or other parts swamp it"
    tolerance = f"{100 * parts[index].tolerance:g} %"
    return f"its error of ±{100 * GUARD_SIGMAS * error:.2g} % is too large for a tolerance of {tolerance}"


def _out_of_reach(cluster: PartCluster) -> str | None:
    if not cluster.nets:
        return "both of its ends are on supplies"
    if not any(net.pins for net in cluster.nets):
        return "no pin with an ABM is connected to it"
    if blocked := next((net for net in cluster.nets if net.blocked_by), None):
        return blocked.blocked_by
    if len(cluster.parts) > MAX_PARTS:
        return f"it is one of {len(cluster.parts)} connected parts; the limit is {MAX_PARTS}"
    return None


def _candidates(cluster: PartCluster) -> Iterator[Experiment]:
    reactive = any(part.kind != "resistor" for part in cluster.parts)
    for net in cluster.nets:
        if net.pins:
            near = tuple(other.name for other in cluster.neighbours(net.name))
            for returns in dict.fromkeys([(), *((name,) for name in near), near]):
                for frequency in (0.0, *FREQUENCIES * reactive):
                    yield Experiment(net.name, returns, (net.name, *near), frequency)


def _rehearse(cluster: PartCluster, experiment: Experiment, bus: Bus) -> Run:
    """The experiment with its drive and its wait worked out, and the readings that the listed values give."""
    tester, model = bus.tester, bus.model(cluster, [])
    index = {net.name: place for place, net in enumerate(cluster.nets)}
    forced = index[experiment.force]
    at_dc, across, _ = model.impedances(replace(experiment, frequency=0.0))
    slowest = sum(
        part.value * (ohms + tester.source_resistance)
        for part, ohms in zip(cluster.parts, across, strict=True)
        if part.kind == "capacitor" and ohms < _FLOATING_OHMS
    )
    impedances, _, drive = model.impedances(experiment)
    volts = impedances[forced] * drive
    admittance = drive * (1 - volts[forced])
    shunt = 1 / tester.meter_resistance + 1j * math.tau * experiment.frequency * tester.capacitance
    reads = experiment.reads
    if experiment.frequency:
        swing = min(0.25 * bus.supply, 0.6 * tester.max_current / abs(admittance + shunt))
        if any(part.kind != "capacitor" and {*part.nets} - index.keys() for part in cluster.parts):
            floating = [
                place for name, place in index.items() if name not in (experiment.force, *experiment.returns)
            ]
            swing = min([swing, *(_PAST_A_RAIL / max(abs(volts[place]), 1e-9) for place in floating)])
    else:
        swing = min(bus.supply, tester.max_current / abs(admittance + shunt))
        reads = tuple(name for name in reads if abs(at_dc[index[name], index[name]]) < _FLOATING_OHMS)
    amplitude = (
        swing * abs(1 + tester.source_resistance * (admittance + shunt)) if experiment.frequency else 0.0
    )
    experiment = replace(
        experiment, reads=reads, amplitude=float(amplitude), settle=_TIME_CONSTANTS * float(slowest)
    )

    error = tester.sample_error * math.sqrt(2 / tester.samples)
    current = (admittance + shunt) * swing
    errors = (error, error, error * tester.current_range(abs(current)))
    observations = []
    for name in reads:
        transfer = Transmission.of((swing, volts[index[name]] * swing, current), errors, experiment.frequency)
        observations.append(Observation(name, transfer, shunt, shunt, 2 * bus.switch_resistance))
    return experiment, observations


def _information(cluster: PartCluster, run: Run, bus: Bus) -> Floats:
    """Rows whose Gram matrix is what the run tells about the shared unknowns, each in units of its prior."""
    model = bus.model(cluster, [run])
    jacobian = model.residuals(np.zeros(len(model.priors)))[1] * model.priors
    own = len(model.priors) - model.shared
    rows = np.vstack([np.roll(jacobian, own, axis=1), np.eye(own, len(model.priors))])
    return triangle(rows)[own:, own:]
