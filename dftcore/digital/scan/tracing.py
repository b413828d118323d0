"""Finds the scan chains of a netlist by following its logic in shift mode."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from dftcore.digital.cells.expression import FALSE, X, literal, pin
from dftcore.digital.cells.library import STATE
from dftcore.digital.netlist.lowering import check_held, flop_name
from dftcore.digital.netlist.model import Instance, Netlist, Terminal
from dftcore.digital.netlist.wiring import Mode, Path, Wiring, nets_in
from dftcore.digital.scan.controls import (
    Pulse,
    ResetCheck,
    async_terms,
    clock_path,
    quiet_resets,
    select_clocks,
    storage_of,
    uncontrolled_sources,
)
from dftcore.digital.scan.description import Scan, ScanCell, ScanChain
from dftcore.errors import InputError
from dftcore.wording import first_few

_ENABLE_NAME = re.compile(
    r"(?i)(scan_?(en|enable|se|shift)|test_se)(_?[inb]|_\d+)*$|^(?P<vague>se|sce|shift)$"
)
_MODE_NAME = re.compile(r"(?i)(test|scan)_?mode(_i|_\d+)*$")
_SCAN_OUT_NAME = re.compile(r"(?i)scan_?o|test_so|^s(d?o|out)(\b|_|\d)")


@dataclass(frozen=True)
class ShiftSource:
    """Where a flop or an output port takes its bit from in shift."""

    source: Instance | str
    """A flop, or an input port."""
    inverted: bool
    latches: tuple[Instance, ...]
    terminals: tuple[Terminal, ...]


class ShiftMode:
    """A netlist with its scan enables on, its resets off and its clocks pulsing."""

    def __init__(self, wiring: Wiring, held: Mapping[str, int], clocks: Mapping[str, int]) -> None:
        self.wiring, self.clocks = wiring, clocks
        self.mode = Mode(wiring, held, steady=True)
        self.pulse = Pulse.of(wiring, held, clocks)

    def obstacle(self, flop: Instance) -> tuple[str, str] | None:
        """The rule and the reason, if a flop cannot shift whatever its data."""
        storage = storage_of(flop)
        if clock_path(self.mode, flop) is None or self.pulse.trailing(flop) is None:
            return "clock", clock_trouble(self.mode, flop)
        for term in async_terms(flop):
            if self.mode.evaluate(flop, term) != 0:
                return "reset", reset_trouble(self.mode, nets_in(flop, term), self.clocks)
        if self.mode.trace(flop, storage.data) is None:
            return "flop", "it has no scan input"
        return None

    def link(self, path: Path | None) -> ShiftSource | None:
        """Follow a path on through lock-up latches to the flop or port that feeds it."""
        latches: list[Instance] = []
        terminals: list[Terminal] = []
        inverted = False
        while path:
            inverted ^= path.inverted
            terminals += path.terminals
            if self.wiring.is_input(path.origin):
                usable = path.origin not in self.clocks
                return (
                    ShiftSource(path.origin, inverted, tuple(latches), tuple(terminals)) if usable else None
                )
            driver = self.wiring.driver(path.origin)
            if driver is None or driver[0].cell.storage is None or driver[0] in latches:
                return None
            instance, output = driver
            passed = literal(self.mode.restrict(instance, instance.cell.outputs[output] or FALSE))
            floats = self.mode.evaluate(instance, instance.cell.three_state.get(output, FALSE))
            if passed is None or passed[0] != STATE or floats:
                return None
            inverted ^= not passed[1]
            terminals.append(driver)
            if instance.cell.is_flop:
                return ShiftSource(instance, inverted, tuple(latches), tuple(terminals))
            quiet = not any(self.mode.evaluate(instance, term) for term in async_terms(instance))
            if not quiet or self.pulse.levels(instance) not in ((1, 1, 1), (1, 0, 1), (0, 1, 0)):
                return None
            latches.append(instance)
            path = self.mode.trace(instance, storage_of(instance).data)
        return None

    def link_into(self, flop: Instance) -> ShiftSource | None:
        return self.link(self.mode.trace(flop, storage_of(flop).data))

    def link_out(self, port: str) -> ShiftSource | None:
        return self.link(self.mode.trace_net(self.wiring.netlist.source(port)))

    def moves_one_step(self, link: ShiftSource, target: Instance | None) -> bool:
        """False where a bit would pass two flops in one cycle, or wait a cycle in a latch."""
        late = bool(target and self.pulse.trailing(target))
        opening = [self.pulse.trailing(latch) for latch in link.latches]
        if False in opening:
            early_source = isinstance(link.source, Instance) and not self.pulse.trailing(link.source)
            return late and True not in opening and not early_source
        return (
            not late
            or True in opening
            or isinstance(link.source, str)
            or bool(self.pulse.trailing(link.source))
        )


def clock_trouble(mode: Mode, flop: Instance) -> str:
    clock = storage_of(flop).clock
    nets = nets_in(flop, clock)
    if mode.evaluate(flop, clock) != X:
        return "its clock is tied off"
    origin = mode.trace_net(nets[0]).origin
    if origin not in mode.wiring.drivers and not mode.wiring.is_input(origin):
        return f"its clock '{origin}' has no driver"
    sources = uncontrolled_sources(mode, nets)
    return f"its clock '{origin}' " + (f"depends on {some(sources)}" if sources else "is gated")


def reset_trouble(mode: Mode, nets: list[str], clocks: Collection[str]) -> str:
    origin = mode.trace_net(nets[0]).origin
    if sources := uncontrolled_sources(mode, nets, clocks):
        return f"its set or reset '{origin}' depends on {some(sources)}"
    return f"its set or reset '{origin}' cannot be asserted cleanly from the ports"


def some(names: list[str]) -> str:
    return first_few(names, 3)


def trace_scan(
    netlist: Netlist,
    *,
    scan_enable: Mapping[str, int] | None = None,
    hold: Mapping[str, int] | None = None,
    scan_outs: Collection[str] = (),
) -> Scan | None:
    """The netlist's scan chains and the pins that work them; None if it has none.

    The scan enable is the port on the scan flops' enable pins or, for muxes in front of plain flops, a port
    named like `scan_en`. `hold` fixes inputs for the whole test.
    """
    wiring = Wiring(netlist)
    flops = netlist.flops
    held = check_held(wiring, hold or {})
    named = [port for port in wiring.inputs if _MODE_NAME.search(port) and port not in held][-1:]
    best = None
    for enables, least in [(check_held(wiring, scan_enable), 1)] if scan_enable else _enables(wiring, flops):
        fixed = {port: value for port, value in held.items() if port not in enables}
        for modes in [{port: 1} for port in named if port not in enables] + [{}]:
            scan = _Tracer(wiring, flops, enables, fixed | modes, scan_outs).run()
            if scan and len(scan.cells) >= (len(best.cells) + 1 if best else least):
                best = scan
            if best and len(best.cells) == len(flops):
                return _checked(best, held, netlist)
    if scan_enable and best is None:
        setting = ", ".join(f"{port}={value}" for port, value in scan_enable.items())
        hint = "Check its polarity, and hold any test mode pins (--hold)."
        raise InputError(f"no scan chain shifts with {setting}", netlist.path, hint=hint)
    return best and _checked(best, held, netlist)


def no_chains(name: str, path: str | os.PathLike[str] | None) -> InputError:
    hint = "Insert them with `dftbench scan`, or name the enable of existing ones with --scan-enable."
    return InputError(f"{name} has no scan chains", path, hint=hint)


def _checked(scan: Scan, held: Mapping[str, int], netlist: Netlist) -> Scan:
    for port, active in scan.enables.items():
        if held.get(port) == active:
            raise InputError(f"the scan enable '{port}' cannot be held active in capture", netlist.path)
    return scan


def _enables(wiring: Wiring, flops: list[Instance]) -> list[tuple[dict[str, int], int]]:
    """Sets of scan enables to try, each with the least number of flops that would bear it out."""
    mode = Mode(wiring, {})
    votes: Counter[tuple[str, int]] = Counter()
    for flop in flops:
        if (pins := flop.cell.scan) and (path := mode.trace(flop, pin(pins.enable))):
            votes[path.origin, pins.active ^ path.inverted] += wiring.is_input(path.origin)
    found = [(dict(pair for pair, _ in reversed((+votes).most_common())), 1)] if +votes else []
    for port in reversed(wiring.inputs if flops else ()):
        if (match := _ENABLE_NAME.search(port)) and port in wiring.loads:
            found += [({port: value}, (len(flops) + 1) // 2 if match["vague"] else 1) for value in (1, 0)]
    return [entry for index, entry in enumerate(found) if entry not in found[:index]]


@dataclass
class _Tracer:
    wiring: Wiring
    flops: list[Instance]
    enables: dict[str, int]
    held: dict[str, int]
    scan_outs: Collection[str]
    resets: dict[str, int] = field(default_factory=dict)

    def run(self) -> Scan | None:
        wiring = self.wiring
        mode = Mode(wiring, self.held | self.enables, steady=True)
        shifting = [flop for flop in self.flops if mode.trace(flop, storage_of(flop).data)]
        if not shifting:
            return None
        self.held |= select_clocks(wiring, self.held | self.enables, shifting)
        mode = Mode(wiring, self.held | self.enables, steady=True)
        roots = {path.origin for flop in self.flops if (path := clock_path(mode, flop))}
        clocks = {port: 0 for port in wiring.inputs if port in roots}
        self.resets = quiet_resets(wiring, self.held | self.enables, clocks, shifting + wiring.latches)
        chains = self._chains(clocks)
        for port in clocks if len(clocks) <= 8 else ():
            if _size(chains) < len(shifting) and _size(other := self._chains(clocks | {port: 1})) > _size(
                chains
            ):
                chains, clocks[port] = other, 1
        if not chains:
            return None
        self._sort_resets(chains, clocks)
        return Scan(tuple(chains), self.enables, clocks, self.resets, self.held)

    def _chains(self, clocks: dict[str, int]) -> list[ScanChain]:
        shift = ShiftMode(self.wiring, self.held | self.resets | self.enables, clocks)
        links: dict[Instance, ShiftSource] = {}
        followers: dict[Instance | str, list[Instance]] = {}
        for flop in self.flops:
            link = None if shift.obstacle(flop) else shift.link_into(flop)
            if link and shift.moves_one_step(link, flop):
                links[flop] = link
                followers.setdefault(link.source, []).append(flop)
        # A plain pipeline from port to port is no scan chain: some flop must obey the scan enable.
        functional = Mode(self.wiring, self.held | {port: 1 - on for port, on in self.enables.items()})
        reach: dict[Instance | str, tuple[str, int, bool]] = {
            port: (port, 0, False) for port in self.wiring.inputs
        }
        pending = list(reach)
        for source in pending:
            port, depth, switched = reach[source]
            for flop in followers.get(source, ()):
                data = storage_of(flop).data
                obeys = switched or functional.trace(flop, data) != shift.mode.trace(flop, data)
                reach[flop] = port, depth + 1, obeys
                pending.append(flop)
        ends: dict[str, tuple[tuple[bool, int], str, ShiftSource]] = {}
        for out in self.scan_outs or self.wiring.outputs:
            link = shift.link_out(out)
            if link and link.source in reach and reach[link.source][2] and shift.moves_one_step(link, None):
                port, depth, _ = reach[link.source]
                rank = bool(_SCAN_OUT_NAME.search(out)), depth
                if port not in ends or rank >= ends[port][0]:
                    ends[port] = rank, out, link
        return [_chain(shift, links, *ends[port][1:]) for port in self.wiring.inputs if port in ends]

    def _sort_resets(self, chains: list[ScanChain], clocks: Collection[str]) -> None:
        """Keep as resets only the ports that a pattern can assert cleanly; hold the others in capture too."""
        wiring = self.wiring
        flops = [wiring.netlist.instances[cell.instance] for chain in chains for cell in chain.cells]
        base = self.held | {port: 1 - on for port, on in self.enables.items()}
        # A reset that the scan enable masks must be inactive in shift too, or the two would race.
        scan_ins = [chain.scan_in for chain in chains]
        candidates = self.resets | quiet_resets(wiring, base | self.resets, [*clocks, *scan_ins], flops)
        terms = {(term, *nets_in(flop, term)): (flop, term) for flop in flops for term in async_terms(flop)}

        def clean(resets: dict[str, int]) -> int:
            kept = {port: value for port, value in candidates.items() if port not in resets}
            check = ResetCheck(wiring, base | kept, resets)
            return sum(check.is_clean(*pair) for pair in terms.values())

        self.resets, most = {}, clean({})
        for port, value in candidates.items():
            if clean(self.resets | {port: value}) == most:
                self.resets[port] = value
            else:
                self.held[port] = value


def _size(chains: list[ScanChain]) -> int:
    return sum(len(chain.cells) for chain in chains)


def _chain(
    shift: ShiftMode, links: Mapping[Instance, ShiftSource], scan_out: str, last: ShiftSource
) -> ScanChain:
    flops, source = [], last.source
    while isinstance(source, Instance):
        flops.append(source)
        source = links[source].source
    latches: list[Instance] = []
    cells, inverted = [], False
    for flop in reversed(flops):
        inverted ^= links[flop].inverted
        latches += links[flop].latches
        path = clock_path(shift.mode, flop)
        assert path is not None
        cells.append(
            ScanCell(flop.name, flop_name(flop), path.origin, bool(shift.pulse.trailing(flop)), inverted)
        )
    lockups = tuple(latch.name for latch in (*latches, *last.latches))
    return ScanChain(source, scan_out, tuple(cells), inverted ^ last.inverted, lockups)
