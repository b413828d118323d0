"""One stuck-at fault, worked through by each method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dftcore.digital.atpg.boolean_difference import BooleanDifference, Function, NodeLimitError
from dftcore.digital.atpg.d_algorithm import SYMBOLS, DAlgorithm, DecisionStep
from dftcore.digital.atpg.generate import generate_tests
from dftcore.digital.atpg.single_fault import StuckLine, stuck_line
from dftcore.digital.circuit.model import STEM, Array, Circuit, X
from dftcore.digital.faults.sites import StuckAtFaults
from dftcore.digital.kernels.solver import FOUND, GAVE_UP, IMPOSSIBLE
from dftcore.digital.simulation.multiple_faults import inject
from dftcore.digital.simulation.responses import node_values
from dftcore.digital.simulation.results import CHAIN_TEST, Status
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent

_VERDICTS = {FOUND: "found a test", IMPOSSIBLE: "proved that there is no test", GAVE_UP: "aborted"}


@dataclass(frozen=True)
class NamedStep:
    """A step of the D-algorithm. A gate goes by the net that it drives."""

    action: str
    gate: str | None
    values: dict[str, str]
    conflict: bool
    d_frontier: tuple[str, ...]
    j_frontier: tuple[str, ...]


@dataclass(frozen=True)
class Explanation:
    fault: str
    status: Status
    equivalent: tuple[str, ...]
    notes: tuple[str, ...]
    difference: Function | None = None
    """None if the BDDs outgrew their limit; likewise `tests`."""
    tests: Function | None = None
    d_algorithm: str | None = None
    steps: tuple[NamedStep, ...] = ()
    test: dict[str, int] | None = None
    """The inputs that matter in one test."""
    path: tuple[tuple[str, str], ...] = ()
    """Under that test, the lines from the fault to an output, each with D or D'."""


def explain(
    circuit: Circuit,
    fault: str,
    *,
    products: int = 16,
    backtrack_limit: int | None = None,
    node_limit: int | None = None,
    progress: Progress = silent,
) -> Explanation:
    """`fault` is a name like `u1/A/0`. Functions are written out up to `products` terms."""
    faults = StuckAtFaults(circuit)
    number = faults.find(fault)
    result = generate_tests(faults, only=[number], progress=progress)
    status = Status(result.status[number])
    same = np.flatnonzero(faults.representative == faults.representative[number]).tolist()
    equivalent = tuple(faults.name(other) for other in same if other != number)
    notes = [faults.note(number)] if faults.note(number) else []
    if result.pattern[number] == CHAIN_TEST:
        notes.append("the chain test detects it")
    if not faults.modelled[number]:
        return Explanation(faults.name(number), status, equivalent, tuple(notes))
    line, site = stuck_line(circuit, number), circuit.sites.names[number >> 1]
    difference = tests = None
    try:
        bdds = BooleanDifference(circuit, node_limit)
        tests = bdds.describe(bdds.tests(line), products)
        difference = bdds.describe(bdds.difference(line), products)
    except NodeLimitError as error:
        notes.append(f"{error.cause}; --node-limit raises the limit")
    steps: list[DecisionStep] = []
    outcome, test = DAlgorithm(circuit, backtrack_limit).find(line, steps)
    if test is None and len(result.patterns):
        test = result.patterns[0]
    names = [*_labels(circuit), f"{site} (faulty)"]
    with announce_compiling(progress):
        path = () if test is None else _sensitised_path(circuit, number, line, test, names)
    values = () if test is None else zip(circuit.input_names, test.tolist(), strict=True)
    return Explanation(
        fault=faults.name(number),
        status=status,
        equivalent=equivalent,
        notes=tuple(notes),
        difference=difference,
        tests=tests,
        d_algorithm=_VERDICTS[outcome],
        steps=tuple(_named(step, circuit, names) for step in steps),
        test=None if test is None else {name: value for name, value in values if value != X},
        path=path,
    )


def _labels(circuit: Circuit) -> list[str]:
    """A name for each node that the user would know; empty for the inside of a cell."""
    labels = list(circuit.net_names)
    for column, node in enumerate(circuit.outputs.tolist()):
        kind = "output" if column < circuit.primary_outputs else "flop"
        labels[node] = f"{kind} {circuit.output_names[column]}"
    for node, name in zip(circuit.inputs.tolist(), circuit.input_names, strict=True):
        labels[node] = labels[node] or name
    return labels


def _named(step: DecisionStep, circuit: Circuit, names: list[str]) -> NamedStep:
    def gate(node: int) -> str:
        while not names[node] and circuit.readers[node]:
            node = circuit.readers[node][0]
        return names[node] or "(unnamed)"

    return NamedStep(
        step.action,
        None if step.gate is None else gate(step.gate),
        {names[node]: SYMBOLS[value] for node, value in step.assigned if names[node]},
        step.conflict,
        tuple(dict.fromkeys(map(gate, step.d_frontier))),
        tuple(dict.fromkeys(map(gate, step.j_frontier))),
    )


def _sensitised_path(
    circuit: Circuit, fault: int, line: StuckLine, test: Array, names: list[str]
) -> tuple[tuple[str, str], ...]:
    """Found by simulation, back from an output that shows the fault."""
    good = node_values(circuit, test[None])[0]
    faulty = node_values(inject(circuit, [fault]), test[None])[0][-len(circuit) :]
    differs = good + faulty == 1
    if line.pin == STEM:
        differs[line.node] = True
    node = next(int(node) for node in circuit.outputs[circuit.observed] if differs[node])
    nodes = [node]
    while node != line.node:
        node = next(source for source in circuit.fanins(node) if differs[source])
        nodes.append(node)
    if line.pin == STEM and node not in circuit.outputs:
        nodes.pop()
    rest = [(names[node], "D" if good[node] else "D'") for node in reversed(nodes) if names[node]]
    return ((circuit.sites.names[fault >> 1], "D'" if line.value else "D"), *rest)
