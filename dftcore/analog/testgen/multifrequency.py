"""Multifrequency test: sensitivities of gain and phase, and the fewest nodes and frequencies."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dftcore.analog.deck.devices import PASSIVES, TRANSISTORS
from dftcore.analog.ngspice.attempts import Outcome
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.study import Floats, Study, ac_drive
from dftcore.analog.testgen.adjoint import LinearCircuit, is_linear
from dftcore.analog.testgen.cover import minimum_cover, minimum_grid_cover
from dftcore.analog.testgen.settings import GenerationSettings
from dftcore.errors import SimulationError

Phasors = NDArray[np.complex128]
Reading = tuple[int, int, int]
"""A node, a frequency, and 0 for gain or 1 for phase."""

DECIBELS_PER_NEPER = 20 / math.log(10)
MAX_CANDIDATES = 20_000
_STEP = 0.01
_MARGINS = (100, 16, 4, 2, 1.4)


@dataclass(frozen=True, eq=False)
class Sensitivities:
    components: tuple[str, ...]
    values: Phasors
    """d ln V / d ln p by component, node and frequency: the real part for gain, the imaginary for phase."""
    method: Literal["adjoint", "simulation"]


@dataclass(frozen=True, eq=False)
class Multifrequency:
    nodes: tuple[str, ...]
    frequencies: Floats
    sensitivities: Sensitivities
    windows: Floats
    """Half-widths by node, frequency and (gain in nepers, phase in radians); endless where unusable."""
    chosen: tuple[Reading, ...]
    detectable: int
    """The number of defects that any candidate reading detects."""
    margin: float | None
    """The smallest deviation of a detected defect, in half-widths of the window."""
    optimal: bool
    tests: tuple[AnalogTest, ...]

    def smallest_shifts(self) -> Floats:
        """For each component, the relative shift that just reaches a limit of the test, to first order."""
        slopes = np.abs(_parts(self.sensitivities.values)) / self.windows
        best = np.max([np.zeros(len(slopes)), *(slopes[:, *reading] for reading in self.chosen)], axis=0)
        with np.errstate(divide="ignore"):
            return 1 / best


class Sweep:
    """The candidate nodes' voltages at the candidate frequencies."""

    def __init__(self, study: Study, settings: GenerationSettings) -> None:
        self.study = study
        setup, span = study.ac_setup()
        span = settings.frequencies or span
        self.deck = study.deck_under(setup)
        self.drive = ac_drive(self.deck)
        if not self.drive or span is None:
            cause = (
                "the multifrequency method needs a source with an AC amplitude, and a range of frequencies"
            )
            hint = "Give the deck `ac 1` and an .ac line, or add a [[testgen.configuration]]."
            raise study.error(["testgen"], cause, hint)
        ends = span.values[[0, -1]].tolist()
        self.test = setup.model_copy(update={"analysis": f"ac dec {span.per_decade} {ends[0]!r} {ends[1]!r}"})
        sources = (device.nets.values() for device in self.deck.devices if device.kind == "vsource")
        driven = {net for nets in sources if "0" in nets for net in nets}
        self.nodes = study.nets(settings.nodes, "testgen", "nodes") or sorted(
            self.deck.top_nets - driven - {"0"}
        )
        if not 0 < len(self.nodes) * len(span.values) <= MAX_CANDIDATES:
            cause = f"nodes times frequencies must be 1 to {MAX_CANDIDATES}"
            raise study.error(["testgen", "nodes"], cause, "List the nodes that a tester can reach.")
        self._signals = [f"v({node})" for node in self.nodes]
        self._reference = study.good([self.test], self._signals)
        self.frequencies: Floats = self._reference.waveforms[self.test.name]["x"]
        self.nominal = self._voltages(self._reference)

    def _voltages(self, outcome: Outcome) -> Phasors:
        if not outcome.ok:
            return np.full_like(self.nominal, np.nan)
        return np.array([outcome.waveforms[self.test.name][signal] for signal in self._signals], complex)

    def changes(self, variants: Sequence[dict[str, Any]], stage: str) -> Phasors:
        """ln(V / nominal V) for jobs with these fields, by job, node and frequency; NaN without an answer."""
        base = Job([self.test], waveforms=self._signals, reference=self._reference)
        voltages = self.study.each([replace(base, **fields) for fields in variants], self._voltages, stage)
        ratios = np.reshape(voltages, (len(variants), *self.nominal.shape)) / np.where(
            self.nominal, self.nominal, 1
        )
        return np.log(np.where(ratios == 0, 1e-300, ratios))


def find_sensitivities(sweep: Sweep, adjoint: bool = True) -> Sensitivities:
    """To the value of each passive and the size of each transistor that gets defects."""
    study = sweep.study
    affected = {defect.device for defect in study.defects}
    devices = [
        device for device in sweep.deck.in_scope(study.plan.scope) if device.kind in (*PASSIVES, *TRANSISTORS)
    ]
    components = tuple(d.path for d in devices if d.path in affected) or tuple(d.path for d in devices)
    if adjoint and components and is_linear(sweep.deck.devices):
        circuit = LinearCircuit(sweep.deck.devices, sweep.drive)
        with suppress(SimulationError):
            solutions = [circuit.solve(frequency, sweep.nodes) for frequency in sweep.frequencies]
            voltages, slopes = (np.stack(part, axis=-1) for part in zip(*solutions, strict=True))
            # A temperature coefficient or the like makes ngspice solve another circuit than ours.
            if np.allclose(voltages, sweep.nominal, rtol=1e-5, atol=1e-9 * np.abs(sweep.nominal).max()):
                rows = [circuit.components.index(name) for name in components]
                return Sensitivities(
                    components, slopes[rows] / np.where(voltages, voltages, np.inf), "adjoint"
                )
    nudges = [{"values": {name: f"*{math.exp(sign * _STEP)!r}"}} for name in components for sign in (1, -1)]
    changes = sweep.changes(nudges, "sensitivities")
    return Sensitivities(components, (changes[0::2] - changes[1::2]) / (2 * _STEP), "simulation")


