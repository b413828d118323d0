"""Scan patterns as a tester applies them."""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np

from dftcore.digital.circuit.model import Array, X
from dftcore.digital.scan.description import Scan, ScanChain
from dftcore.digital.scan.summary import ScanTestSummary
from dftcore.errors import InputError

if TYPE_CHECKING:
    from dftcore.digital.netlist.model import Netlist
    from dftcore.digital.simulation.results import TestResult

_LEAST_CHAIN_TEST_SHIFTS = 32
_MOST_CHAIN_TESTS = 8


def chain_slices(chains: Sequence[ScanChain]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate((len(chain.cells) for chain in chains), initial=0))]


def inversions(chains: Sequence[ScanChain], leaving: bool = False) -> Array:
    """Per flop: 1 if its bit is inverted on the way in or, if `leaving`, on the way out."""
    return np.array(
        [cell.inverted ^ (leaving and chain.inverted) for chain in chains for cell in chain.cells], np.uint8
    )


def flipped(bits: Array, flips: Array) -> Array:
    return np.where(bits == X, X, bits ^ flips).astype(np.uint8)


@dataclass(frozen=True)
class Flush:
    """Loads that are shifted out again unchanged, and the inputs' values meanwhile."""

    loads: Array
    inputs: Mapping[str, int]
    back_to_back: bool = True


