"""Parametric identification: component values from measurements, by fitting the simulated circuit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from dftcore.analog.diagnosis.dictionary import Floats
from dftcore.errors import SimulationError

Model = Callable[[Floats], Floats]
"""From `factors[run, component]` on the nominal values to `errors[run, reading]`, in standard deviations."""

IDENTIFIABLE_SIGMA = 0.01
"""A value counts as identified when it is known to 1 %, so that two deviations stay within 2 %."""

_STEP = 0.01
_NUMERICAL_RANK = 1e-4  # central differences of this step are no more exact than that
_MAX_ITERATIONS = 30
_FALSE_ALARM = 1e-4
_LINKED = 0.05


@dataclass(frozen=True)
class Estimate:
    component: str
    factor: float | None
    """Estimated over nominal value; None where the measurements do not fix it."""
    uncertainty: float | None
    """One standard deviation, as a fraction."""


@dataclass(frozen=True)
class Identification:
    fits: bool
    """False when no values of these components explain the readings; then nothing is estimated."""
    residual: float
    """Root mean square of what is left unexplained, in standard deviations."""
    estimates: tuple[Estimate, ...]
    groups: tuple[tuple[str, ...], ...]
    """Components that the measurements cannot tell apart. One alone in its group is barely seen at all."""
    within_tolerance: bool
    """Whether components within their tolerances explain the readings."""
    suspects: tuple[Estimate, ...]
    """Otherwise, each component that explains them alone, the rest being within tolerance; best first."""


def identify(model: Model, components: Sequence[str], tolerance: Floats) -> Identification:
    """`tolerance` is each component's relative standard deviation in good units."""
    logs, residual, slopes = _fit(lambda trials: model(np.exp(trials)), len(components))
    covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(components)))
    sigma = np.sqrt(np.diag(covariance))
    fixed = sigma <= IDENTIFIABLE_SIGMA
    linked = (np.abs(covariance) > _LINKED * np.outer(sigma, sigma)) & np.outer(~fixed, ~fixed)
    labels = connected_components(linked, directed=False)[1]
    groups = tuple(
        tuple(name for name, own in zip(components, labels, strict=True) if own == label)
        for label in dict.fromkeys(labels[~fixed])
    )
    bound = stats.chi2.isf(_FALSE_ALARM, len(residual))
    fits = bool(residual @ residual <= bound)
    estimates = tuple(
        Estimate(name, float(np.exp(log)), float(spread)) if known and fits else Estimate(name, None, None)
        for name, log, spread, known in zip(components, logs, sigma, fixed, strict=True)
    )
    target = slopes @ logs - residual
    healthy = fits and _explain(slopes, target, tolerance)[0] <= bound
    suspects = []
    for index, name in enumerate(components if fits and not healthy else ()):
        cost, values, spreads = _explain(
            slopes, target, np.where(np.arange(len(logs)) == index, 1, tolerance)
        )
        if cost <= bound:
            suspects.append(
                (round(cost, 3), Estimate(name, float(np.exp(values[index])), float(spreads[index])))
            )
    ranked = tuple(estimate for _, estimate in sorted(suspects, key=lambda entry: entry[0]))
    return Identification(fits, float(np.sqrt(np.mean(residual**2))), estimates, groups, healthy, ranked)


def _fit(misfit: Model, count: int) -> tuple[Floats, Floats, Floats]:
    """Gauss-Newton on the values' logarithms, pulled weakly to nominal where the readings leave them free.

    Each Jacobian and each line search is one batch, so that all workers are kept busy.
    """
    logs, identity = np.zeros(count), np.eye(count)
    for iteration in range(_MAX_ITERATIONS + 1):
        runs = misfit(logs + _STEP * np.vstack([np.zeros(count), identity, -identity]))
        if not np.isfinite(runs).all():
            hint = "Identify from measurements that exist over the whole range of values."
            raise SimulationError("a measurement has no value near the estimated component values", hint=hint)
        residual = runs[0]
        left, singular, right = np.linalg.svd(
            (runs[1 : count + 1] - runs[count + 1 :]).T / (2 * _STEP), False
        )
        slopes = (left * np.where(singular > _NUMERICAL_RANK * singular[0], singular, 0)) @ right
        if iteration == _MAX_ITERATIONS:
            break
        step = np.linalg.solve(slopes.T @ slopes + identity, -slopes.T @ residual - logs)
        trials = logs + np.outer(0.4 ** np.arange(5), step / max(1, np.abs(step).max()))
        costs = np.nan_to_num(np.sum(misfit(trials) ** 2, axis=1) + np.sum(trials**2, axis=1), nan=np.inf)
        if costs.min() > residual @ residual + logs @ logs - 1e-3:
            break
        logs = trials[costs.argmin()]
    return logs, residual, slopes


def _explain(slopes: Floats, target: Floats, tolerance: Floats) -> tuple[float, Floats, Floats]:
    """The likeliest shifts under these tolerances: their chi-square, values and deviations."""
    covariance = np.linalg.inv(slopes.T @ slopes + np.diag(tolerance**-2.0))
    shifts = covariance @ slopes.T @ target
    cost = np.sum((slopes @ shifts - target) ** 2) + np.sum((shifts / tolerance) ** 2)
    return float(cost), shifts, np.sqrt(np.diag(covariance))
