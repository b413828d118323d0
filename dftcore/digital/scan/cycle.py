"""One tester cycle of a scanned netlist as a combinational circuit.

In a cycle the inputs change, the outputs are compared, and then the clocks pulse. Logic that can change
within the cycle is copied once for each phase that needs it. A cell's faults sit in its first copy, where an
effect that is seen cannot be undone by a later phase.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from enum import IntEnum
from functools import cached_property, reduce
from operator import or_

from dftcore.digital.cells.expression import FALSE, UNKNOWN, Expr, all_of, choose, negate, pin, support
from dftcore.digital.cells.library import STATE
from dftcore.digital.circuit.model import Circuit, Gate
from dftcore.digital.netlist.lowering import LEVELS, CellBuilder, overridden, site_name, unknown_sources
from dftcore.digital.netlist.model import Instance
from dftcore.digital.netlist.wiring import Mode, Wiring, closure, evaluate_lazily, nets_in
from dftcore.digital.scan.controls import clock_path, glitch_sources, storage_of, uncontrolled_sources
from dftcore.digital.scan.description import Scan, ScanCell

_CLOCK_NOTE = "in the clock network: only the chain test covers it"
# What a signal can race with, per clock: the clock itself, or what its first or second edge launches.
_DIRECT, _LEADING, _TRAILING = 1, 2, 4


class Phase(IntEnum):
    IDLE = 0
    """Before the pulse."""
    HIGH = 1
    """During it, once the leading-edge flops have fired."""
    RISE = 2
    """At the leading edge, before they have."""
    FALL = 3
    """At the trailing edge, before its flops have fired."""
    ANY = 4
    """At any time: what a set or a reset must be proof against."""


def cycle_circuit(
    wiring: Wiring,
    scan: Scan,
    held: Mapping[str, int],
    shifting: bool = False,
    steady: Collection[Instance] = (),
) -> Circuit:
    """A clock's input is 1 for a pulse. In a shift cycle only the flops are observed, and nothing races.

    A set or reset that one of the flops `steady` drives acts by that flop's value at the start of the cycle.
    """
    return _Cycle(wiring, scan, held, shifting, steady).build()


class _Cycle:
    def __init__(
        self,
        wiring: Wiring,
        scan: Scan,
        held: Mapping[str, int],
        shifting: bool,
        steady: Collection[Instance],
    ) -> None:
        self.steady = steady
        self.wiring, self.scan, self.held, self.shifting = wiring, scan, held, shifting
        self.netlist = netlist = wiring.netlist
        self.builder = CellBuilder(netlist.name, netlist.path)
        self.cells = {netlist.instances[cell.instance]: cell for cell in scan.cells}
        levels = {port: value for port, value in held.items() if port not in scan.clocks}
        self.mode = Mode(wiring, levels)
        self.idle = Mode(wiring, levels | dict(scan.clocks))
        stores = [instance for instance in netlist.instances.values() if instance.cell.storage]
        self.clocked = wiring.fan_out(scan.clocks)
        clock_nets = (net for store in stores for net in nets_in(store, storage_of(store).clock))
        self.timing = timing = closure(clock_nets, self._clock_sources)
        self.network = {entry for net in self.clocked & timing for entry, _ in wiring.drivers.get(net, ())}
        self.stateful = self._downstream(stores)
        self._nets: dict[tuple[str, Phase], int] = {}
        self._pins: dict[tuple[Instance, str, Phase], int] = {}
        self._states: dict[tuple[Instance, Phase], int] = {}
        self._pending: list[list[tuple[str, int]]] = [[] for _ in Phase]
        self._sited: dict[tuple[Instance, str], int | None] = {}
        self._copies: Counter[tuple[Instance, str]] = Counter()
        self._launches: dict[str, int] = {}
        self._glitches: dict[tuple[str, ...], bool] = {}

    def _clock_sources(self, net: str) -> list[str]:
        """What our own test logic shuts out stays shut out, as that has no faults."""
        driver = self.wiring.driver(net)
        is_ours = driver and driver[0].added and not driver[0].cell.storage
        return self.mode.live_sources(net) if is_ours else self.wiring.sources(net)

    def _downstream(self, instances: Iterable[Instance]) -> set[str]:
        return self.wiring.fan_out(net for instance in instances for _, net in instance.driven())

    @cached_property
    def moved(self) -> set[str]:
        return self._downstream(
            flop for flop in self.netlist.flops if not (flop in self.cells and self.cells[flop].trailing)
        )

    def build(self) -> Circuit:
        builder, wiring = self.builder, self.wiring
        for port in wiring.inputs:
            node = builder.input(port, held=self.held.get(port))
            if port in self.scan.clocks:
                builder.port_site(wiring, port, None, note=_CLOCK_NOTE)
            else:
                builder.port_site(wiring, port, node)
                self._nets[port, Phase.IDLE] = node
        for port in wiring.outputs:
            node = self.net(self.netlist.source(port), Phase.IDLE)
            builder.port_site(wiring, port, builder.output(port, node, observed=not self.shifting))
        for flop in self.cells:
            self._states[flop, Phase.ANY], self._states[flop, Phase.HIGH] = builder.net(), builder.net()
        for flop, cell in self.cells.items():
            self._capture(flop, cell)
        self._work_off()
        self._add_what_is_not_seen()
        builder.warnings += [*self.netlist.warnings, *unknown_sources(self.netlist)]
        return builder.build()

    def _phase_of(self, net: str, phase: Phase) -> Phase:
        """The earliest phase in which a net has the value that it has in `phase`."""
        if phase == Phase.IDLE or net in self.clocked:
            return phase
        if phase in (Phase.HIGH, Phase.FALL):
            return Phase.HIGH if net in self.moved else Phase.IDLE
        return phase if phase == Phase.ANY and net in self.stateful else Phase.IDLE

    def net(self, net: str, phase: Phase) -> int:
        phase = self._phase_of(net, phase)
        if (net, phase) not in self._nets:
            named = phase == Phase.IDLE and net not in self.scan.clocks
            node = self._nets[net, phase] = self.builder.net(net if named else "")
            self._pending[phase].append((net, node))
        return self._nets[net, phase]

    def _work_off(self) -> None:
        while (phase := next((phase for phase in Phase if self._pending[phase]), None)) is not None:
            while self._pending[phase]:
                self._drive(*self._pending[phase].pop(), phase)

    def _site(self, instance: Instance, name: str, node: int) -> None:
        if (instance, name) in self._sited or name not in instance.pins or instance.added:
            return
        storage = instance.cell.storage
        times = instance in self.network or (storage is not None and name in support(storage.clock))
        if times and instance.pins[name] in self.clocked:
            self._sited[instance, name] = None
            self.builder.site(site_name(instance, name), None, note=_CLOCK_NOTE)
        else:
            self._sited[instance, name] = node
            self.builder.site(site_name(instance, name), node)

    def _pin(self, instance: Instance, name: str, phase: Phase) -> int:
        if name == STATE:
            return self._state(instance, phase)
        key = instance, name, self._phase_of(instance.net(name), phase)
        if key not in self._pins:
            self._pins[key] = self.builder.gate(Gate.BUF, (self.net(instance.net(name), phase),))
            self._site(instance, name, self._pins[key])
        return self._pins[key]

    def _term(self, instance: Instance, term: Expr, phase: Phase, out: int | None = None) -> int:
        return self.builder.function(
            term, {name: self._pin(instance, name, phase) for name in support(term)}, out
        )

    def _drive(self, net: str, node: int, phase: Phase) -> None:
        builder = self.builder
        if net in self.scan.clocks:
            return self._drive_clock(net, node, phase)
        if net in self.wiring.constants:
            builder.gate(LEVELS[self.wiring.constants[net]], (), node)
        drivers = []
        for instance, name in self.wiring.drivers.get(net, ()):
            floats = instance.cell.three_state.get(name)
            value = self._term(
                instance, instance.cell.outputs[name] or UNKNOWN, phase, builder.net() if floats else node
            )
            self._site(instance, name, value)
            self._copies[instance, name] += 1
            drivers += [(value, self._term(instance, floats, phase))] if floats else []
        if drivers:
            builder.bus(drivers, node)

    def _drive_clock(self, port: str, node: int, phase: Phase) -> None:
        off = self.scan.clocks[port]
        if phase == Phase.IDLE:
            # A held input, not a constant: what the idle level hides is untestable, but not redundant.
            self.builder.input(f"{port}:idle", node, held=off)
        elif phase == Phase.FALL:
            self.builder.gate(Gate.BUF, (self.net(port, Phase.IDLE),), node)
        elif phase == Phase.ANY:
            self.builder.gate(Gate.UNKNOWN, (), node)
        else:
            self.builder.gate(Gate.NOT if off else Gate.BUF, (self.builder.net(port),), node)

    def _with_overrides(self, instance: Instance, value: int, out: int | None = None) -> int:
        storage = storage_of(instance)
        roles = {"clear": storage.clear, "preset": storage.preset}
        nodes = {role: self._term(instance, term, Phase.ANY) for role, term in roles.items() if term != FALSE}
        return self.builder.function(overridden(storage, pin("value")), {"value": value, **nodes}, out)

    def _state(self, instance: Instance, phase: Phase) -> int:
        """A stored bit. A scan flop's entry under ANY is what was loaded, under HIGH what it captures."""
        if phase == Phase.ANY and instance not in self.steady:
            return self.builder.gate(Gate.UNKNOWN)
        if instance.cell.is_flop:
            fired = (
                phase in (Phase.HIGH, Phase.FALL)
                and instance in self.cells
                and not self.cells[instance].trailing
            )
            phase = Phase.HIGH if fired else Phase.IDLE
        if (instance, phase) not in self._states:
            if instance in self.cells and not self._may_glitch(instance, self.cells[instance]):
                value = self._states[instance, Phase.ANY]
            else:
                value = (
                    self._latched(instance, phase)
                    if instance.cell.is_latch
                    else self.builder.gate(Gate.UNKNOWN)
                )
            self._states[instance, phase] = self._with_overrides(instance, value)
        return self._states[instance, phase]

    @cached_property
    def _looped(self) -> tuple[set[Instance], set[Instance]]:
        """The latches in loops: while idle, and in the other phases."""
        latches = self.wiring.latches
        may_open = (latch for latch in latches if self.idle.evaluate(latch, storage_of(latch).clock))
        return self.wiring.looped(may_open), self.wiring.looped(latches)

    def _latched(self, latch: Instance, phase: Phase) -> int:
        storage, builder = storage_of(latch), self.builder
        before = {Phase.RISE: Phase.IDLE, Phase.HIGH: Phase.IDLE, Phase.FALL: Phase.HIGH}.get(phase)
        unknown = builder.gate(Gate.UNKNOWN)
        closed = phase == Phase.IDLE and self.idle.evaluate(latch, storage.clock) == 0
        if closed or latch in self._looped[phase != Phase.IDLE] or STATE in support(storage.data):
            return unknown
        # An enable that flops decide may close while the data is changing.
        keeps = before is not None and not uncontrolled_sources(self.mode, nets_in(latch, storage.clock))
        nodes = {
            "open": self._term(latch, storage.clock, phase),
            "kept": self._state(latch, before) if before is not None and keeps else unknown,
            "data": self._term(latch, storage.data, phase),
        }
        return builder.function(choose(pin("open"), pin("kept"), pin("data")), nodes)

    def _capture(self, flop: Instance, cell: ScanCell) -> None:
        storage, builder = storage_of(flop), self.builder
        before, edge = (Phase.HIGH, Phase.FALL) if cell.trailing else (Phase.IDLE, Phase.RISE)
        data = value = self._term(flop, storage.data, before)
        path = clock_path(self.mode, flop)
        # Where the user's gates are in the way, their faults count, so the edge is worked out through them.
        direct = (
            path is not None
            and path.origin == cell.clock
            and all(entry is flop or entry.cell.repeater or entry.added for entry, _ in path.terminals)
        )
        if rivals := self._rivals(flop, cell, direct):
            nodes = {"race": builder.gate(Gate.OR, [builder.net(port) for port in rivals]), "data": data}
            value = builder.function(choose(pin("race"), pin("data"), UNKNOWN), nodes)
        fires = builder.net(cell.clock)
        if not direct:
            nodes = {
                "was": self._term(flop, storage.clock, before),
                "is": self._term(flop, storage.clock, edge),
            }
            fires = builder.function(all_of(negate(pin("was")), pin("is")), nodes)
        nodes = {"fires": fires, "kept": self._state(flop, Phase.IDLE), "value": value}
        value = builder.function(choose(pin("fires"), pin("kept"), pin("value")), nodes)
        if self._may_glitch(flop, cell):
            value = builder.gate(Gate.UNKNOWN)
        if rivals or cell.trailing or not direct:
            builder.hidden(f"{flop.name}:data", data)
        captured = self._with_overrides(flop, value, self._states[flop, Phase.HIGH])
        builder.flop(cell.name, self._states[flop, Phase.ANY], captured)

    def _may_glitch(self, flop: Instance, cell: ScanCell) -> bool:
        key = str(cell.trailing), *nets_in(flop, storage_of(flop).clock)
        if key not in self._glitches:
            self._glitches[key] = bool(glitch_sources(self.mode, self.idle, flop, cell.trailing))
        return self._glitches[key]

    def _rivals(self, flop: Instance, cell: ScanCell, direct: bool) -> list[str]:
        """The clocks whose pulse would make what this flop captures a matter of skew."""
        storage = storage_of(flop)
        nets = nets_in(flop, self.mode.restrict(flop, storage.data))
        if self.shifting or (len(self.scan.clocks) == 1 and self.clocked.isdisjoint(nets)):
            return []
        edge = _TRAILING if cell.trailing else _LEADING
        on_data = self._launched_by(nets)
        on_clock = 0 if direct else self._launched_by(nets_in(flop, storage.clock))
        return [
            port
            for index, port in enumerate(self.scan.clocks)
            if on_data >> 3 * index & _DIRECT
            or (port != cell.clock and (on_data | on_clock) >> 3 * index & (edge | _DIRECT))
        ]

    def _launched_by(self, nets: Iterable[str]) -> int:
        found = (
            evaluate_lazily(net, self._launches, self._race_sources, self._launch_bits, 0) for net in nets
        )
        return reduce(or_, found, 0)

    def _race_sources(self, net: str) -> list[str]:
        latches = (entry for entry, _ in self.wiring.drivers.get(net, ()) if entry.cell.is_latch)
        held = [
            source
            for latch in latches
            for source in nets_in(latch, storage_of(latch).data, storage_of(latch).clock)
        ]
        return self.mode.live_sources(net) + held

    def _launch_bits(self, net: str) -> int:
        place = {port: 3 * index for index, port in enumerate(self.scan.clocks)}
        bits = reduce(or_, (self._launches[source] for source in self.mode.live_sources(net)), 0)
        for instance, _ in self.wiring.drivers.get(net, ()):
            if cell := self.cells.get(instance):
                bits |= (_TRAILING if cell.trailing else _LEADING) << place[cell.clock]
            elif instance.cell.is_latch:
                storage = storage_of(instance)
                bits |= self._launched_by(nets_in(instance, storage.data))
                enable = self._launched_by(nets_in(instance, storage.clock))
                # A latch's own clock closes it on one edge and launches through it on the other.
                own = sum(enable & _DIRECT << shift for shift in place.values())
                bits |= enable & ~own | own * (_LEADING | _TRAILING)
        return bits | _DIRECT << place[net] if net in place else bits

    def _add_what_is_not_seen(self) -> None:
        """The remaining fault sites, and hidden outputs wherever an effect leaves what is modelled."""
        builder = self.builder
        for instance in self.netlist.instances.values():
            cell = instance.cell
            if not (cell.outputs or cell.opaque_because):
                continue
            is_sink = (
                (cell.storage and instance not in self.cells)
                or cell.opaque_because
                or instance in self.network
            )
            timed = support(cell.storage.clock) if cell.storage else ()
            for name in cell.inputs:
                net = instance.net(name)
                if net in self.clocked and net in self.timing and (instance in self.network or name in timed):
                    self._site(instance, name, -1)
                elif is_sink or name in timed:
                    builder.hidden(
                        site_name(instance, name),
                        self._sited.get((instance, name)) or self._pin(instance, name, Phase.IDLE),
                    )
                elif (instance, name) not in self._sited and not instance.added:
                    self._pin(instance, name, Phase.IDLE)
            for name, net in instance.driven():
                if instance in self.network and net in self.clocked:
                    self._site(instance, name, -1)
                elif (instance, name) not in self._copies and not instance.added:
                    self.net(net, Phase.IDLE)
        self._work_off()
        for (instance, name), copies in self._copies.items():
            if (
                copies > 1
                and instance not in self.network
                and (node := self._sited.get((instance, name))) is not None
            ):
                builder.hidden(f"{site_name(instance, name)}:later", node)
