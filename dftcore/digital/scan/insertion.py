"""Scan insertion."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import groupby

from dftcore.digital.netlist.editing import NetlistEditor, storage_pins
from dftcore.digital.netlist.lowering import check_held
from dftcore.digital.netlist.model import Instance, Netlist, NetlistPort
from dftcore.digital.netlist.wiring import Mode, Wiring, nets_in
from dftcore.digital.scan.controls import clock_path, quiet_resets, storage_of
from dftcore.digital.scan.description import Scan, Violation
from dftcore.digital.scan.fixes import Fixer
from dftcore.digital.scan.flops import add_scan_input, can_scan
from dftcore.digital.scan.proof import functional_differences
from dftcore.digital.scan.rules import check_rules, out_of_reach
from dftcore.digital.scan.summary import ScanDesignSummary
from dftcore.digital.scan.tracing import ShiftMode, trace_scan
from dftcore.errors import InputError, suggest


@dataclass(frozen=True)
class ScanDesign:
    original: Netlist
    netlist: Netlist
    """With scan. It is `original` if that had chains already."""
    scan: Scan
    violations: tuple[Violation, ...]
    off: Mapping[str, int]
    """The test inputs' values in normal operation."""

    @property
    def added_area(self) -> float:
        return self.netlist.area - self.original.area

    @property
    def added_ports(self) -> list[str]:
        return [port.name for port in self.netlist.ports[len(self.original.ports) :]]

    def differences(self, netlist: Netlist | None = None) -> list[str]:
        """Where the netlist, with scan off, is not proved equal to the original. Empty is a proof."""
        outs = [chain.scan_out for chain in self.scan.chains if _is_open(self.original, chain.scan_out)]
        return functional_differences(self.original, netlist or self.netlist, self.off, outs)

    def summary(self) -> ScanDesignSummary:
        return {
            "design": self.netlist.name,
            "inserted": self.netlist is not self.original,
            "flops": len(self.netlist.flops),
            **self.scan.summary(),
            "added_ports": self.added_ports,
            "area": {
                "unit": "gate equivalents" if self.netlist.library.generic else "library",
                "before": self.original.area,
                "after": self.netlist.area,
                "added": self.added_area,
            },
            "violations": [violation.summary() for violation in self.violations],
            "warnings": self.netlist.warnings,
        }


@dataclass(frozen=True)
class _Member:
    flop: Instance
    clock: str
    trailing: bool

    @property
    def order(self) -> tuple[object, ...]:
        """Trailing-edge flops go first, so that no bit passes two flops in one cycle."""
        parts = re.split(r"([0-9]{1,18})", self.flop.name)
        return (
            not self.trailing,
            self.clock,
            [int(part) if index % 2 else part for index, part in enumerate(parts)],
        )


def insert_scan(
    netlist: Netlist,
    chains: int = 1,
    *,
    exclude: Collection[str] = (),
    bypass_black_boxes: bool = False,
    hold: Mapping[str, int] | None = None,
    scan_enable: Mapping[str, int] | None = None,
) -> ScanDesign:
    """A copy of the netlist with balanced scan chains. One that has chains already is only traced.

    `exclude` names flops to leave out, with * and ? as wildcards. `hold` fixes inputs for the whole test.
    `scan_enable` names the enable of existing chains, with its value in shift, where it is not found.
    """
    if chains < 1:
        raise InputError(f"cannot build {chains} scan chains", hint="Ask for 1 or more.")
    if existing := trace_scan(netlist, scan_enable=scan_enable, hold=hold):
        off = {port: 1 - active for port, active in existing.enables.items()}
        return ScanDesign(netlist, netlist, existing, tuple(check_rules(netlist, existing)), off)
    scanned = netlist.copy()
    editor = NetlistEditor(scanned)
    fixer = Fixer(editor, check_held(Wiring(scanned), hold or {}))
    flops, left_out = _choose_flops(scanned, exclude)
    fixer.control_clocks(flops)
    fixer.control_resets(flops)
    fixer.open_latches()
    fixer.separate_drivers()
    flops += fixer.bypass_black_boxes() if bypass_black_boxes else []

    wiring = Wiring(scanned)
    resets = quiet_resets(wiring, fixer.in_shift, fixer.clocks, flops)
    shift = ShiftMode(wiring, fixer.in_shift | resets, fixer.clocks)
    members = []
    for flop in flops:
        obstacle, path = shift.obstacle(flop), clock_path(shift.mode, flop)
        if obstacle and obstacle[0] != "flop":
            left_out.append(out_of_reach(obstacle[0], flop, obstacle[1]))
        elif path:
            members.append(_Member(flop, path.origin, bool(shift.pulse.trailing(flop))))
    if not members:
        why = f": {left_out[0].instance}: {left_out[0].reason}" if left_out else ""
        hint = "Test generation works on it as it is."
        raise InputError(f"{netlist.name} has no flop that can be scanned{why}", netlist.path, hint=hint)
    scan_outs = _stitch(fixer, Mode(wiring, {}), _share_out(scanned, members, chains))

    scan = trace_scan(scanned, scan_enable={fixer.scan_enable: 1}, hold=fixer.held, scan_outs=scan_outs)
    if scan is None or {cell.instance for cell in scan.cells} != {member.flop.name for member in members}:
        hint = "This is a fault in dftbench: please report it, with the design if you can."
        raise InputError("the inserted scan chains do not shift as planned", netlist.path, hint=hint)
    explained = {(entry.instance, "black-box") for entry in fixer.fixed if entry.rule == "black-box"}
    skipped = {entry.instance for entry in left_out}
    rest = [
        entry
        for entry in check_rules(scanned, scan)
        if entry.instance not in skipped and (entry.instance, entry.rule) not in explained
    ]
    fixed = [entry for entry in fixer.fixed if entry.instance not in skipped]
    return ScanDesign(netlist, scanned, scan, (*left_out, *rest, *fixed), fixer.off)


