"""Delivered sequences as a tester's cycles on the chip's machine."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from boundary_scan.protocol.steps import JtagScan, Navigator, RunTest, Step, Trst, Walk
from dftbench.evaluation.dft_faults.model import GLITCHING
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.scan.patterns import ScanTest
from dftcore.digital.sequential.machine import SequentialMachine
from dftcore.digital.sequential.simulator import StimulusSteps

PULSE, LOW_PULSE = 3, 4
STEPS = 3
"""In a cycle the inputs change and the outputs are compared; then pulses begin; then they end."""
_LEVELS = np.array([[0, 1, X, 0, 1], [0, 1, X, 1, 0], [0, 1, X, 0, 1]], np.uint8)
_FIRST_PIECE, _LONGEST_PIECE = 64, 1024


class TesterCycles:
    """Starts at power-up, with one cycle in which the test logic is reset. Other inputs are X until set."""

    __test__ = False

    def __init__(self, machine: SequentialMachine) -> None:
        self.inputs = {name: column for column, name in enumerate(machine.inputs)}
        self.outputs = {name: column for column, name in enumerate(machine.outputs)}
        self._now, self._rows = bytearray([X] * len(self.inputs)), bytearray()
        self._compared: list[tuple[int, int]] = []
        self._navigator = Navigator()
        self.set({name: 0 for name in self.inputs if name.endswith(":drive")} | {GLITCHING: 0})
        self.set({"tck": 0, "tms": 1, "tdi": 1, "trst_n": 0, "por_n": 0})
        self.cycle()
        self.set({"trst_n": 1, "por_n": 1})

    def __len__(self) -> int:
        return len(self._rows) // len(self._now)

    def set(self, levels: Mapping[str, int]) -> None:
        """From the next cycle on. Names that are no inputs of the chip are passed over."""
        for name in levels.keys() & self.inputs.keys():
            self._now[self.inputs[name]] = levels[name]

    def cycle(self, count: int = 1, compared: Iterable[str] = ()) -> None:
        self._compared += [(len(self), self.outputs[f"{pin}:level"]) for pin in compared]
        self._rows += self._now * count

    def clock(self, tms: int, tdi: int = 1, count: int = 1, compared: Iterable[str] = ()) -> None:
        self.set({"tck": PULSE, "tms": tms, "tdi": tdi})
        self.cycle(count, compared)
        self._now[self.inputs["tck"]] = 0

    def play(self, steps: Iterable[Step]) -> TesterCycles:
        """As an SVF player would: TDO is compared where the mask says so."""
        for step in steps:
            if isinstance(step, Trst):
                self.set({"trst_n": int(not step.asserted)})
                self.cycle()
            moves = list(self._navigator.moves(step))
            for move in [*moves, *(self._navigator.leave(step) if isinstance(step, RunTest) else ())]:
                if isinstance(move, Walk):
                    self.clock(move.tms, count=move.cycles)
                else:
                    self._shift(move)
        return self

    def _shift(self, scan: JtagScan) -> None:
        for bit in range(scan.length):
            compared = ["tdo"] if scan.mask >> bit & 1 else []
            self.clock(int(bit == scan.length - 1), scan.tdi >> bit & 1, compared=compared)

    def scan_on_pins(self, test: ScanTest, pins: Mapping[str, str | None]) -> TesterCycles:
        """As in its STIL file, with the TAP in reset. `pins` has the pin of each port of the core."""

        def drive(levels: Mapping[str, int], pulses: bool = True) -> None:
            for port, level in levels.items():
                if port in test.clocks:
                    off = test.clocks[port]
                    level = (LOW_PULSE if off else PULSE) if pulses and level == 1 else off
                if pin := pins.get(port):
                    self.set({pin: level, f"{pin}:drive": int(level != X)})

        def known(levels: Iterable[tuple[str, int]]) -> list[str]:
            return [pin for port, level in levels if level != X and (pin := pins.get(port))]

        self.set({"trst_n": 0})
        shift = dict(zip(test.inputs, test.shift.tolist(), strict=True))
        loads = list(zip(test.chains, test.scan_in_bits(), test.scan_out_bits(), strict=True))
        for row in range(len(test) + 1):
            drive(shift, pulses=False)
            self.cycle()
            drive(shift)
            for step in range(test.length):
                leaving = []
                for chain, load, unload in loads:
                    if row < len(test) and (place := step - test.length + len(chain.cells)) >= 0:
                        drive({chain.scan_in: int(load[row, place])})
                    if row and step < len(chain.cells):
                        leaving.append((chain.scan_out, unload[row - 1, step]))
                self.cycle(compared=known(leaving))
            for cycle in range(test.cycles[row] if row < len(test) else 0):
                drive(dict(zip(test.inputs, test.drive[row, cycle].tolist(), strict=True)))
                self.cycle(compared=known(zip(test.outputs, test.expect[row, cycle], strict=True)))
        return self

    def arrays(self) -> tuple[Array, Array]:
        """[cycle, input] levels or pulses, and [cycle, output] whether it is compared."""
        drive = np.array(self._rows, np.uint8).reshape(-1, len(self._now))
        compare = np.zeros((len(drive), len(self.outputs)), bool)
        compare[tuple(np.array(self._compared, int).reshape(-1, 2).T)] = True
        return drive, compare


def stream(drive: Array, compare: Array) -> Iterator[StimulusSteps]:
    """The first pieces are short, since most faults are detected early and dropped between pieces."""
    start, size = 0, _FIRST_PIECE
    while start < len(drive):
        levels = _LEVELS[:, drive[start : start + size]].transpose(1, 0, 2).reshape(-1, drive.shape[1])
        looks = np.zeros((len(levels), compare.shape[1]), bool)
        looks[::STEPS] = compare[start : start + size]
        yield StimulusSteps(levels, looks)
        start, size = start + size, min(2 * size, _LONGEST_PIECE)
