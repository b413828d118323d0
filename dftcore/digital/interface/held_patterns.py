"""Further scan patterns that hold the analog side in a known state, so that its answers are not X."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dftcore.digital.atpg.generate import generate_tests
from dftcore.digital.circuit.graph import SHAPES
from dftcore.digital.circuit.model import Array, Circuit, Gate, X
from dftcore.digital.interface.dual_rail import cone_of, outputs_reached
from dftcore.digital.interface.justify import Justifier
from dftcore.digital.interface.pads import level_column, padded_scan_test, release_columns
from dftcore.digital.kernels.layout import AND
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.patterns import Pad, ScanTest
from dftcore.digital.simulation.responses import node_values
from dftcore.digital.simulation.results import Status, TestResult
from dftcore.errors import InputError
from dftcore.progress import Progress, silent


@dataclass(frozen=True)
class AnalogHold:
    levels: Mapping[str, int]
    """The outputs and free inputs of the core that the analog side depends on, with their values."""
    known: Mapping[str, int]
    """The values that X-held inputs then have."""


def top_up_under_holds(
    netlist: Netlist,
    scan: Scan,
    result: TestResult,
    holds: Sequence[AnalogHold],
    seed: int = 0,
    progress: Progress = silent,
    *,
    pads: Sequence[Pad] = (),
) -> tuple[TestResult, list[tuple[int, ScanTest]]]:
    """`result` with the patterns that each hold adds, and for each hold that adds some, its index and those.

    `result` has stuck-at patterns, made with the inputs from the analog side at X and with these `pads`. The
    added tests do not drive those inputs, and their patterns have their numbers in the merged result.
    """
    circuit, tests = result.faults.circuit, []
    justifier = Justifier.on_circuit(netlist, scan, circuit)
    for index, hold in enumerate(holds):
        progress("Patterns under analog holds", index, len(holds))
        _check(circuit, hold)
        cube = justifier.cube(hold.levels)
        if cube is None:
            continue
        faults = result.faults
        disturbing = faults.representative[_disturbing(circuit, cube, hold.levels)]
        wanted = ~np.isin(result.status, (Status.DETECTED, Status.REDUNDANT)) & faults.modelled
        wanted &= ~np.isin(faults.representative, disturbing)
        if not wanted.any():
            continue
        held = _without_late_flops(circuit, scan, cube, hold).constrained({**cube, **hold.known})
        more = generate_tests(held, only=np.flatnonzero(wanted), seed=seed, progress=progress)
        gained, first = wanted & (more.pattern >= 0), len(result.patterns)
        if not gained.any():
            continue
        tests.append((index, _rows_of(padded_scan_test(netlist, scan, more, pads), hold, first)))
        result = TestResult(
            faults,
            np.vstack([result.patterns, more.patterns]),
            np.where(gained, Status.DETECTED, result.status).astype(np.uint8),
            np.where(gained, more.pattern + first, result.pattern).astype(np.int32),
        )
    return result, tests


def _check(circuit: Circuit, hold: AnalogHold) -> None:
    unknown = {name for name, held in zip(circuit.input_names, circuit.held, strict=True) if held == X}
    if wrong := hold.known.keys() - unknown:
        raise InputError(f"a hold cannot give '{min(wrong)}' a value: it is not an input that is held at X")


def _level_nodes(circuit: Circuit, levels: Mapping[str, int]) -> list[int]:
    released = release_columns(circuit)
    columns = [
        level_column(circuit, port)
        for port in levels
        if port not in circuit.input_names[: circuit.primary_inputs]
    ]
    columns += [released[port] for port in levels if port in released]
    return circuit.outputs[columns].tolist()


def _disturbing(circuit: Circuit, cube: Mapping[str, int], levels: Mapping[str, int]) -> Array:
    """Per fault, whether it lies on the implication from the cube to the levels, and opposes it.

    Any other fault leaves that implication whole, so the analog side gives the same answer with it.
    """
    held = circuit.constrained(cube).held
    values = node_values(circuit, np.where(held < 0, X, held).astype(np.uint8)[None])[0]
    needed = np.zeros(len(circuit) + 1, bool)
    needed[_level_nodes(circuit, levels)] = True
    for node in reversed(cone_of(circuit, np.flatnonzero(needed).tolist())):
        if needed[node] and circuit.kind[node] >= Gate.BUF:
            shape, controlling, _ = SHAPES[circuit.kind[node]]
            sources = circuit.fanins(node)
            deciding = [source for source in sources if shape == AND and values[source] == controlling]
            needed[deciding[:1] or sources] = True
    nodes = circuit.sites.node
    return (needed[nodes, None] & (values[nodes, None] != np.arange(2))).ravel()


def _without_late_flops(circuit: Circuit, scan: Scan, cube: Mapping[str, int], hold: AnalogHold) -> Circuit:
    """Masks the trailing-edge flops that read the analog side after the leading edge may have moved it."""
    idle = [
        node for node, name in zip(circuit.inputs, circuit.input_names, strict=True) if name.endswith(":idle")
    ]
    is_clocked = np.isin(idle, cone_of(circuit, _level_nodes(circuit, hold.levels))).any()
    if not (is_clocked or any(cell.name in cube and not cell.trailing for cell in scan.cells)):
        return circuit
    starts = [int(circuit.inputs[circuit.input_names.index(port)]) for port in hold.known]
    late = outputs_reached(circuit, starts)
    late[: circuit.primary_outputs] = False
    late[circuit.primary_outputs :] &= [cell.trailing for cell in scan.cells]
    return replace(circuit, observed=circuit.observed & ~late)


def _rows_of(test: ScanTest, hold: AnalogHold, first: int) -> ScanTest:
    test = test.select(range(test.patterns), chain_test=False)
    driven = [column for column, port in enumerate(test.inputs) if port not in hold.known]
    return replace(
        test,
        inputs=tuple(test.inputs[column] for column in driven),
        shift=test.shift[driven],
        drive=test.drive[..., driven],
        numbers=test.numbers + first,
    )
