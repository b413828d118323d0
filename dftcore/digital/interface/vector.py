"""What a tester applies to set a core's outputs and to read one of its inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dftcore.digital.circuit.model import X
from dftcore.digital.interface.pads import shift_levels
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.patterns import Pad, ScanTest


@dataclass(frozen=True)
class SeenBit:
    """Where a captured input shows."""

    place: str | int
    """An output bit, or an index into `scan.cells`."""
    cycle: int
    """An output is compared in this cycle, before the clock pulse. A flop takes the bit at that pulse."""
    inverted: bool


@dataclass(frozen=True)
class CoreVector:
    load: tuple[int, ...] | None
    """What each of `scan.cells` holds at the start; None without scan."""
    clocks: Mapping[str, int]
    """With their off values."""
    cycles: tuple[Mapping[str, int], ...]
    """Per cycle, every input that the tester drives, and those that are held at 0 or 1.

    A clock's 1 is a pulse at the end of the cycle. X is a pad that the tester releases.
    """
    hold: int
    """The cycle in which the outputs have their levels, and in which the tester waits for the analog side."""
    seen: SeenBit | None


def as_scan_test(
    netlist: Netlist,
    scan: Scan,
    vectors: Sequence[CoreVector],
    captured: Sequence[int | None] | None = None,
    *,
    pads: Sequence[Pad] = (),
) -> ScanTest:
    """A row for each vector that was found by scan: its load, its hold cycle and its unload.

    `captured` has the value that each captured input should have; it is expected where the vector says it is
    seen, and everything else is X. A tester that has to wait in the hold cycle passes `before_capture` to
    `apply_patterns`.
    """
    inputs = tuple(vectors[0].cycles[0]) if vectors else tuple(scan.clocks)
    places = [vector.seen.place for vector in vectors if vector.seen]
    ends = [chain.scan_out for chain in scan.chains]
    outputs = tuple(dict.fromkeys([*ends, *(place for place in places if isinstance(place, str))]))
    count = len(vectors)
    expect = np.full((count, 1, len(outputs)), X, np.uint8)
    unload = np.full((count, len(scan.cells)), X, np.uint8)
    for row, (vector, value) in enumerate(zip(vectors, captured or [None] * count, strict=True)):
        if (seen := vector.seen) and value is not None:
            if isinstance(seen.place, str):
                expect[row, 0, outputs.index(seen.place)] = value ^ seen.inverted
            else:
                unload[row, seen.place] = value ^ seen.inverted
    drive = [[vector.cycles[0][port] for port in inputs] for vector in vectors]
    return ScanTest(
        netlist.name,
        scan.chains,
        dict(scan.clocks),
        inputs,
        outputs,
        shift_levels(netlist, scan, inputs, pads),
        np.array([vector.load for vector in vectors], np.uint8).reshape(unload.shape),
        np.array(drive, np.uint8).reshape(count, 1, len(inputs)),
        expect,
        unload,
        np.ones(count, int),
        np.arange(count),
        pads=tuple(pads),
    )
