"""Locates the break in a scan chain that fails the chain test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dftcore.digital.circuit.model import Array, X
from dftcore.digital.netlist.lowering import site_name
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.netlist.wiring import Wiring
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.patterns import chain_slices, flipped, inversions
from dftcore.digital.scan.tracing import ShiftMode


@dataclass(frozen=True)
class BrokenChain:
    chain: int
    stuck_at: int | None
    """What its scan-out shows all through the chain test; None if that varies, and nothing is located."""
    position: int | None
    """The flops from here to the scan-out unload both values, so the break lies before this one."""
    sites: tuple[str, ...]
    """The pins that lead into that position: the likeliest places."""


def find_breaks(
    netlist: Netlist, scan: Scan, unloads: Array, failed: Array, chain_tests: int
) -> list[BrokenChain]:
    """`unloads` and `failed` are [row, flop], and their first rows are the chain test."""
    seen = flipped(flipped(unloads, failed.astype(np.uint8)), inversions(scan.chains, leaving=True))
    shift = ShiftMode(Wiring(netlist), scan.in_shift, scan.clocks)
    breaks = []
    for number, (chain, columns) in enumerate(zip(scan.chains, chain_slices(scan.chains), strict=True)):
        if not failed[:chain_tests, columns].any():
            continue
        levels = set(np.unique(seen[:chain_tests, columns]).tolist()) - {X}
        if len(levels) != 1:
            breaks.append(BrokenChain(number, None, None, ()))
            continue
        # Whatever a flop before the break captures, it leaves as the stuck value.
        stuck = levels.pop()
        alive = np.flatnonzero((seen[:, columns] == 1 - stuck).any(axis=0))
        if len(alive):
            position = int(alive[0])
            link = shift.link_into(netlist.instances[chain.cells[position].instance])
        else:
            position, link = len(chain.cells), shift.link_out(chain.scan_out)
        sites = [
            site_name(entry, pin)
            for entry, pin in (link.terminals if link else ())
            if pin and not entry.added
        ]
        if position == 0:
            sites.append(chain.scan_in)
        if position == len(chain.cells):
            sites.append(chain.scan_out)
        breaks.append(BrokenChain(number, stuck, position, tuple(dict.fromkeys(sites))))
    return breaks
