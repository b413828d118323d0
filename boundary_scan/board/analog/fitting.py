"""Fits a cluster's parts to the tester's readings by nodal analysis.

The switches on the force and return paths are unknowns of each experiment, so their resistance drops out
whatever it is. Parallel paths need no guarding: they are in the model.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from boundary_scan.analog.network import Experiment, Observation, PartCluster

State = Literal["good", "free", "missing", "shorted"]
"""What a fit assumes of a part: within its tolerance, of any value, absent, or bridged."""

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Run = tuple[Experiment, Sequence[Observation]]

SHORT_OHMS = 10.0
"""A part is called shorted below this, or below a tenth of its own resistance."""
_LOG_RANGE = 14.0
# How well calibration knows the lines' own admittance, which is all there is to see of a missing part.
_LINE_ERROR = 3e-3
_PART_PRIOR, _WINDING_PRIOR, _SWITCH_PRIOR = 5.0, 4.0, 1.0
# A net's own leakage. A sine near a rail meets the junctions' slope, which is far more than at DC.
_LEAK_DC, _LEAK_AC, _LEAST_SIEMENS = 1e-9, 3e-8, 1e-11


def triangle(rows: Floats) -> Floats:
    """An upper triangle with the same Gram matrix. Forming that matrix itself would lose half the digits."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


@dataclass(frozen=True)
class Fit:
    values: Floats
    """Of the parts; for a shorted one, its resistance."""
    covariance: Floats
    """Of the logarithms of the values."""
    misfit: float
    """The sum of the squared residuals, in errors."""
    observations: int

    @property
    def errors(self) -> Floats:
        """Relative, one sigma; widened when the readings scatter more than they should."""
        return np.sqrt(np.diag(self.covariance) * max(1.0, self.misfit / max(self.observations, 1)))


