"""Simulates a STIL file's patterns on a scanned design, and finds their fault coverage."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from dftcore.digital.atpg.grading import grade
from dftcore.digital.circuit.model import Array, Circuit, X
from dftcore.digital.design import Design
from dftcore.digital.faults.sites import fault_list
from dftcore.digital.scan.model import scan_circuit
from dftcore.digital.scan.patterns import Flush, Mismatch, ScanTest
from dftcore.digital.simulation.responses import simulate
from dftcore.digital.simulation.results import TestResult
from dftcore.digital.stil.reader import read_stil
from dftcore.progress import Progress, silent


@dataclass(frozen=True)
class StilGrade:
    test: ScanTest
    result: TestResult
    mismatches: list[Mismatch]
    """Where the file expects 0 and we find 1, or the reverse."""
    compared: int
    """The values that the file expects."""
    unconfirmed: int
    """Those of them that are X in our simulation. They detect nothing."""
    warnings: tuple[str, ...]


def grade_stil(
    design: Design,
    path: str | os.PathLike[str],
    model: str = "stuck-at",
    *,
    classify: bool = False,
    workers: int | None = None,
    progress: Progress = silent,
) -> StilGrade:
    """Every pattern is checked. Stuck-at faults are graded on those with one capture cycle, transition
    faults on those with two. N in the file stays X, and a value that the file masks detects nothing.
    """
    netlist, scan = design.scanned()
    progress("reading STIL", 0, 0)
    test = read_stil(path, netlist, scan)
    is_clock = np.array([port in test.clocks for port in test.inputs])
    used = np.arange(test.drive.shape[1]) < test.cycles[:, None]
    pulsed = np.asarray((test.drive[..., is_clock].any(axis=2) & used).any(axis=1))
    steps = test.drive[used].T
    kept = {**scan.in_capture, **scan.resets}
    held = {port: value for port, value in kept.items() if (steps[test.inputs.index(port)] == value).all()}
    circuit = scan_circuit(netlist, scan, held=held, flush=_flush(test, pulsed))
    expected, found = _simulate(circuit, test)
    wrong = (expected != X) & (found != X) & (expected != found)
    counts = int(np.count_nonzero(expected != X)), int(np.count_nonzero((expected != X) & (found == X)))

    faults = fault_list(circuit, model, hold_inputs=False)
    frames = 2 if model == "transition" else 1
    rows = np.flatnonzero(test.numbers >= 0)
    graded = test.cycles[rows] == frames
    last = min(frames, test.drive.shape[1]) - 1
    patterns = _columns(circuit, test, rows, 0, test.load[rows])
    if frames == 2:
        patterns = np.hstack(
            [patterns, _columns(circuit, test, rows, last, test.load[rows])[:, : circuit.primary_inputs]]
        )
    compare = np.zeros((len(rows), len(circuit.outputs)), bool)
    compare[:, : len(test.outputs)] = test.expect[rows, last] != X
    compare[:, circuit.primary_outputs :] = test.unload[rows] != X
    compare[~graded] = False
    result = grade(faults, patterns, compare=compare, classify=classify, workers=workers, progress=progress)
    warnings = list(test.warnings)
    if skipped := int(np.count_nonzero(~graded & pulsed[rows])):
        warnings.append(
            f"{skipped} patterns are checked but not graded: {model} needs {frames} capture cycles"
        )
    if counts[1]:
        warnings.append(f"{counts[1]} expected values are X in our simulation, and detect nothing")
    return StilGrade(test, result, _mismatches(test, wrong, expected), *counts, tuple(warnings))


def _flush(test: ScanTest, pulsed: Array) -> Flush:
    rows = np.flatnonzero(~pulsed & ((test.unload == test.load) | (test.unload == X)).all(axis=1))
    back_to_back = bool((np.diff(rows) == 1).all())
    return Flush(test.unload[rows], dict(zip(test.inputs, test.shift.tolist(), strict=True)), back_to_back)


def _columns(circuit: Circuit, test: ScanTest, rows: Array, cycle: int, state: Array) -> Array:
    levels = np.broadcast_to(
        circuit.held[len(test.inputs) : circuit.primary_inputs],
        (len(rows), circuit.primary_inputs - len(test.inputs)),
    )
    return np.hstack([test.drive[rows, cycle], levels.astype(np.uint8), state])


def _simulate(circuit: Circuit, test: ScanTest) -> tuple[Array, Array]:
    """Per row, what is expected and what is found: the outputs of each cycle, then the flops."""
    state = test.load.copy()
    outputs = np.full_like(test.expect, X)
    for cycle in range(test.drive.shape[1]):
        rows = np.flatnonzero(test.cycles > cycle)
        if len(rows):
            responses = simulate(circuit, _columns(circuit, test, rows, cycle, state[rows]))
            outputs[rows, cycle] = responses[:, : len(test.outputs)]
            state[rows] = responses[:, circuit.primary_outputs :]
    return np.hstack([test.expect.reshape(len(test), -1), test.unload]), np.hstack(
        [outputs.reshape(len(test), -1), state]
    )


def _mismatches(test: ScanTest, wrong: Array, expected: Array) -> list[Mismatch]:
    places: list[tuple[str, int | None, int | None]] = [
        (port, None, None) for port in test.outputs
    ] * test.expect.shape[1]
    for number, chain in enumerate(test.chains):
        places += [(cell.instance, number, position) for position, cell in enumerate(chain.cells)]
    found = []
    for row, column in np.argwhere(wrong).tolist():
        name, chain_number, position = places[column]
        value = int(expected[row, column])
        found.append(
            Mismatch(int(test.numbers[row]), name, str(value), str(1 - value), chain_number, position)
        )
    return found
