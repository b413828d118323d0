"""A SPICE circuit that runs beside the HDL in a cocotb test."""

from __future__ import annotations

import logging
import math
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

import cocotb
from cocotb import simtime
from cocotb.task import Task
from cocotb.triggers import ReadOnly, Timer, current_gpi_trigger

from dftcore.cosim.bridge import protocol
from dftcore.cosim.bridge.bindings import Driver, Receiver
from dftcore.cosim.bridge.circuit import DEFAULT_EDGE, BoundCircuit, SpiceBlock, Value, positive
from dftcore.cosim.bridge.engine import Engine
from dftcore.cosim.bridge.protocol import BridgeSetup, Change, Request, WorkerFailure
from dftcore.cosim.bridge.waves import Recording, Waveform
from dftcore.cosim.exchange import shared_vcd
from dftcore.errors import InputError, SimulationError, suggest
from dftcore.quantity import format_quantity, parse_quantity

_log = logging.getLogger("cocotb.bridge")


class Bridge(BoundCircuit):
    """Declare the bindings, then run the test inside `async with bridge:`.

    Each block is a SPICE file, a `Deck`, a PySpice circuit, or several lines of SPICE without a title.
    `supply` is the default high level, and twice the default threshold. `timeout` limits ngspice's CPU
    seconds. With `on_x="warn"`, an X is logged and the node keeps its level.
    """

    def __init__(
        self,
        *blocks: SpiceBlock,
        supply: Value | None = None,
        max_step: Value | None = None,
        uic: bool = False,
        on_x: Literal["error", "warn"] = "error",
        vcd: str | os.PathLike[str] | None = None,
        trace: Iterable[Any] = (),
        timeout: float | None = 600,
    ) -> None:
        super().__init__(blocks, supply)
        if on_x not in ("error", "warn"):
            raise InputError(f"on_x cannot be {on_x!r}", hint=suggest(str(on_x), ("error", "warn")))
        self._max_step = None if max_step is None else positive("max_step", max_step)
        self._uic, self._on_x, self._timeout = uic, on_x, timeout
        self._vcd, self._trace = None if vcd is None else Path(vcd), list(trace)
        self._engine: Engine | None = None
        self._error: SimulationError | None = None
        self._tasks: list[Task[None]] = []
        self._pacer: Task[None] | None = None
        self._horizon: int | None = None
        self._offset = 0
        """How many ticks the HDL is ahead of the analog time."""
        self._paused_at: int | None = None
        self._comparators: list[tuple[Receiver, int]] = []
        self._stale_drivers: dict[int, Driver] = {}
        self._stale_receivers: dict[int, Receiver] = {}
        self._settable: dict[str, float] = {}

    async def __aenter__(self) -> Self:
        """Finds the operating point for the signals' present values. This takes one tick."""
        self._declaring()
        self._started = True
        await Timer(1, "step")
        self._offset = simtime.get_sim_time()
        scratch = tempfile.TemporaryDirectory(prefix="dftbench-bridge-")
        weakref.finalize(self, scratch.cleanup)
        folder = Path(scratch.name)
        self._shared_vcd = shared_vcd()
        self._prepare_recording(folder)
        setup = self._setup()
        self._engine = Engine(folder, self._timeout)
        for warning in (*self.deck.notes, *self.deck.simulation_notes, *self._ask(setup)):
            _log.warning("%s", warning)
        self._write_receivers()
        self._retime()
        for driver in self._drivers:
            for signal in [driver.signal] + ([] if driver.enable is None else [driver.enable]):
                self._tasks.append(cocotb.start_soon(self._watch(signal, driver)))
        self._tasks += [cocotb.start_soon(self._note(*entry)) for entry in enumerate(self._trace)]
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if self._engine is not None:
                # With nothing sensed, ngspice may lag behind, and may yet fail to get here.
                self._request(protocol.FLUSH)
        except SimulationError:
            if kind is None:
                raise
        finally:
            self._close()
            for path in filter(None, (self._vcd, self._shared_vcd)):
                self._recording.write_vcd(path)
            self._recording.close()
        if self._error and kind is None:
            raise self._error

    def voltage(self, node: str, reference: str = "0") -> float:
        """A node's voltage now. A change made at this very moment has not reached it yet."""
        nets = self.deck.net(node), self.deck.net(reference)
        values = iter(self._read([net for net in nets if net != "0"]))
        plus, minus = (0.0 if net == "0" else next(values) for net in nets)
        return plus - minus

    def current(self, device: str) -> float:
        """The current now into the first terminal of a voltage source, an inductor or a resistor."""
        found = self.deck.device(device)
        if found.kind == "resistor" and found.value:
            return self.voltage(found.nets["p"], found.nets["n"]) * found.multiplier / found.value
        return self._read([self._branch(device)])[0]

    def set(self, source: str, value: Value, *, ramp: Value = DEFAULT_EDGE) -> None:
        """Ramp a voltage or current source to a value, starting now."""
        self.sine(source, 0.0, 1.0, offset=value, ramp=ramp)

    def sine(
        self,
        source: str,
        amplitude: Value,
        frequency: Value,
        *,
        offset: Value = 0.0,
        ramp: Value = DEFAULT_EDGE,
    ) -> None:
        """Start a sine at phase zero now, while the source ramps to `offset`."""
        name = source.lower()
        if self._started and name not in self._settable:
            hint = f"Call take_over('{self._source_path(source)}') before the bridge starts."
            raise InputError(f"the source {source} has a waveform of its own", hint=hint)
        wave = parse_quantity(amplitude), positive("frequency", frequency)
        self._request(protocol.CHANGE, [(name, parse_quantity(offset), positive("ramp", ramp), *wave)])

    @property
    def max_step(self) -> float | None:
        """The longest analog step. With None, steps grow with the time since a source last changed."""
        return self._max_step

    @max_step.setter
    def max_step(self, step: Value | None) -> None:
        self._max_step = None if step is None else positive("max_step", step)
        if self._started:
            self._request(protocol.MAX_STEP, self._max_step)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the analog time while the HDL runs on. Signals that change meanwhile act when it ends."""
        if self._paused_at is not None:
            yield
            return
        self._request(protocol.READ, [])
        self._write_receivers()
        self._paused_at = self._now()
        self._retime()
        try:
            yield
        finally:
            self._offset = simtime.get_sim_time() - self._paused_at
            self._recording.resume(self._paused_at, self._offset)
            self._paused_at = None
            if self._engine is not None:
                self._retime()
                self._tasks = [task for task in self._tasks if not task.done()]
                self._tasks.append(cocotb.start_soon(self._update_drivers()))

    def waveform(self, name: str) -> Waveform:
        """All that was recorded of a node or a current, also after the bridge has stopped."""
        vector = self._vector(name)
        if not self._started or vector not in self._recording.vectors:
            raise InputError(
                f"{name} was not recorded", hint=f"Call record('{name}') before the bridge starts."
            )
        if self._engine is not None:
            self._request(protocol.FLUSH)
        return self._recording.waveform(vector)

    def _prepare_recording(self, folder: Path) -> None:
        bindings: list[Driver | Receiver] = [*self._drivers, *self._receivers]
        vectors = list(self._to_record)
        if self._vcd or self._shared_vcd:
            vectors += [node for binding in bindings for node in binding.nodes]
        signals = [*(binding.signal for binding in bindings), *self._trace] if self._vcd else []
        self._trace = list({signal._path: signal for signal in signals}.values())
        self._recording = Recording(folder, list(dict.fromkeys(vectors)), self._trace, simtime.time_precision)
        weakref.finalize(self, self._recording.close)
        self._recording.resume(0, self._offset)

    def _setup(self) -> BridgeSetup:
        self._settable = self._steady_sources() | self._taken_over
        deck = self.deck.with_values(dict.fromkeys(self._settable, "external"))
        bindings: list[Driver | Receiver] = [*self._drivers, *self._receivers]
        deck = deck.with_lines([line for binding in bindings for line in binding.lines()])
        self._comparators = [(each, bit) for each in self._receivers for bit in range(len(each.nodes))]
        waveforms = [self.deck.site(each.path).primitive for each in self._sources()]
        deck.require_native_code()
        return BridgeSetup(
            deck.render(),
            deck.compatibility,
            10.0**simtime.time_precision,
            self._max_step,
            self._uic,
            self._settable | {name: level for name, level, *_ in self._sample(self._drivers)},
            [name for name in waveforms if name not in self._settable],
            [comparator for receiver in self._receivers for comparator in receiver.comparators()],
            self._recording.vectors,
            str(self._recording.analog_file),
        )

    def _now(self) -> int:
        return simtime.get_sim_time() - self._offset if self._paused_at is None else self._paused_at

    def _when(self) -> str:
        return format_quantity(simtime.get_sim_time("sec"), "s", 9)

    def _read(self, vectors: Sequence[str]) -> list[float]:
        values: list[float | None] = self._request(protocol.READ, vectors)
        for name, value in zip(vectors, values, strict=True):
            if value is None or not math.isfinite(value):
                raise SimulationError(f"ngspice has no value for {name} at {self._when()}")
        return [value or 0.0 for value in values]

    def _request(self, kind: str, argument: Any = None) -> Any:
        horizon = self._horizon
        answer = self._ask((self._now(), kind, argument))
        if self._horizon != horizon or self._stale_receivers:
            self._retime()
        return answer

    def _ask(self, message: BridgeSetup | Request) -> Any:
        if self._engine is None:
            raise self._error or SimulationError(
                "the bridge is not running", hint="Use it inside `async with`."
            )
        reply = self._engine.ask(message)
        if not isinstance(reply, tuple):
            self._close()
            self._error = self._explain(reply)
            raise self._error
        self._horizon, switched, answer = reply
        for index, level in switched:
            receiver, bit = self._comparators[index]
            receiver.value = receiver.value & ~(1 << bit) | level << bit
            self._stale_receivers[receiver.number] = receiver
        return answer

    def _explain(self, failure: WorkerFailure | str) -> SimulationError:
        if isinstance(failure, str):
            return SimulationError(f"ngspice stopped before {self._when()}: {failure}")
        if failure.time is None:
            cause = f"ngspice could not start the circuit at {self._when()}: {failure.reason}"
            return SimulationError(cause, hint="Look for floating nodes and loops of voltage sources.")
        time = format_quantity(self._recording.hdl_time(failure.time), "s", 9)
        hint = "Slower edges, a max_step or `.options method=gear` may help."
        return SimulationError(f"ngspice failed at {time}: {failure.reason}", hint=hint)

    def _close(self) -> None:
        if self._engine is not None:
            self._engine.close()
            self._engine = None
        for task in filter(None, (self._pacer, *self._tasks)):
            if task is not cocotb.task.current_task():
                task.cancel()

    def _write_receivers(self) -> None:
        if not isinstance(current_gpi_trigger(), ReadOnly):
            while self._stale_receivers:
                receiver = self._stale_receivers.popitem()[1]
                receiver.signal.value = receiver.value

    def _retime(self) -> None:
        if self._pacer is not None:
            self._pacer.cancel()
        running = self._receivers and self._paused_at is None
        self._pacer = cocotb.start_soon(self._pace()) if running else None

    async def _pace(self) -> None:
        """Holds the HDL back to what ngspice has solved."""
        while self._horizon is not None:
            self._write_receivers()
            now = self._now()
            if (ticks := 1 if self._stale_receivers else self._horizon - now) > 0:
                await Timer(ticks, "step")
            self._ask((now + max(ticks, 0), protocol.RUN, None))

    async def _watch(self, signal: Any, driver: Driver) -> None:
        while True:
            await signal.value_change
            self._stale_drivers[driver.number] = driver
            await self._update_drivers()

    async def _update_drivers(self) -> None:
        # Only the value at the end of a time step counts: a glitch of no width moves no charge.
        if not isinstance(current_gpi_trigger(), ReadOnly):
            await ReadOnly()
        if self._paused_at is None:
            changes = self._sample(self._stale_drivers.values())
            self._stale_drivers.clear()
            if changes:
                self._request(protocol.CHANGE, changes)

    def _sample(self, drivers: Iterable[Driver]) -> list[Change]:
        changes = []
        for driver in drivers:
            moved, complaints = driver.sample()
            changes += moved
            for complaint in complaints:
                if self._on_x == "error":
                    hint = "Reset the signal first, or give `drive` an `initial` value."
                    raise SimulationError(f"at {self._when()}, {complaint}", hint=hint)
                _log.warning("%s, which keeps its level", complaint)
        return changes

    async def _note(self, index: int, signal: Any) -> None:
        while True:
            self._recording.note(simtime.get_sim_time(), index)
            await signal.value_change
