"""Parallel-pattern single-fault propagation (PPSFP): drives the kernels over blocks of patterns."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache

import numpy as np

from dftcore.digital.circuit.graph import Graph
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.faults.base import Problem
from dftcore.digital.kernels.bits import new_queue
from dftcore.digital.kernels.blocks import LANES, WORDS, new_blocks
from dftcore.digital.kernels.layout import NONE, TARGET
from dftcore.digital.kernels.simulate import Machine, detect, failing_nodes, pack, settle, unpack
from dftcore.progress import Progress, silent

_NO_TABLE = np.zeros((0, WORDS), np.int64)
_NO_FIRST = np.zeros(0, np.int32)
_BITS_SET = np.unpackbits(np.arange(1 << 16, dtype=np.uint16).view(np.uint8)).reshape(-1, 16).sum(1, np.uint8)
# Workers take the stems in turns of this many nodes, which evens out their loads.
_TURN = 32
_LEAST_TARGETS_PER_WORKER = 2000


@dataclass(frozen=True, eq=False)
class Packed:
    words: Array
    count: int
    has_unknowns: bool
    compared: Array | None = None
    """Laid out like `words`, with a column per output: 1 where the tester compares it."""

    @classmethod
    def of(cls, graph: Graph, patterns: Array, compare: Array | None = None) -> Packed:
        has_unknowns = bool(patterns.max(initial=0) == X) or graph.has_unknowns
        return cls(
            _words(patterns), len(patterns), has_unknowns, None if compare is None else _words(compare)
        )


def _words(rows: Array) -> Array:
    words = np.zeros((-(-len(rows) // 64), 2, rows.shape[1]), np.int64)
    pack(np.require(rows, np.uint8, ["C", "W"]), words)
    return words


@cache
def _first_lanes(count: int) -> Array:
    return np.packbits(np.arange(LANES) < count, bitorder="little").view(np.int64)[None]


class FaultSimulator:
    """One thread's scratch memory."""

    def __init__(self, graph: Graph, targets: Array, ternary: bool) -> None:
        rows = len(graph.nodes) * (1 + ternary)
        self.graph, self.targets = graph, targets
        self.machine = Machine(
            graph.nodes,
            graph.readers,
            new_blocks(rows),
            ternary,
            _NO_TABLE,
            new_queue(len(graph.nodes)),
            np.zeros(rows, np.int32),
            new_blocks(rows),
            np.empty((len(targets) + 1, WORDS), np.int64),
        )
        self._valid = _NO_TABLE

    def blocks(self, packed: Packed) -> Iterator[slice]:
        """Simulate the good circuit block by block; yields which patterns are loaded."""
        if packed.compared is not None:
            self.machine = self.machine._replace(compared=~new_blocks(len(self.graph.nodes)))
        for start in range(0, packed.count, LANES):
            count = min(LANES, packed.count - start)
            self._valid = _first_lanes(count)
            words = slice(start // 64, start // 64 + WORDS)
            settle(self.machine, packed.words[words])
            if packed.compared is not None:
                compared = packed.compared[words, 1].T
                self.machine.compared[self.graph.responses >> 1, : compared.shape[1]] = compared
            yield slice(start, start + count)

    def drop(self, live: Array, first: Array, offset: int) -> Array:
        """Note first detections in the loaded block; returns what is left of `live`, which it spoils."""
        return live[: detect(self.machine, self.targets, live, self._valid, first, offset, _NO_TABLE)]

    def lanes(self, live: Array) -> Array:
        """Per target, a bit for each pattern of the loaded block that detects it."""
        table = np.empty((len(live), WORDS), np.int64)
        detect(self.machine, self.targets, live, self._valid, _NO_FIRST, 0, table)
        return table

    def failures(self, targets: Array) -> Iterator[tuple[Array, Array]]:
        """Per target, the lanes of the loaded block and the nodes at which it shows."""
        room = len(self.graph.responses) + 1
        nodes, lanes = np.zeros(room, np.int32), new_blocks(room)
        for target in targets.tolist():
            count = failing_nodes(self.machine, self.targets, target, self._valid, nodes, lanes)
            row, lane = np.nonzero(unpack_lanes(lanes[:count]))
            yield lane, nodes[row]


def unpack_lanes(words: Array) -> Array:
    return np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").view(bool)


def bit_counts(words: Array) -> Array:
    """The set bits in each row."""
    return _BITS_SET[words.view(np.uint16)].sum(axis=1, dtype=np.int64)


def literal_values(graph: Graph, patterns: Array, literals: Array) -> Array:
    packed = Packed.of(graph, patterns)
    simulator = FaultSimulator(graph, np.zeros(0, TARGET), packed.has_unknowns)
    values = np.empty((len(patterns), len(literals)), np.uint8)
    for block in simulator.blocks(packed):
        unpack(simulator.machine.values, packed.has_unknowns, literals, values[block])
    return values


def detection_words(problem: Problem, patterns: Array, live: Array) -> Array:
    """Per target of `live`, a bit for each pattern that detects it."""
    packed = Packed.of(problem.graph, patterns)
    simulator = FaultSimulator(problem.graph, problem.targets, packed.has_unknowns)
    tables = [simulator.lanes(live) for _ in simulator.blocks(packed)]
    return np.hstack(tables) if tables else np.zeros((len(live), 0), np.int64)


def detection_counts(problem: Problem, patterns: Array, live: Array) -> Array:
    """Per target of `live`, how many patterns detect it."""
    packed = Packed.of(problem.graph, patterns)
    simulator = FaultSimulator(problem.graph, problem.targets, packed.has_unknowns)
    counts = np.zeros(len(live), np.int64)
    for _ in simulator.blocks(packed):
        counts += bit_counts(simulator.lanes(live))
    return counts


def first_detections(
    problem: Problem, packed: Packed, live: Array, workers: int = 1, progress: Progress = silent
) -> Array:
    """Per target, the first pattern that detects it, or NONE. Only those in `live` are simulated."""
    first = np.full(len(problem.targets), NONE, np.int32)
    stop = threading.Event()

    workers = max(1, min(workers, len(live) // _LEAST_TARGETS_PER_WORKER))

    def work(worker: int, report: Progress) -> None:
        simulator = FaultSimulator(problem.graph, problem.targets, packed.has_unknowns)
        share = (
            live.copy() if workers == 1 else live[problem.targets["stem"][live] // _TURN % workers == worker]
        )
        for block in simulator.blocks(packed):
            share = simulator.drop(share, first, block.start)
            report("Simulating faults", block.stop, packed.count)
            if not len(share) or stop.is_set():
                break

    with ThreadPoolExecutor(workers) as pool:
        try:
            others = [pool.submit(copy_context().run, work, worker, silent) for worker in range(1, workers)]
            work(0, progress)
            for other in others:
                other.result()
        finally:
            stop.set()
    return first