def chain_test_loads(scan: Scan) -> Array:
    """0011 repeated, which has both values and both transitions; then fixed pseudo-random bits."""
    count = min(max(2, -(-_LEAST_CHAIN_TEST_SHIFTS // scan.length)), _MOST_CHAIN_TESTS)
    generator = random.Random(1450)
    first = [place >> 1 & 1 for chain in scan.chains for place in reversed(range(len(chain.cells)))]
    loads = np.array(
        [first] + [[generator.getrandbits(1) for _ in first] for _ in range(count - 1)], np.uint8
    )
    for columns in chain_slices(scan.chains):
        loads[1, columns.stop - 1] = 1
    return loads ^ inversions(scan.chains)


@dataclass(frozen=True)
class Mismatch:
    pattern: int
    """Counted from 0, as in patterns.txt. The chain test comes before, with negative numbers."""
    observed: str
    """A flop's instance, or an output port."""
    expected: str
    got: str
    chain: int | None = None
    position: int | None = None
    """Of the flop, counted from 0 at the scan-in."""

    def __str__(self) -> str:
        pattern = f"pattern {self.pattern}" if self.pattern >= 0 else "the chain test"
        place = f"chain {self.chain}, position {self.position}, flop" if self.chain is not None else "output"
        return f"{pattern}: {place} {self.observed} is {self.got}, not {self.expected}"


@dataclass(frozen=True)
class Pad:
    """A three-state, open-drain or bidirectional pin, by the bits of the core's ports."""

    to_core: str | None
    from_core: str | None
    on_when: Mapping[str, int]
    """The values of the core's outputs at which its driver is on."""


@dataclass(frozen=True, eq=False)
class ScanTest:
    """Each row is loaded, gets its capture cycles, and is unloaded while the next is loaded.

    A load takes one cycle that turns the scan enable on, then a shift per flop of the longest chain. In
    every cycle the inputs change, the outputs are compared, and then the clocks pulse. Values are 0, 1 or X.
    """

    design: str
    chains: tuple[ScanChain, ...]
    clocks: Mapping[str, int]
    """With their off values."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    shift: Array
    """Per input, its value in shift. Here and in `drive`, a clock's 1 is a pulse."""
    load: Array
    """[row, flop]: what the flops hold after the load, chain after chain from the scan-in."""
    drive: Array
    """[row, cycle, input]"""
    expect: Array
    """[row, cycle, output]"""
    unload: Array
    """[row, flop]"""
    cycles: Array
    """Per row, how many of the capture cycles it uses: none in the chain test."""
    numbers: Array
    """Per row, its pattern number; negative for the chain test."""
    warnings: tuple[str, ...] = field(default=())
    pads: tuple[Pad, ...] = ()
    """The tester releases such a pin where its input is X in `shift` or `drive`."""

    def __len__(self) -> int:
        return len(self.load)

    @property
    def patterns(self) -> int:
        """Without the chain test."""
        return int(np.count_nonzero(self.numbers >= 0))

    @property
    def length(self) -> int:
        return max(len(chain.cells) for chain in self.chains)

    @property
    def tester_cycles(self) -> int:
        """With one cycle of set-up, and the last unload."""
        return 1 + (len(self) + 1) * (1 + self.length) + int(self.cycles.sum())

    @property
    def data_bits(self) -> int:
        """Stimulus and response bits: every flop twice per row, and every port once per capture cycle."""
        return 2 * self.load.size + int(self.cycles.sum()) * (len(self.inputs) + len(self.outputs))

    def scan_in_bits(self) -> list[Array]:
        """Per chain, [row, shift]: its scan-in's bits, first to last. Short chains need padding before."""
        stream = flipped(self.load, inversions(self.chains))
        return [stream[:, columns][:, ::-1] for columns in chain_slices(self.chains)]

    def scan_out_bits(self) -> list[Array]:
        """Per chain, [row, shift]: what its scan-out shows before each shift of the unload."""
        stream = flipped(self.unload, inversions(self.chains, leaving=True))
        return [stream[:, columns][:, ::-1] for columns in chain_slices(self.chains)]

    def rows(self, indices: Iterable[int]) -> ScanTest:
        chosen = list(indices)
        names = ("load", "drive", "expect", "unload", "cycles", "numbers")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def select(self, patterns: Iterable[int], chain_test: bool = True) -> ScanTest:
        """Only the patterns with these numbers, which they keep."""
        wanted = set(patterns)
        if missing := wanted - set(self.numbers.tolist()):
            raise InputError(
                f"there is no pattern {min(missing)}", hint=f"There are {self.patterns}, from 0."
            )
        numbers = enumerate(self.numbers.tolist())
        return self.rows(row for row, number in numbers if number in wanted or (chain_test and number < 0))

    def sample(self, count: int) -> ScanTest:
        """The chain test, and that many patterns spread evenly from the first to the last."""
        numbers = self.numbers[self.numbers >= 0]
        places = np.linspace(0, len(numbers) - 1, min(count, len(numbers))).round().astype(int)
        return self.select(numbers[places].tolist())

    def summary(self) -> ScanTestSummary:
        return {
            "patterns": self.patterns,
            "chain_test_patterns": len(self) - self.patterns,
            "tester_cycles": self.tester_cycles,
            "data_bits": self.data_bits,
        }


def scan_test(netlist: Netlist, scan: Scan, result: TestResult) -> ScanTest:
    """The chain test, followed by patterns that were made or graded on `scan_circuit(netlist, scan)`.

    Inputs that the circuit holds at X, and outputs that it masks, are left out.
    """
    circuit = result.faults.circuit
    inputs, outputs = netlist.signal_ports()
    if circuit.input_names[circuit.primary_inputs :] != tuple(cell.name for cell in scan.cells):
        raise InputError(f"the patterns were not made for the scan chains of {netlist.name}")
    patterns = np.where(result.patterns == X, 0, result.patterns).astype(np.uint8)
    for column, value in enumerate(circuit.held.tolist()):
        if value in (0, 1):
            patterns[:, column] = value
            if (second := len(circuit.inputs) + column) < patterns.shape[1]:
                patterns[:, second] = value
    frames = [patterns[:, : len(inputs)]]
    if result.faults.model == "transition":
        changing = patterns.shape[1] > len(circuit.inputs)
        frames.append(patterns[:, len(circuit.inputs) :][:, : len(inputs)] if changing else frames[0])
    flush = chain_test_loads(scan)
    count, rows = len(flush), len(flush) + len(patterns)
    shift = np.array([1 if port in scan.clocks else scan.in_shift.get(port, 0) for port in inputs], np.uint8)
    drive = np.zeros((rows, len(frames), len(inputs)), np.uint8)
    drive[:count] = [{**scan.resets, **scan.in_capture}.get(port, 0) for port in inputs]
    drive[count:] = np.stack(frames, axis=1)
    expect = np.full((rows, len(frames), len(outputs)), X, np.uint8)
    expect[count:, -1] = result.responses[:, : len(outputs)]
    ends = {chain.scan_out for chain in scan.chains}
    driven = np.flatnonzero(circuit.held[: len(inputs)] != X)
    seen = [index for index, port in enumerate(outputs) if circuit.observed[index] or port in ends]
    return ScanTest(
        netlist.name,
        scan.chains,
        dict(scan.clocks),
        tuple(inputs[index] for index in driven),
        tuple(outputs[index] for index in seen),
        shift[driven],
        np.vstack([flush, patterns[:, circuit.primary_inputs : len(circuit.inputs)]]),
        drive[..., driven],
        expect[..., seen],
        np.vstack([flush, result.responses[:, circuit.primary_outputs :]]),
        np.array([0] * count + [len(frames)] * len(patterns)),
        np.arange(-count, len(patterns)),
    )