class NodalModel:
    """The unknowns: a logarithm per part, another for its winding, three strays per net, and per experiment
    the logarithm of each switch that carries current. Each is 0 at its expected value."""

    def __init__(
        self,
        cluster: PartCluster,
        runs: Sequence[Run],
        switch_resistance: float,
        stray: float,
        states: Mapping[str, State] | None = None,
    ) -> None:
        self.cluster, self.runs = cluster, runs
        self._switch, self._stray = switch_resistance, stray
        self._index = {net.name: index for index, net in enumerate(cluster.nets)}
        parts, nets = len(cluster.parts), len(cluster.nets)
        self._states = [(states or {}).get(part.name, "free") for part in cluster.parts]
        self._incidence = np.zeros((nets, parts))
        for column, part in enumerate(cluster.parts):
            for name, sign in zip(part.nets, (1, -1), strict=True):
                if name in self._index:
                    self._incidence[self._index[name], column] += sign
        self.shared = 2 * parts + 3 * nets
        """How many unknowns are common to all experiments."""
        switches = sum(1 + len(experiment.returns) for experiment, _ in runs)
        self.priors = np.repeat(
            [_PART_PRIOR, _WINDING_PRIOR, 1.0, _SWITCH_PRIOR], [parts, parts, 3 * nets, switches]
        )
        self._low, self._high = np.full(len(self.priors), -_LOG_RANGE), np.full(len(self.priors), _LOG_RANGE)
        self._low[2 * parts : self.shared], self._high[2 * parts : self.shared] = -0.5, np.inf
        self._nominal = np.array([part.value for part in cluster.parts])
        for column, (part, state) in enumerate(zip(cluster.parts, self._states, strict=True)):
            if state == "good":
                self._low[column] = math.log(max(1 - part.tolerance, 1e-6))
                self._high[column] = math.log1p(part.tolerance)
                self._high[parts + column] = math.log(100 + part.value * 1e4)
            elif state == "shorted":
                limit = min(SHORT_OHMS, part.value / 10) if part.kind == "resistor" else SHORT_OHMS
                self._nominal[column], self._low[column], self._high[column] = limit / 10, -4, math.log(10)

    def _admittances(self, x: Floats, omega: float) -> tuple[Complexes, Complexes, Complexes]:
        """Of the parts, and their derivatives by the value and by the winding resistance."""
        count = len(self._states)
        y, by_value, by_winding = np.zeros((3, count), complex)
        values = self._nominal * np.exp(x[:count])
        for column, (part, state) in enumerate(zip(self.cluster.parts, self._states, strict=True)):
            if state == "missing":
                continue
            if state == "shorted" or part.kind == "resistor":
                y[column] = 1 / values[column]
                by_value[column] = -y[column]
            elif part.kind == "capacitor":
                y[column] = by_value[column] = 1j * omega * values[column]
            else:
                winding, reactance = math.exp(x[count + column]), 1j * omega * values[column]
                y[column] = 1 / (winding + reactance + 1e-3)
                by_value[column], by_winding[column] = -(y[column] ** 2) * np.array([reactance, winding])
        return y, by_value, by_winding

    def circuit(
        self, x: Floats, experiment: Experiment, switches: Floats
    ) -> tuple[Complexes, Floats, Complexes]:
        """The nodal matrix with AT1 grounded, the switches' conductances, and each stray's unit."""
        omega = math.tau * experiment.frequency
        units = np.array([1j * omega * self._stray, _LEAK_DC, _LEAK_AC * bool(omega)])
        strays = x[2 * len(self._states) : self.shared].reshape(3, -1) + 0.5
        matrix = (self._incidence * self._admittances(x, omega)[0]) @ self._incidence.T
        matrix[np.diag_indices_from(matrix)] += units @ strays + _LEAST_SIEMENS
        conductances = np.exp(-switches) / self._switch
        conductances[0] /= 2
        held = [self._index[name] for name in (experiment.force, *experiment.returns)]
        matrix[held, held] += conductances
        return matrix, conductances, units

    def impedances(self, experiment: Experiment) -> tuple[Complexes, Floats, float]:
        """At the listed values: the nodal impedances, those across the parts, and the drive's siemens."""
        matrix, conductances, _ = self.circuit(
            np.zeros(self.shared), experiment, np.zeros(1 + len(experiment.returns))
        )
        inverse = np.asarray(np.linalg.inv(matrix), np.complex128)
        return inverse, abs(np.diag(self._incidence.T @ inverse @ self._incidence)), conductances[0]

    def residuals(self, x: Floats) -> tuple[Floats, Floats]:
        """Model minus readings, in errors, and the Jacobian."""
        residuals, rows, first = [], [], self.shared
        for experiment, observations in self.runs:
            own = slice(first, first := first + 1 + len(experiment.returns))
            matrix, conductances, units = self.circuit(x, experiment, x[own])
            _, by_value, by_winding = self._admittances(x, math.tau * experiment.frequency)
            held = [self._index[name] for name in (experiment.force, *experiment.returns)]
            forced, drive = held[0], conductances[0]
            for seen in observations:
                read, transfer = self._index[seen.net], seen.transfer
                divider = 1 / (1 + seen.sense_shunt * seen.sense_resistance)
                loaded = matrix.copy()
                loaded[read, read] += seen.sense_shunt * divider
                # The matrix is symmetric, so these rows are also the two outputs' adjoints.
                adjoints = np.linalg.inv(loaded)[[forced, read]]
                volts = adjoints[0] * drive
                across = -(adjoints @ self._incidence) * (volts @ self._incidence)
                at_nets = -adjoints * volts
                slopes = np.zeros((2, len(x)), complex)
                slopes[:, : self.shared] = np.hstack(
                    [across * by_value, across * by_winding, *(at_nets * unit for unit in units)]
                )
                slopes[:, own] = -at_nets[:, held] * conductances
                slopes[:, own.start] -= adjoints[:, forced] * drive
                current = drive * (1 - volts[forced])
                slopes[0] *= -drive
                slopes[0, own.start] -= current
                slopes[1] *= divider
                found = np.array(
                    [current + seen.force_shunt - transfer.admittance, volts[read] * divider - transfer.gain]
                )
                lines = _LINE_ERROR * abs(seen.force_shunt + seen.sense_shunt) + seen.leakage
                errors = np.array([math.hypot(transfer.admittance_error, lines), transfer.gain_error])
                for take in (np.real, np.imag) if experiment.frequency else (np.real,):
                    residuals.append(take(found) / errors)
                    rows.append(take(slopes) / errors[:, None])
        return np.concatenate([[], *residuals]), np.vstack([np.empty((0, len(x))), *rows])

    def fit(self) -> Fit:
        x, misfit, jacobian = self._minimise()
        count = len(self._states)
        scaled = np.vstack([jacobian * self.priors, np.eye(len(x))])
        root = np.linalg.inv(triangle(scaled)) * self.priors[:, None]
        return Fit(self._nominal * np.exp(x[:count]), root[:count] @ root[:count].T, misfit, len(jacobian))

    def _minimise(self) -> tuple[Floats, float, Floats]:
        from scipy.optimize import least_squares

        prior = np.diag(1 / self.priors)
        latest: dict[bytes, tuple[Floats, Floats]] = {}

        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            if (key := x.tobytes()) not in latest:
                latest.clear()
                latest[key] = self.residuals(x)
            return latest[key]

        x = np.zeros(len(self.priors))
        # Loose errors first: with the true ones the valley is so narrow that the search crawls along it.
        for looseness in (1e3, 30.0, 1.0):
            x = least_squares(
                lambda x, scale=looseness: np.concatenate([evaluate(x)[0] / scale, x / self.priors]),
                x,
                lambda x, scale=looseness: np.vstack([evaluate(x)[1] / scale, prior]),
                bounds=(self._low, self._high),
                ftol=1e-4,
                max_nfev=60,
            ).x
        residuals, jacobian = evaluate(x)
        surprise = x[len(self._states) :] / self.priors[len(self._states) :]
        return x, float(residuals @ residuals + surprise @ surprise), jacobian
