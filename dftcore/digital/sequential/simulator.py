"""Runs a good machine and many faulty ones through a stream of stimuli.

Flip-flops and latches start unknown, and only a difference between known values detects a fault. The
stimulus comes in pieces of any length, and nothing is kept of those that are past.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dftcore.digital.circuit.model import Array, X
from dftcore.digital.sequential.kernel import advance
from dftcore.digital.sequential.machine import SequentialMachine

_GROUP = 64 * 64 - 1
"""Faulty machines that are simulated together, beside the good one."""
_MOST_CELLS_TRIED = 40


class StimulusSteps(NamedTuple):
    """In each step the inputs change together, the circuit settles, and outputs are compared.

    A clock is an input like any other, so each of its edges takes a step.
    """

    drive: Array
    """[step, input]: 0, 1 or X."""
    compare: Array
    """[step, output]: whether the tester looks at it."""


def _packed(bits: Array) -> Array:
    """Rows of machines as rows of words. Spare bits copy the first machine, so that they cause no events."""
    spare = np.repeat(bits[:, :1], -bits.shape[1] % 64, axis=1)
    return np.packbits(np.hstack([bits, spare]), axis=1, bitorder="little").view(np.uint64)


def _unpacked(words: Array, count: int) -> Array:
    return np.unpackbits(words.view(np.uint8), axis=1, count=count, bitorder="little").view(bool)


class SequentialSimulation:
    """One run from power-up. `faults` are collapsed faults of the machine, and may repeat.

    `power_up` gives, for each of them, one storage cell and the value at which it starts. With `cautious`, a
    flip-flop whose data or reset changes together with its clock becomes X; else it takes the new data.
    """

    def __init__(
        self,
        machine: SequentialMachine,
        faults: Sequence[int] | Array = (),
        power_up: Sequence[tuple[int, int]] = (),
        cautious: bool = False,
    ) -> None:
        self.machine, self.faults, self._cautious = machine, np.asarray(faults, np.int64), cautious
        self.detected = np.zeros(len(self.faults), bool)
        self.unknown = np.zeros(len(self.faults), bool)
        """Those that gave X where the good machine's value was compared."""
        self.work = 0
        """Words evaluated so far: a measure of effort that is the same on every computer."""
        self._state = np.zeros((2 * machine.first_gate, 1 + len(self.faults)), bool)
        self._state[1] = True
        for place, (cell, level) in enumerate(power_up, 1):
            self._state[2 * (1 + len(machine.inputs) + cell) + 1 - level, place] = True
        self.levels = np.full((len(self.faults), len(machine.outputs)), X, np.uint8)
        """[fault, output] after the last step, for the faults that were not detected before it."""

    def apply(self, steps: StimulusSteps) -> Array:
        """Returns the good machine's outputs, [step, output]. Detected faults are dropped afterwards."""
        drive, compare = (
            np.ascontiguousarray(steps.drive, np.uint8),
            np.ascontiguousarray(steps.compare, bool),
        )
        if drive.shape[1] != len(self.machine.inputs) or compare.shape != (len(drive), self.levels.shape[1]):
            raise ValueError("the stimulus needs a column for each input and each output")
        good = np.empty(compare.shape, np.uint8)
        alive, start = np.flatnonzero(~self.detected), self._state[:, 0].copy()
        for first in range(0, max(len(alive), 1), _GROUP):
            self._state[:, 0] = start
            self._run(alive[first : first + _GROUP], drive, compare, good)
        return good

    def _run(self, group: Array, drive: Array, compare: Array, good: Array) -> None:
        machine, columns = self.machine, np.append(0, group + 1)
        nodes, cells, sources = len(machine.gates), len(machine.cells), len(self._state)
        state = _packed(self._state.take(columns, axis=1))
        words = state.shape[1]
        values = np.zeros((2 * nodes, words), np.uint64)
        values[:sources] = state
        slots, forced = self._forcing(group, words)
        waiting = np.arange(nodes + cells + -(nodes + cells) % 64)
        pending = _packed(((waiting >= machine.first_gate) & (waiting < nodes + cells))[None])[0]
        before, after = np.zeros((cells, 8, words), np.uint64), np.zeros((cells, 2, words), np.uint64)
        seen = np.zeros((2, words), np.uint64)
        circuit = machine.gates, machine.storage, *machine.fanout, machine.responses
        scratch = values, before, after, pending, np.zeros(cells, np.int32)
        events = advance(*circuit, slots, forced, *scratch, drive, compare, self._cautious, good, seen)
        self.work += events * words
        self._state[:, columns] = _unpacked(values[:sources], len(columns))
        wrong, unknown = _unpacked(seen, len(columns))[:, 1:]
        self.detected[group] |= wrong
        self.unknown[group] |= unknown
        ones, zeros = (_unpacked(values[machine.responses ^ side], len(columns))[:, 1:].T for side in (0, 1))
        self.levels[group] = np.where(ones | zeros, ones, X)

    def _forcing(self, group: Array, words: int) -> tuple[Array, Array]:
        """Each node's slot, and per slot the machines in which it is held at 0 and at 1. Slot 0 is empty."""
        literals, places = self.machine.fault_literals[self.faults[group]], np.arange(1, len(group) + 1)
        nodes, slot = np.unique(literals >> 1, return_inverse=True)
        slots = np.zeros(len(self.machine.gates), np.int32)
        slots[nodes] = np.arange(1, len(nodes) + 1)
        forced = np.zeros((len(nodes) + 1, 2, words), np.uint64)
        bits = np.uint64(1) << (places & 63).astype(np.uint64)
        np.bitwise_or.at(forced, (slot + 1, ~literals & 1, places >> 6), bits)
        return slots, forced

    def unknown_cells(self, place: int) -> Array:
        """Per storage cell, whether it is now X in the machine of `faults[place]`."""
        rows = self._state[2 + 2 * len(self.machine.inputs) : -2, place + 1]
        return ~(rows[::2] | rows[1::2])

    def detected_from_either_start(self, stream: Iterable[StimulusSteps]) -> Array:
        """The faults, of those that only gave X, that the same stream detects however the chip powers up.

        A fault on a clock or an enable keeps a flip-flop at X for ever, while a real one holds 0 or 1. So
        such a flip-flop is started at each value in turn, and the fault counts if both runs detect it.
        """
        cases = []
        for place in np.flatnonzero(self.unknown & ~self.detected).tolist():
            fault, unknown = int(self.faults[place]), self.unknown_cells(place)
            cells = [cell for cell in self.machine.cells_reached(fault) if unknown[cell]]
            cases += [(fault, cell) for cell in cells[:_MOST_CELLS_TRIED]]
        faults = np.array([fault for fault, _ in cases], np.int64)
        starts = [(cell, level) for _, cell in cases for level in (0, 1)]
        run = SequentialSimulation(self.machine, faults.repeat(2), starts, self._cautious)
        for steps in stream if cases else ():
            run.apply(steps)
            # One cell that settles the matter is enough, so the fault's other cases are dropped.
            run.detected |= np.isin(run.faults, faults[run.detected.reshape(-1, 2).all(axis=1)])
        return np.unique(faults[run.detected.reshape(-1, 2).all(axis=1)])
