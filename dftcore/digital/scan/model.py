"""The circuit that scan patterns are made for, and the faults that the chain test detects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dftcore.digital.atpg.grading import grade
from dftcore.digital.circuit.model import CREDIT_BITS, Array, Circuit, X
from dftcore.digital.netlist.lowering import check_held, site_name
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.netlist.wiring import Wiring
from dftcore.digital.scan.controls import clock_path
from dftcore.digital.scan.cycle import cycle_circuit
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.patterns import Flush, chain_slices, chain_test_loads, flipped, inversions
from dftcore.digital.scan.tracing import ShiftMode
from dftcore.digital.simulation.results import Status

_SHIFT_STATES = 256


def scan_circuit(
    netlist: Netlist, scan: Scan | None, *, held: Mapping[str, int] | None = None, flush: Flush | None = None
) -> Circuit:
    """One capture cycle: from the inputs and the loaded flops to the outputs and the unloaded flops.

    Its flops are `scan.cells`, in that order. A clock's input is 1 for a pulse, and a single clock always
    pulses. A flop captures X when a pulse on another clock races with its data. Stuck-at faults that the
    chain test detects are marked so. `held` and `flush` replace the constraints and the chain test.
    Without `scan`, every flop is X: what a tester gets from a design with no scan, in one cycle.
    """
    wiring = Wiring(netlist)
    if scan is None:
        return cycle_circuit(wiring, Scan((), {}, {}, {}, {}), check_held(wiring, held or {}))
    if held is None:
        held = scan.in_capture | (dict.fromkeys(scan.clocks, 1) if len(scan.clocks) == 1 else {})
    circuit = cycle_circuit(wiring, scan, held)
    flush = flush or Flush(chain_test_loads(scan), dict.fromkeys(wiring.inputs, 0) | scan.in_shift)
    credit = circuit.sites.credit.copy()
    site_of = {name: site for site, name in enumerate(circuit.sites.names)}
    for name, value in _flushed_out(wiring, scan, flush):
        if name in site_of:
            credit[site_of[name]] |= CREDIT_BITS[f"sa{value}"]
    return replace(circuit, sites=replace(circuit.sites, credit=credit))


def _flushed_out(wiring: Wiring, scan: Scan, flush: Flush) -> Iterator[tuple[str, int]]:
    """Sites, with the stuck value, that keep the chain test's bits from coming through."""
    if not len(flush.loads):
        return
    shift = ShiftMode(wiring, scan.in_shift, scan.clocks)
    stream = flipped(flush.loads, inversions(scan.chains))
    for chain, columns in zip(scan.chains, chain_slices(scan.chains), strict=True):
        if not ((stream[:, columns] == 0).any() and (stream[:, columns] == 1).any()):
            continue
        # A stuck pin on the way of the data, or of a flop's clock, leaves the scan-out constant.
        flops = [wiring.netlist.instances[cell.instance] for cell in chain.cells]
        ways = [shift.link_out(chain.scan_out), *map(shift.link_into, flops)]
        clocks = [clock_path(shift.mode, flop) for flop in flops]
        names = {site_name(*terminal) for way in (*ways, *clocks) if way for terminal in way.terminals}
        names |= {chain.scan_in, chain.scan_out, *(cell.clock for cell in chain.cells)}
        yield from ((name, value) for name in names for value in (0, 1))
    # The rest, scan enables above all, count only if simulating the chain test's own shifts shows them.
    circuit = cycle_circuit(wiring, scan, scan.in_shift | dict.fromkeys(scan.clocks, 1), shifting=True)
    status = grade(circuit, _shift_states(circuit, scan, flush), workers=1).status
    for fault in np.flatnonzero(status == Status.DETECTED).tolist():
        yield circuit.sites.names[fault >> 1], fault & 1


def _shift_states(circuit: Circuit, scan: Scan, flush: Flush) -> Array:
    """What the flops hold as one chain test pattern leaves and the next enters. Unchecked bits are X."""
    flips = inversions(scan.chains)
    stream = flipped(flush.loads, flips)
    entering = (
        np.vstack([stream[1:], np.full_like(stream[:1], X)])
        if flush.back_to_back
        else np.full_like(stream, X)
    )
    steps = np.arange(min(scan.length, max(1, _SHIFT_STATES // len(stream))))
    column_of = {name: column for column, name in enumerate(circuit.input_names[: circuit.primary_inputs])}
    rows = np.full((len(stream), len(steps), len(circuit.inputs)), X, np.uint8)
    for name, column in column_of.items():
        rows[..., column] = circuit.held[column] if circuit.held[column] >= 0 else flush.inputs.get(name, X)
    for chain, columns in zip(scan.chains, chain_slices(scan.chains), strict=True):
        count = len(chain.cells)
        padding = np.full((len(stream), scan.length - count), X, np.uint8)
        line = np.hstack([entering[:, columns], padding, stream[:, columns]])
        windows = line[:, scan.length - 1 - steps[:, None] + np.arange(count + 1)]
        rows[..., column_of[chain.scan_in]] = windows[..., 0]
        states = flipped(windows[..., 1:], flips[columns])
        rows[..., circuit.primary_inputs + columns.start : circuit.primary_inputs + columns.stop] = states
    return rows.reshape(-1, len(circuit.inputs))
