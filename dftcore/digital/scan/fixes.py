"""Test logic that gives the tester control of clocks, resets, latches, buses and black boxes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property

from dftcore.digital.cells.expression import FALSE, TRUE, Expr, X, literal, substitute, support
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.netlist.model import FLOATING, Instance, Terminal
from dftcore.digital.netlist.wiring import Mode, Wiring, nets_in
from dftcore.digital.scan.controls import (
    CLOCK_NAME,
    Pulse,
    ResetCheck,
    async_terms,
    clock_path,
    quieting_inputs,
    storage_of,
)
from dftcore.digital.scan.description import Violation
from dftcore.digital.scan.proof import contended_buses
from dftcore.digital.scan.tracing import clock_trouble, reset_trouble


class Fixer:
    """Each step edits the netlist and notes what it did. Every clock is off at 0."""

    def __init__(self, editor: NetlistEditor, hold: Mapping[str, int]) -> None:
        self.editor, self.netlist = editor, editor.netlist
        self.held = dict(hold)
        wiring = Wiring(self.netlist)
        self._unused = set(wiring.inputs) - wiring.loads.keys() - wiring.output_nets - hold.keys()
        self.scan_enable = self.input_port("scan_en")
        self.off = {self.scan_enable: 0}
        """The test pins' values in normal operation."""
        self.clocks: dict[str, int] = {}
        self.fixed: list[Violation] = []

    def input_port(self, name: str) -> str:
        """A new input, or one of that name that the design declares and does not use."""
        return name if name in self._unused else self.editor.add_input(name)

    @cached_property
    def test_mode(self) -> str:
        port = self.input_port("test_mode")
        self.held[port], self.off[port] = 1, 0
        return port

    @property
    def in_shift(self) -> dict[str, int]:
        return {**self.held, self.scan_enable: 1}

    def control_clocks(self, flops: list[Instance]) -> None:
        self._open_clock_gates(flops)
        wiring = Wiring(self.netlist)
        mode = Mode(wiring, self.in_shift, steady=True)
        paths = {flop: clock_path(mode, flop) for flop in flops}
        roots = Counter(path.origin for path in paths.values() if path)
        pulse = Pulse.of(wiring, self.in_shift, dict.fromkeys(roots, 0))
        lost: dict[Terminal, int] = {}
        for flop, path in paths.items():
            clock = literal(storage_of(flop).clock)
            if clock and (path is None or pulse.trailing(flop) is None):
                origin = mode.trace_net(flop.net(clock[0])).origin
                if (origin in wiring.drivers or origin in self.held) and mode.value(origin) == X:
                    lost[flop, clock[0]] = 0
        reasons = {flop: clock_trouble(mode, flop) for flop, _ in lost}
        for (net, _), (terminals, served) in _entry_points(wiring, lost, track_level=False).items():
            cone = mode.live_fan_in([net]) - self.held.keys()
            nearby = [
                port for port in wiring.inputs if port in cone and (port in roots or CLOCK_NAME.search(port))
            ]
            if not nearby and not roots:
                roots[self.input_port("test_clk")] = 0
            root = max(nearby or roots, key=lambda port: roots[port])
            roots[root] += 0
            _reconnect(terminals, self.editor.mux(self.test_mode, net, root))
            fix = f"clocked from '{root}' in test mode"
            self.fixed += [Violation("clock", flop.name, reasons[flop], fix, (net,)) for flop in served]
        self.clocks = dict.fromkeys(roots, 0)

    def _open_clock_gates(self, flops: list[Instance]) -> None:
        """Gates with a latch keep their function in capture; the scan enable opens them for shift."""
        wiring = Wiring(self.netlist)
        mode = Mode(wiring, self.in_shift)

        def gates_of(nets: Iterable[str]) -> list[Instance]:
            cone = mode.live_fan_in(nets)
            return [latch for latch in wiring.latches if any(net in cone for _, net in latch.driven())]

        samples = {tuple(nets_in(flop, storage_of(flop).clock)): flop for flop in flops}
        openers = {latch: _opener(latch) for latch in gates_of(net for nets in samples for net in nets)}
        trial = {latch.net(found[1]): found[2] for latch, found in openers.items() if found}
        trial = {net: value for net, value in trial.items() if mode.value(net) == X} | self.in_shift
        if not openers:
            return
        opened = Mode(wiring, trial, steady=True)
        paths = {nets: path for nets, flop in samples.items() if (path := clock_path(opened, flop))}
        pulse = Pulse.of(wiring, trial, {path.origin: 0 for path in paths.values()})
        working = [net for nets in paths if pulse.trailing(samples[nets]) is not None for net in nets]
        for latch in gates_of(working):
            if found := openers[latch]:
                name, _, level = found
                if (level and mode.value(latch.net(name)) == 0) or name not in latch.pins:
                    latch.pins[name] = self.editor.level((self.scan_enable, 1), level)
                else:
                    latch.pins[name] = self.editor.force(latch.net(name), level, self.scan_enable)
                self.fixed.append(
                    Violation("clock", latch.name, "it gates a clock", "opened by the scan enable")
                )

    def control_resets(self, flops: list[Instance]) -> None:
        """A set or reset that the ports cannot work cleanly follows a reset port in test mode, or rests."""
        wiring = Wiring(self.netlist)
        free = Mode(wiring, self.in_shift)
        resets, lost = self._sort_resets(free, flops)
        points = _entry_points(wiring, lost, track_level=True)
        reasons = {net: reset_trouble(free, [net], self.clocks) for net, _ in points}
        cones = {net: free.live_fan_in([net]) for net, _ in points}
        # Set and reset from one port would always act together.
        doubled = {
            flop for flop, _ in lost if sum(free.evaluate(flop, term) != 0 for term in async_terms(flop)) > 1
        }
        for (net, inactive), (terminals, served) in points.items():
            port = next((port for port in resets if port in cones[net]), next(iter(resets), None))
            if port is None or doubled.intersection(served):
                fix = "held inactive in test mode"
                _reconnect(terminals, self.editor.force(net, inactive, self.test_mode))
            else:
                fix, source = (
                    f"taken from '{port}' in test mode",
                    self.editor.level((port, resets[port]), inactive),
                )
                _reconnect(terminals, self.editor.mux(self.test_mode, net, source))
            self.fixed += [Violation("reset", flop.name, reasons[net], fix, (net,)) for flop in served]

    def _sort_resets(self, free: Mode, flops: list[Instance]) -> tuple[dict[str, int], dict[Terminal, int]]:
        """The reset ports, and the pins that they do not control; both with their inactive values."""
        groups: dict[tuple[object, ...], list[tuple[Instance, Expr]]] = {}
        for flop in flops:
            for term in async_terms(flop):
                if free.evaluate(flop, term) == X:
                    groups.setdefault((term, *nets_in(flop, term)), []).append((flop, term))
        resets: dict[str, int] = {}
        lost: dict[Terminal, int] = {}
        for group in sorted(groups.values(), key=len, reverse=True):
            quiet = Mode(free.wiring, self.in_shift | resets)
            trial = resets | (quieting_inputs(quiet, self.clocks, *group[0]) or {})
            is_quiet = Mode(free.wiring, self.in_shift | trial).evaluate(*group[0]) == 0
            if is_quiet and ResetCheck(free.wiring, self.in_shift, trial).is_clean(*group[0]):
                resets = trial
            else:
                lost |= {(flop, found[0]): 1 - found[1] for flop, term in group if (found := literal(term))}
        return resets, lost

    def open_latches(self) -> None:
        """Make data latches transparent in test, unless that would close a loop."""
        wiring = Wiring(self.netlist)
        idle = Mode(wiring, {**self.held, self.scan_enable: 0, **self.clocks})
        gating = wiring.fan_in(
            net for flop in self.netlist.flops for net in nets_in(flop, storage_of(flop).clock)
        )
        looped = wiring.looped(wiring.latches)
        closed: dict[Terminal, int] = {}
        for latch in wiring.latches:
            enable = literal(storage_of(latch).clock)
            in_clock = latch.cell.is_clock_gate or any(net in gating for _, net in latch.driven())
            if (
                enable
                and latch not in looped
                and not in_clock
                and idle.evaluate(latch, storage_of(latch).clock) != 1
            ):
                closed[latch, enable[0]] = enable[1]
        for (net, level), (terminals, served) in _entry_points(wiring, closed, track_level=True).items():
            _reconnect(terminals, self.editor.force(net, level, self.test_mode))
            hidden = () if idle.trace_net(net).origin in self.clocks else (net,)
            reason, fix = "a latch cannot be scanned", "transparent in test mode"
            self.fixed += [Violation("latch", latch.name, reason, fix, hidden) for latch in served]

    def separate_drivers(self) -> None:
        """In test mode, the first driver of a bus that is enabled turns off the later ones."""
        for net, drivers in contended_buses(Wiring(self.netlist), self.held).items():
            switches = [literal(instance.cell.three_state[output]) for instance, output in drivers]
            if not all(switches):
                continue
            earlier = None
            for index, ((instance, _), switch) in enumerate(zip(drivers, switches, strict=True)):
                assert switch is not None
                name, off = switch
                control = instance.net(name)
                if earlier:
                    blocked = self.editor.gate("and", earlier, self.test_mode)
                    instance.pins[name] = self.editor.force(control, off, blocked)
                    reason = f"it can drive '{net}' together with another driver"
                    self.fixed.append(Violation("tri-state", instance.name, reason, "gives way in test mode"))
                if index < len(drivers) - 1:
                    on = self.editor.level((control, 1 - off), 1)
                    earlier = self.editor.gate("or", earlier, on) if earlier else on

    def bypass_black_boxes(self) -> list[Instance]:
        """New flops, which observe a box's inputs and stand in for its outputs in test mode."""
        wiring = Wiring(self.netlist)
        mode = Mode(wiring, self.in_shift, steady=True)
        known = set(self.netlist.instances)
        plans = []
        for box in [instance for instance in self.netlist.instances.values() if instance.cell.opaque_because]:
            origins = {
                net: mode.trace_net(net).origin
                for net in map(box.net, box.cell.inputs)
                if mode.value(net) == X
            }
            named = {origins.get(box.net(name)) for name in box.cell.inputs if CLOCK_NAME.search(name)}
            own = [
                port
                for port in wiring.inputs
                if (port in named and port not in self.held)
                or (port in self.clocks and port in origins.values())
            ]
            plans.append((box, own, [net for net in origins if net != FLOATING]))
            self.clocks |= dict.fromkeys(own[:1], 0)
        clocked = wiring.fan_out(self.clocks)
        for box, own, nets in plans:
            used = [name for name, net in box.driven() if net in wiring.loads or net in wiring.output_nets]
            outputs = [name for name in used if len(wiring.drivers[box.pins[name]]) == 1]
            data = [net for net in nets if net not in clocked]
            count = len(outputs) or min(len(data), 1)
            if count and not self.clocks:
                self.clocks[self.input_port("test_clk")] = 0
            for index in range(count):
                group = data[index::count]
                state = self.editor.name(f"{box.name}_bypass{index}")
                value = self.editor.gate("xor", *group) if len(group) > 1 else group[0] if group else state
                self.editor.flop(value, ((own or list(self.clocks))[0], 1), name=f"{state}_reg", out=state)
                if outputs:
                    inner, outer = self.editor.detach(box, outputs[index])
                    self.editor.mux(self.test_mode, inner, state, outer)
            reason, fix = box.cell.opaque_because, f"bypassed by {count} scan flops in test mode"
            pins = tuple(net for _, net in box.driven())
            if count:
                self.fixed.append(Violation("black-box", box.name, reason, fix, tuple(data), pins))
        return [flop for flop in self.netlist.flops if flop.name not in known]


