"""Parametric identification of a plan's components from units' readings."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from dftcore.analog.attachments import Attachments, PlotFormat
from dftcore.analog.deck.deck import DeckSource
from dftcore.analog.deck.devices import PASSIVES
from dftcore.analog.diagnosis import plots
from dftcore.analog.diagnosis.dictionary import NO_EVENT
from dftcore.analog.diagnosis.identify import Estimate, Identification, identify
from dftcore.analog.diagnosis.settings import DiagnosisPlan
from dftcore.analog.diagnosis.summaries import EstimateSummary, IdentificationSummary, UnitSummary
from dftcore.analog.diagnosis.table import Units, load_units
from dftcore.analog.plan import Measure
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator, borrowed
from dftcore.analog.study import Floats, Study
from dftcore.errors import InputError, SimulationError, suggest
from dftcore.progress import Progress, silent

MAX_COMPONENTS = 500
_DEFAULT_TOLERANCE = 0.02


@dataclass(frozen=True)
class Identifications:
    units: dict[str, Identification]
    nominal: dict[str, float | None]
    """Each component's value in the deck, where it has a single one."""
    _inputs: tuple[Path | None, ...]

    def summary(self) -> IdentificationSummary:
        return {
            "format": 1,
            "nominal": self.nominal,
            "units": {unit: self._unit(found) for unit, found in self.units.items()},
        }

    def _unit(self, found: Identification) -> UnitSummary:
        return {
            "fits": found.fits,
            "residual": found.residual,
            "estimates": tuple(map(self._estimate, found.estimates)),
            "groups": found.groups,
            "within_tolerance": found.within_tolerance,
            "suspects": tuple(map(self._estimate, found.suspects)),
        }

    def _estimate(self, found: Estimate) -> EstimateSummary:
        value = self._value(found.component, found.factor)
        return {
            "component": found.component,
            "factor": found.factor,
            "uncertainty": found.uncertainty,
            "value": value,
        }

    def _value(self, component: str, factor: float | None) -> float | None:
        nominal = self.nominal[component]
        return None if nominal is None or factor is None else nominal * factor

    def write(self, folder: str | os.PathLike[str], plot_format: PlotFormat = "svg") -> list[Path]:
        rows = []
        for unit, found in self.units.items():
            groups = {name: " ".join(group) for group in found.groups for name in group}
            for name, factor, uncertainty in (vars(estimate).values() for estimate in found.estimates):
                rows.append([unit, name, self._value(name, factor), factor, uncertainty, groups.get(name)])
        table = (["unit", "component", "value", "factor", "uncertainty", "group"], rows)
        picture = partial(plots.estimates, self.units)
        exhibits = Attachments(
            {"components": table}, {"components": picture}, {"identification.json": self.summary()}
        )
        return exhibits.write(folder, plot_format, self._inputs)


def identify_components(
    plan: DiagnosisPlan,
    units: Units,
    deck: DeckSource | None = None,
    *,
    simulator: Simulator | None = None,
    progress: Progress = silent,
) -> Identifications:
    """`units` is a CSV file, or each unit's readings by measure name."""
    with borrowed(simulator) as simulator:
        study = Study.of(plan, deck, simulator, progress)
        taken, source = load_units(units, tuple(measure.name for measure in study.measures))
        components = _components(study, plan.diagnosis.components)
        others = _other_variation(study, components)
        found = {unit: _identify(study, components, others, readings) for unit, readings in taken.items()}
    nominal = {name: None if ":" in name else study.deck.device(name).value for name in components}
    return Identifications(found, nominal, (*study.inputs, source))


def _components(study: Study, named: Sequence[str]) -> list[str]:
    passives = [device.path for device in study.deck.in_scope(study.plan.scope) if device.kind in PASSIVES]
    components = list(dict.fromkeys(name.lower() for name in named)) or passives
    key = ("diagnosis", "components")
    if not 0 < len(components) <= MAX_COMPONENTS:
        cause = f"there are {len(components)} values to identify, not 1 to {MAX_COMPONENTS}"
        raise study.error(key, cause, 'List them, as in ["x1.r1", "x1.m2:w", ":gain"].')
    with study.plan.blame(*key):
        study.deck.with_values(dict.fromkeys(components, "*1.01"))
    return components


def _other_variation(study: Study, components: Sequence[str]) -> Floats:
    """Readings by sample and measure, when everything varies but the values to be identified."""
    settings, deck = study.monte_carlo, study.deck
    varying = deck.in_scope(study.plan.scope if settings.scope is None else settings.scope)
    # Sources have no spread of their own; with them the list is never empty, which would mean everything.
    scope = [d.path for d in varying if d.path not in components] or [
        d.path for d in deck.devices if d.kind in ("vsource", "isource")
    ]
    vary = {
        name: sigma
        for name, sigma in settings.vary.items()
        if {name.lower(), f":{name.lower()}"}.isdisjoint(components)
    }
    held = settings.model_copy(update={"scope": scope, "vary": vary})
    samples = (replace(study.sample(index), settings=held) for index in range(settings.samples))
    jobs = [Job(study.tests, sample=sample, reference=study.reference) for sample in samples]
    return study.readings(jobs, study.measures, "Monte Carlo")


def _identify(
    study: Study, components: Sequence[str], others: Floats, given: Mapping[str, float]
) -> Identification:
    by_name = {measure.name.lower(): measure for measure in study.measures}
    for name in given:
        if given[name] >= NO_EVENT:
            raise InputError(f"'{name}' has no value to fit", hint="Leave it out, or use the dictionary.")
        if name.lower() not in by_name:
            raise InputError(f"no measurement is named '{name}'", hint=suggest(name, by_name))
    measures = [by_name[name.lower()] for name in given]
    readings = np.array(list(given.values()), float)
    weigh = _whitening(study, measures, readings, others[:, [study.measures.index(m) for m in measures]])

    def model(factors: Floats) -> Floats:
        changes = [
            {name: f"*{factor!r}" for name, factor in zip(components, row, strict=True)}
            for row in factors.tolist()
        ]
        jobs = [Job(study.tests, values=values, reference=study.reference) for values in changes]
        return (study.readings(jobs, measures, "identifying") - readings) @ weigh.T

    return identify(model, components, np.array([_tolerance(study, name) for name in components]))


def _whitening(study: Study, measures: Sequence[Measure], readings: Floats, others: Floats) -> Floats:
    """The matrix that makes the readings' errors independent and of size 1."""
    others = others[np.isfinite(others).all(axis=1)]
    if len(others) < 2:
        hint = "Leave out the readings that a good circuit does not give."
        raise SimulationError("too few Monte Carlo samples give all of these readings", hint=hint)
    steps = np.array([measure.resolution for measure in measures])
    typical = np.maximum(np.abs(readings), np.abs(others.mean(axis=0)))
    # The last term is the simulator's own precision.
    noise = np.sqrt(
        study.instrument_error(readings, measures) ** 2 + steps**2 / 12 + (1e-6 * typical + 1e-15) ** 2
    )
    covariance = np.atleast_2d(np.cov(others / noise, rowvar=False)) + np.eye(len(measures))
    return np.linalg.inv(np.linalg.cholesky(covariance)) / noise


def _tolerance(study: Study, component: str) -> float:
    settings = study.monte_carlo
    kind = None if ":" in component else study.deck.device(component).kind
    if kind not in PASSIVES:
        return _DEFAULT_TOLERANCE
    spread = getattr(settings, kind)
    return max(math.hypot(spread.process, spread.mismatch) * settings.scale, 1e-4)