def _choose_flops(netlist: Netlist, exclude: Collection[str]) -> tuple[list[Instance], list[Violation]]:
    names = [flop.name for flop in netlist.flops]
    excluded = set()
    for pattern in exclude:
        # Brackets are part of names here, not character classes.
        matches = [name for name in names if fnmatchcase(name, pattern.replace("[", "[[]"))]
        if not matches:
            raise InputError(
                f"no flop to exclude matches '{pattern}'", netlist.path, hint=suggest(pattern, names)
            )
        excluded.update(matches)
    flops, left_out = [], []
    for flop in netlist.flops:
        if flop.name in excluded:
            left_out.append(out_of_reach("excluded", flop, "it was excluded on request"))
        elif not can_scan(netlist.library, flop):
            reason = f"{flop.cell.name} has no scan equivalent, and no data pin that a mux could take over"
            left_out.append(out_of_reach("flop", flop, reason))
        else:
            flops.append(flop)
    return flops, left_out


def _share_out(netlist: Netlist, members: list[_Member], chains: int) -> list[list[_Member]]:
    """Runs of equal length. Without a latch in the library, no chain crosses from one clock to another."""
    groups = [members]
    if not any(cell.is_latch and storage_pins(cell) for cell in netlist.library.choices):
        by_clock = groupby(sorted(members, key=lambda member: member.clock), lambda member: member.clock)
        groups = [list(group) for _, group in by_clock]
    shares = Counter(range(len(groups)))
    for _ in range(min(chains, len(members)) - len(groups)):
        shares[max(shares, key=lambda index: len(groups[index]) / shares[index])] += 1
    if shares.total() != chains:
        why = "there are no more flops" if shares.total() < chains else "the library has no lock-up latch"
        netlist.warnings.append(f"built {shares.total()} chains, not {chains}: {why}")
    runs = []
    for index, group in enumerate(groups):
        group.sort(key=lambda member: member.order)
        cuts = [-(-len(group) * part // shares[index]) for part in range(shares[index] + 1)]
        runs += [group[cuts[part] : cuts[part + 1]] for part in range(shares[index])]
    return runs


def _is_open(netlist: Netlist, port: str) -> bool:
    """True for an output that the design declares and does not drive."""
    if (
        NetlistPort(port, "output") not in netlist.ports
        or port in netlist.aliases
        or port in netlist.aliases.values()
    ):
        return False
    return all(port not in instance.pins.values() for instance in netlist.instances.values())


def _stitch(fixer: Fixer, plain: Mode, runs: list[list[_Member]]) -> list[str]:
    editor, netlist = fixer.editor, fixer.netlist
    spare = {
        member.flop
        for run in runs
        for member in run
        if (pins := member.flop.cell.scan)
        and (
            pins.enable not in member.flop.pins
            or plain.value(member.flop.net(pins.enable)) == 1 - pins.active
        )
    }
    scan_outs = []
    for number, run in enumerate(runs):
        net = fixer.input_port(f"scan_in_{number}")
        for before, member in zip([None, *run], run, strict=False):
            if before and before.clock != member.clock and before.trailing == member.trailing:
                net = _lockup(editor, before, net)
            net = add_scan_input(editor, member.flop, net, fixer.scan_enable, member.flop in spare)
        port = f"scan_out_{number}"
        if _is_open(netlist, port):
            netlist.aliases[port] = net
        else:
            port = editor.add_output(port, net)
        scan_outs.append(port)
    return scan_outs


def _lockup(editor: NetlistEditor, member: _Member, net: str) -> str:
    """A latch on the launching flop's own clock net, which holds its old bit for half a cycle more."""
    clock = storage_of(member.flop).clock
    control = nets_in(member.flop, clock)[0], int(clock.op == "not")
    return editor.flop(net, control, latch=True, name=f"{member.flop.name}_lockup")
