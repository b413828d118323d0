"""Finding the clock and reset ports, and the input values that give a tester control of them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from dftcore.digital.cells.expression import FALSE, Expr, X, support
from dftcore.digital.cells.library import STATE, Storage
from dftcore.digital.netlist.model import Instance
from dftcore.digital.netlist.wiring import Mode, Path, Wiring, nets_in, passes_signals

CLOCK_NAME = re.compile(r"(?i)(clk|clock|ck)(_?(i|in|n|\d+))*(\[\d+\])?$")
_MAX_CANDIDATES = 32
_MAX_STEPS = 2_000
_MAX_DEPTH = 100


def storage_of(instance: Instance) -> Storage:
    assert instance.cell.storage is not None
    return instance.cell.storage


def clock_path(mode: Mode, instance: Instance) -> Path | None:
    """The way from an input port to a flop's clock or a latch's enable, if one port alone decides it."""
    path = mode.trace(instance, storage_of(instance).clock)
    return path if path and mode.wiring.is_input(path.origin) and path.origin not in mode.held else None


@dataclass(frozen=True)
class Pulse:
    """The constants before, during and after a pulse on every clock."""

    idle: Mode
    high: Mode
    after: Mode

    @classmethod
    def of(cls, wiring: Wiring, held: Mapping[str, int], clocks: Mapping[str, int]) -> Pulse:
        idle = Mode(wiring, {**held, **clocks})
        high = Mode(wiring, {**held, **{port: 1 - off for port, off in clocks.items()}}, idle)
        return cls(idle, high, Mode(wiring, idle.held, high))

    def levels(self, instance: Instance) -> tuple[int, ...]:
        clock = storage_of(instance).clock
        return tuple(mode.evaluate(instance, clock) for mode in (self.idle, self.high, self.after))

    def trailing(self, instance: Instance) -> bool | None:
        """Whether a flop fires, or a latch opens, as the pulse ends; None unless it follows the pulse."""
        levels = self.levels(instance)
        return bool(levels[0]) if levels in ((0, 1, 0), (1, 0, 1)) else None


def async_terms(instance: Instance) -> list[Expr]:
    storage = storage_of(instance)
    return [term for term in (storage.clear, storage.preset) if term != FALSE]


def uncontrolled_sources(mode: Mode, nets: Iterable[str], clocks: Collection[str] = ()) -> list[str]:
    """The flops, latches, black boxes, undriven nets and `clocks` that can change these nets."""
    found = []
    for net in mode.live_fan_in(nets):
        drivers = [instance for instance, _ in mode.wiring.drivers.get(net, ())]
        found += [entry.name for entry in drivers if entry.cell.storage or entry.cell.opaque_because]
        if net in clocks or net in mode.held or not (drivers or mode.wiring.is_input(net)):
            found.append(net)
    return sorted(found)


def glitch_sources(capture: Mode, idle: Mode, flop: Instance, trailing: bool) -> list[str]:
    """What can move a flop's clock out of step with its port. A gate's latch cannot."""
    clock = storage_of(flop).clock
    latches = {latch.name for latch in capture.wiring.latches}
    found = [name for name in uncontrolled_sources(capture, nets_in(flop, clock)) if name not in latches]
    if not found and idle.evaluate(flop, clock) != trailing:
        return sorted(filter(idle.wiring.is_input, idle.live_fan_in(nets_in(flop, clock)))) or [
            "the scan enable"
        ]
    return found


class ResetCheck:
    """Tells which sets and resets a pattern may assert: those that each of their ports asserts alone.

    Any other logic can glitch, and reset the flop, as the inputs change from one cycle to the next.
    """

    def __init__(self, wiring: Wiring, held: Mapping[str, int], resets: Mapping[str, int]) -> None:
        self.free = Mode(wiring, held)
        self._asserted = {port: Mode(wiring, {**held, port: 1 - off}) for port, off in resets.items()}
        self._verdicts: dict[tuple[object, ...], bool] = {}

    def is_clean(self, instance: Instance, term: Expr) -> bool:
        key = term, *nets_in(instance, term)
        if key not in self._verdicts:
            nets = nets_in(instance, self.free.restrict(instance, term))
            ports = filter(self.free.wiring.is_input, self.free.live_fan_in(nets))
            self._verdicts[key] = not uncontrolled_sources(self.free, nets) and all(
                port in self._asserted and self._asserted[port].evaluate(instance, term) == 1
                for port in ports
            )
        return self._verdicts[key]


def select_clocks(wiring: Wiring, held: Mapping[str, int], flops: Sequence[Instance]) -> dict[str, int]:
    """More inputs to hold, so that more flops are clocked straight from a port: selects and enables."""
    samples = {(flop.cell, *nets_in(flop, storage_of(flop).clock)): flop for flop in flops}.values()
    chosen: dict[str, int] = {}

    def paths(trial: Mapping[str, int]) -> list[Path | None]:
        mode = Mode(wiring, {**held, **chosen, **trial}, steady=True)
        return [clock_path(mode, flop) for flop in samples]

    while True:
        now = paths({})
        lost = (flop for flop, path in zip(samples, now, strict=True) if path is None)
        cone = wiring.fan_in(net for flop in lost for net in nets_in(flop, storage_of(flop).clock))
        busy = {*held, *chosen, *(path.origin for path in now if path)}
        ports = [port for port in wiring.inputs if port in cone and port not in busy]
        ports.sort(key=lambda port: bool(CLOCK_NAME.search(port)))
        trials = [{port: value} for port in ports[:_MAX_CANDIDATES] for value in (1, 0)]
        scores = [paths(trial).count(None) for trial in trials]
        if not scores or min(scores) >= now.count(None):
            return chosen
        chosen |= trials[scores.index(min(scores))]


def quiet_resets(
    wiring: Wiring, held: Mapping[str, int], clocks: Collection[str], instances: Iterable[Instance]
) -> dict[str, int]:
    """More inputs to hold, so that as many sets and resets as can be stay inactive in any state."""
    chosen: dict[str, int] = {}
    mode = Mode(wiring, held)
    tried = set()
    for instance in instances:
        for term in async_terms(instance):
            key = (term, *nets_in(instance, term))
            if key not in tried and mode.evaluate(instance, term) == X:
                tried.add(key)
                if found := quieting_inputs(mode, clocks, instance, term):
                    chosen |= found
                    mode = Mode(wiring, {**held, **chosen})
    return chosen


def quieting_inputs(
    mode: Mode, clocks: Collection[str], instance: Instance, term: Expr
) -> dict[str, int] | None:
    return next(_Justifier(mode, clocks).term(instance, term, 0, {}, 0), None)


class _Justifier:
    """A bounded search for input values that set a function whatever the flops hold."""

    def __init__(self, mode: Mode, forbidden: Collection[str]) -> None:
        self.mode, self.forbidden, self.steps = mode, forbidden, 0

    def term(
        self, instance: Instance, term: Expr, value: int, given: dict[str, int], depth: int
    ) -> Iterator[dict[str, int]]:
        self.steps += 1
        term = self.mode.restrict(instance, term)
        if self.steps > _MAX_STEPS or depth > _MAX_DEPTH or term.name == STATE:
            return
        if not support(term):
            if term.op == str(value):
                yield given
        elif term.op == "pin":
            yield from self._net(instance.net(term.name), value, given, depth + 1)
        elif term.op == "not":
            yield from self.term(instance, term.args[0], 1 - value, given, depth)
        elif term.op != "xor" and value == (term.op == "or"):
            for part in term.args:
                yield from self.term(instance, part, value, given, depth + 1)
        else:
            rest = term.args[1] if len(term.args) == 2 else term._replace(args=term.args[1:])
            for first in (0, 1) if term.op == "xor" else (value,):
                other = value ^ first if term.op == "xor" else value
                for partial in self.term(instance, term.args[0], first, given, depth + 1):
                    yield from self.term(instance, rest, other, partial, depth + 1)

    def _net(self, net: str, value: int, given: dict[str, int], depth: int) -> Iterator[dict[str, int]]:
        path = self.mode.trace_net(net)
        net, value = path.origin, value ^ path.inverted
        driver = self.mode.wiring.driver(net)
        if self.mode.wiring.is_input(net):
            if net not in self.forbidden and net not in self.mode.held and given.get(net, value) == value:
                yield {**given, net: value}
        elif driver and passes_signals(driver[0]) and driver[1] not in driver[0].cell.three_state:
            yield from self.term(driver[0], driver[0].cell.outputs[driver[1]] or FALSE, value, given, depth)
