"""What a circuit answers to patterns, without a fault and with one."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dftcore.digital.circuit.graph import single_frame
from dftcore.digital.circuit.model import Array, Circuit, X
from dftcore.digital.faults.base import FaultList
from dftcore.digital.simulation.patterns import checked_patterns
from dftcore.digital.simulation.ppsfp import (
    FaultSimulator,
    Packed,
    detection_words,
    literal_values,
    unpack_lanes,
)


def simulate(subject: Circuit | FaultList, patterns: Array) -> Array:
    """The good responses, X at masked outputs. For transition faults, those of the second clock."""
    if isinstance(subject, FaultList):
        graph = subject.problem.graph
    else:
        builder, frame = single_frame(subject)
        graph = builder.build(frame.literal[subject.outputs], subject.observed)
    responses = literal_values(graph, checked_patterns(patterns, len(graph.held)), graph.responses)
    responses[:, ~graph.observed] = X
    return responses


def node_values(circuit: Circuit, patterns: Array, nodes: Iterable[int] | None = None) -> Array:
    """Per pattern, the value of every node, or of those given."""
    builder, frame = single_frame(circuit)
    graph = builder.build(frame.literal[circuit.outputs], circuit.observed)
    literals = frame.literal if nodes is None else frame.literal[list(nodes)]
    return literal_values(graph, checked_patterns(patterns, len(graph.held)), literals)


def detection_table(faults: FaultList, patterns: Array, only: Iterable[int]) -> Array:
    """A row for each fault given, True under each pattern that detects it."""
    problem = faults.problem
    patterns = checked_patterns(patterns, len(faults.input_names))
    classes, rows = np.unique(faults.representative[faults.checked(only)], return_inverse=True)
    live = problem.targets_of(classes)
    words = detection_words(problem, patterns, live)
    merged = np.zeros((len(classes), words.shape[1]), np.int64)
    np.bitwise_or.at(merged, np.searchsorted(classes, problem.targets["fault"][live]), words)
    return unpack_lanes(merged[rows])[:, : len(patterns)]


def failing_outputs(faults: FaultList, patterns: Array, only: Iterable[int]) -> list[Array]:
    """For each fault given, sorted rows of (pattern, output) where it is certain to show."""
    problem, graph = faults.problem, faults.problem.graph
    packed = Packed.of(graph, checked_patterns(patterns, len(faults.input_names)))
    classes = faults.representative[faults.checked(only)]
    live = problem.targets_of(classes)
    column = np.full(len(graph.nodes), -1)
    column[graph.responses >> 1] = np.arange(len(graph.responses))
    found: dict[int, list[Array]] = {fault: [np.zeros((0, 2), np.int64)] for fault in classes.tolist()}
    simulator = FaultSimulator(graph, problem.targets, packed.has_unknowns)
    owners = problem.targets["fault"][live].tolist()
    for block in simulator.blocks(packed):
        for fault, (lanes, nodes) in zip(owners, simulator.failures(live), strict=True):
            if len(lanes):
                found[fault].append(np.stack([lanes + block.start, column[nodes]], axis=1)[nodes > 0])
    joined = {fault: np.concatenate(parts) for fault, parts in found.items()}
    ordered = {fault: rows[np.lexsort(rows.T[::-1])] for fault, rows in joined.items()}
    return [ordered[fault] for fault in classes.tolist()]