def multifrequency_test(study: Study, settings: GenerationSettings) -> Multifrequency:
    sweep = Sweep(study, settings)
    sensitivities = find_sensitivities(sweep)
    windows = _windows(sweep, settings)
    # A defect is a large change, for which a first-order sensitivity can be far out: each is simulated.
    changes = sweep.changes([{"defect": defect} for defect in study.defects], "simulating defects")
    deviations = np.nan_to_num(np.abs(_parts(changes))) / windows
    study.progress("covering", 0, 0)
    chosen, optimal = choose_readings(deviations, settings.fewest == "nodes")
    best = np.max([np.zeros(len(changes)), *(deviations[:, *reading] for reading in chosen)], axis=0)
    return Multifrequency(
        tuple(sweep.nodes),
        sweep.frequencies,
        sensitivities,
        windows,
        chosen,
        int(np.sum(deviations.max(axis=(1, 2, 3)) > 1)),
        float(best[best > 1].min()) if chosen else None,
        optimal,
        _tests(sweep, windows, chosen),
    )


def choose_readings(deviations: Floats, nodes_first: bool) -> tuple[tuple[Reading, ...], bool]:
    """The readings, and whether they surely take the fewest nodes and frequencies.

    `deviations` are in half-widths of the window, by defect and reading. Of equally small tests, one is
    taken that misses the limits by a wide margin: a defect right on a limit escapes in half of the units.
    """
    headroom = deviations.max(axis=(1, 2, 3), keepdims=True) / 2

    def cover(margin: float) -> tuple[tuple[Reading, ...], bool]:
        detects = deviations > np.clip(headroom, 1, margin)
        pairs = detects[..., 0] | detects[..., 1]
        grid = minimum_grid_cover(pairs if nodes_first else pairs.transpose(0, 2, 1))
        taken = np.zeros(pairs.shape[1:], dtype=bool)
        (taken if nodes_first else taken.T).flat[list(grid.chosen)] = True
        fewest = minimum_cover((detects & taken[..., None]).reshape(len(detects), -1)).chosen
        places = np.transpose(np.unravel_index(np.array(fewest, int), detects.shape[1:]))
        return tuple(map(tuple, places.tolist())), grid.optimal

    def size(readings: Sequence[Reading]) -> list[int]:
        return [len({reading[axis] for reading in readings}) for axis in (0, 1)]

    smallest, optimal = cover(1)
    wider = (cover(margin)[0] for margin in _MARGINS)
    return next((readings for readings in wider if size(readings) == size(smallest)), smallest), optimal


def _parts(logarithms: Phasors) -> Floats:
    return np.stack([logarithms.real, logarithms.imag], axis=-1)


def _windows(sweep: Sweep, settings: GenerationSettings) -> Floats:
    monte_carlo = sweep.study.monte_carlo
    draws = [{"sample": sweep.study.sample(index)} for index in range(monte_carlo.samples)]
    changes = _parts(sweep.changes(draws, "Monte Carlo"))
    changes = changes[np.isfinite(changes).all(axis=(1, 2, 3))]
    if len(changes) < max(2, len(draws) / 2):
        raise SimulationError("most Monte Carlo samples gave no answer", sweep.deck.path)
    # The instrument's relative error is so many nepers of gain, or radians of phase.
    spread = monte_carlo.sigma * np.hypot(changes.std(axis=0, ddof=1), monte_carlo.instrument)
    resolution = [settings.gain_resolution / DECIBELS_PER_NEPER, math.radians(settings.phase_resolution)]
    windows = np.abs(changes.mean(axis=0)) + spread + resolution
    level = np.abs(sweep.nominal)
    windows[level <= level.max() * 10 ** (settings.floor / 20)] = np.inf
    windows[..., 1][windows[..., 1] >= math.pi / 2] = np.inf
    return windows


def _tests(sweep: Sweep, windows: Floats, chosen: Sequence[Reading]) -> tuple[AnalogTest, ...]:
    tests = []
    for number, column in enumerate(sorted({column for _, column, _ in chosen}), 1):
        measures = []
        for row, _, is_phase in (reading for reading in chosen if reading[1] == column):
            node, voltage, window = (
                sweep.nodes[row],
                sweep.nominal[row, column],
                windows[row, column, is_phase],
            )
            if not is_phase:
                spice, centre, window = (
                    f"vdb({node})",
                    20 * math.log10(abs(voltage)),
                    window * DECIBELS_PER_NEPER,
                )
            elif voltage.real >= 0:
                spice, centre, window = f"deg(vp({node}))", np.angle(voltage, deg=True), math.degrees(window)
            else:  # Inverted, so that the window does not span the jump at 180 degrees.
                spice, centre, window = (
                    f"deg(ph(-v({node})))",
                    np.angle(-voltage, deg=True),
                    math.degrees(window),
                )
            name = f"f{number}_{('gain', 'phase')[is_phase]}_{row + 1}_" + re.sub(r"\W+", "_", node)
            measures.append(
                Measure(name=name, spice=spice, min=float(centre - window), max=float(centre + window))
            )
        frequency = f"{sweep.frequencies[column]:.12g}"
        fields = {"name": f"f{number}", "analysis": f"ac lin 1 {frequency} {frequency}", "measures": measures}
        tests.append(sweep.test.model_copy(update=fields))
    return tuple(tests)
