"""From a scanned design to one with logic BIST."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bist.logic.options import LogicBistOptions
from bist.logic.result import LogicBist
from bist.logic.selection import PointProblem, choose_points
from bist.logic.session import BistSession
from bist.logic.streams import Streams
from bist.logic.test_points import Instrumented
from bist.logic.x_bounding import group_clocks, safe_resets, settle_unknowns
from boundary_scan.scanned_core import without_inouts
from dftcore.digital import (
    FaultList,
    Netlist,
    Scan,
    ScanDesign,
    Status,
    TestResult,
    X,
    fault_list,
    generate_tests,
    grade,
    insert_scan,
    node_values,
    random_patterns,
    scan_circuit,
)
from dftcore.digital.circuit.model import Array
from dftcore.digital.netlist.lowering import check_held
from dftcore.digital.netlist.wiring import Wiring
from dftcore.digital.simulation.results import CHAIN_TEST, NO_PATTERN
from dftcore.errors import InputError
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent

MAX_PATTERN_BITS = 400_000_000
_CELLS_PER_POINT, _LEAST_POINTS = 50, 16
_SCREENING_PATTERNS = 4096
_CHAIN_LENGTH, _MOST_CHAINS = 32, 256


def add_logic_bist(
    design: ScanDesign | Netlist,
    options: LogicBistOptions | None = None,
    *,
    chains: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress = silent,
) -> LogicBist:
    """Block X sources, add test points, and predict the signature and the coverage.

    `design` is not changed. A netlist first gets scan, with that many `chains`.
    """
    if not isinstance(design, ScanDesign):
        design = scan_for_bist(design, chains)
    options = options or LogicBistOptions()
    netlist, scan = design.netlist, design.scan
    _check_size(design, options)
    with announce_compiling(progress):
        progress("Modelling the logic BIST", 0, 0)
        # Faults, and which of them are redundant, are those of the design without test points.
        plain = scan_circuit(netlist, scan) if scan.chains else scan_circuit(netlist, None, held=scan.held)
        faults = fault_list(without_inouts(plain, netlist))
        screening = random_patterns(faults, _SCREENING_PATTERNS, seed)
        known = grade(faults, screening, classify=True, workers=workers, progress=progress).status
        redundant = known == Status.REDUNDANT

        core = Instrumented(netlist, scan)
        start = partial(
            BistSession, core, options, seed, group_clocks(netlist, scan), safe_resets(netlist, scan)
        )
        session = settle_unknowns(core, start, options.x_sources == "block")
        before = random = _coverage(faults, redundant, session, workers, progress)
        budget = options.max_test_points
        if budget is None:
            budget = max(_LEAST_POINTS, len(netlist.instances) // _CELLS_PER_POINT)
        if budget and (before.counts().test_coverage or 0) < options.target:
            _add_points(core, session, before, options.target, budget, workers, progress)
            session = settle_unknowns(core, start, options.x_sources == "block")
            random = _coverage(faults, redundant, session, workers, progress)

        top_up = None
        if options.top_up:
            missed = np.flatnonzero(random.status == Status.UNDETECTED)
            top_up = generate_tests(faults, only=missed, seed=seed, progress=progress)
    signature = session.signature(session.responses)
    return LogicBist(
        design, core.netlist, tuple(core.points), session.layout, signature, before, random, top_up
    )


def scan_for_bist(netlist: Netlist, chains: int | None = None, **settings: Any) -> ScanDesign:
    """`insert_scan`, by default with short chains, as they need no pins. Logic without flops gets none."""
    if netlist.flops:
        return insert_scan(
            netlist, chains or min(-(-len(netlist.flops) // _CHAIN_LENGTH), _MOST_CHAINS), **settings
        )
    held = check_held(Wiring(netlist), settings.get("hold") or {})
    return ScanDesign(netlist, netlist, Scan((), {}, {}, {}, held), (), {})


def _check_size(design: ScanDesign, options: LogicBistOptions) -> None:
    scan = design.scan
    width = sum(map(len, design.netlist.signal_ports())) + (
        len(scan.chains) * scan.length if scan.chains else 0
    )
    if options.patterns * width > MAX_PATTERN_BITS:
        cause = f"{options.patterns} patterns of {width} bits are over the limit of {MAX_PATTERN_BITS} bits"
        raise InputError(
            cause, design.netlist.path, hint=f"Ask for at most {MAX_PATTERN_BITS // width} patterns."
        )


def _coverage(
    faults: FaultList, redundant: Array, session: BistSession, workers: int | None, progress: Progress
) -> TestResult:
    by_site = session.first_detections(workers, progress)
    first = np.array([by_site.get(site, (NO_PATTERN,) * 2) for site in faults.circuit.sites.names]).ravel()
    # A test point can split a class of equivalent faults. It counts once the last of them is detected.
    never = session.layout.patterns
    last = np.zeros(len(faults), np.int32)
    np.maximum.at(last, faults.representative, np.where(first == NO_PATTERN, never, first).astype(np.int32))
    pattern = np.where(
        (last == never)[faults.representative] | redundant, NO_PATTERN, last[faults.representative]
    )
    # A stuck clock is not simulated, but it stops a chain, as it does in the chain test.
    pattern[faults.credited & ~faults.modelled] = CHAIN_TEST
    status = np.where(
        redundant, Status.REDUNDANT, np.where(faults.modelled, Status.UNDETECTED, Status.UNTESTABLE)
    )
    status[pattern != NO_PATTERN] = Status.DETECTED
    rows = np.zeros((never, 0), np.uint8)
    return TestResult(faults, rows, status.astype(np.uint8), pattern.astype(np.int32))


def _add_points(
    core: Instrumented,
    session: BistSession,
    before: TestResult,
    target: float,
    budget: int,
    workers: int | None,
    progress: Progress,
) -> None:
    circuit, faults, layout = session.circuit, before.faults, session.layout
    # Faults of the scan path are found in shift, whatever the points.
    counted = (before.status != Status.REDUNDANT) & faults.modelled & ~faults.credited
    pairs = np.where(counted, faults.representative, -1).reshape(-1, 2).tolist()
    by_site = dict(zip(faults.circuit.sites.names, pairs, strict=True))
    classes = np.array([by_site.get(site, (-1, -1)) for site in circuit.sites.names]).ravel()
    classes[np.repeat(circuit.sites.node < 0, 2)] = -1
    counts = before.counts()
    lost = np.count_nonzero((~counted & (before.status > Status.REDUNDANT))[faults.collapsed])
    allowed = int((1 - target) * (counts.total - counts.redundant)) - int(lost)

    # Ports get their channels in order, so the coming controls' bits are known before the ports exist.
    coming = [f"{number}:control" for number in range(min(budget, len(circuit)))]
    streams = Streams(replace(layout, controls=[*layout.controls, *coming]), core.scan)

    def control_bits(count: int) -> Array:
        return (
            np.array([streams.in_capture(port) for port in coming[:count]], np.uint8)
            .reshape(count, layout.patterns)
            .T
        )

    known = ~(node_values(circuit, session.patterns[:64]) == X).any(axis=0)
    controllable, observable = (
        np.array([name in nets for name in circuit.net_names]) & known for nets in core.places()
    )
    task = PointProblem(circuit, session.patterns, control_bits, classes, controllable, observable)
    chosen = choose_points(task, allowed, len(coming), workers, progress)
    core.add([(circuit.net_names[node], kind) for node, kind in chosen])