def _opener(latch: Instance) -> tuple[str, str, int] | None:
    """The pin to force so that a clock gate's latch holds 1; a pin whose net can stand for it; the value."""
    data = storage_of(latch).data
    names = sorted(support(data), key=lambda name: name != latch.cell.test_pin)
    for level, constant in enumerate((FALSE, TRUE)):
        forcing = [name for name in names if substitute(data, {name: constant}) == TRUE]
        if forcing:
            return forcing[0], forcing[-1], level
    return None


def _reconnect(terminals: Iterable[Terminal], net: str) -> None:
    for instance, name in terminals:
        instance.pins[name] = net


def _entry_points(
    wiring: Wiring, levels: Mapping[Terminal, int], track_level: bool
) -> dict[tuple[str, int], tuple[list[Terminal], list[Instance]]]:
    """Where to cut in for some pins: as far up their buffer trees as those serve nothing else.

    For each net and the level wanted on it: the pins to move to a new net, and the instances behind them.
    """
    points: dict[tuple[str, int], tuple[list[Terminal], list[Instance]]] = {}

    def join(terminal: Terminal, level: int, served: list[Instance]) -> tuple[str, int]:
        key = terminal[0].net(terminal[1]), level
        terminals, behind = points.setdefault(key, ([], []))
        terminals.append(terminal)
        behind += served
        return key

    pending = list(dict.fromkeys(join(terminal, level, [terminal[0]]) for terminal, level in levels.items()))
    for key in pending:
        net, level = key
        driver = wiring.driver(net)
        if key in points and driver and (passed := driver[0].cell.repeater) and net not in wiring.output_nets:
            readers = sum(
                bool(load.cell.outputs or load.cell.opaque_because) for load, _ in wiring.loads[net]
            )
            if len(points[key][0]) == readers:
                flipped = track_level and not passed[1]
                pending.append(join((driver[0], passed[0]), level ^ flipped, points.pop(key)[1]))
    return points
