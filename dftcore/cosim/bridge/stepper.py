"""Chooses, accepts and repeats ngspice's steps so that it keeps in lock step with the HDL."""

from __future__ import annotations

import heapq
import math
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from dftcore.cosim.bridge import protocol
from dftcore.cosim.bridge.live import LiveNgspice, complaints
from dftcore.cosim.bridge.protocol import BridgeSetup, Change, Reply, Request, WorkerFailure
from dftcore.cosim.bridge.sources import RampSource
from dftcore.cosim.bridge.thresholds import Threshold
from dftcore.errors import MissingToolError

POINTS_PER_SINE = 50
# Without a `max_step`, steps grow with the time since the last change, which resolves every time constant.
_GROWTH = 0.15
_FIRST_STEP = 1e-9
_FIRST_RESTART_RAMPS, _RESTART_SPACING = 30, 3
_SHORTEST_STEP, _LONGEST_STEP = 1e-12, 1e-3
_END_OF_TIME = 1e4
_END_OF_SETTLING = 10e-6 * (1 - 2e-15)
_TOO_ROUGH = 4.0
# Whoever gives a `max_step` has chosen the accuracy; only steps with a crossing are then held to ours.
_LAX_WITH_MAX_STEP = 100
_STALL_ATTEMPTS = 20_000
_RECORDING_BUFFER = 1 << 14


class Stepper:
    """Everything happens inside ngspice's callback, which blocks in `exchange` while the HDL runs."""

    def __init__(
        self,
        setup: BridgeSetup,
        exchange: Callable[[Reply], Request],
        fail: Callable[[WorkerFailure], NoReturn],
    ) -> None:
        self._setup, self._exchange, self._fail = setup, exchange, fail
        self._tick, self._max_step = setup.tick, setup.max_step
        self._sources = {name: RampSource(level) for name, level in setup.levels.items()}
        self._spice = LiveNgspice(self._sources, self._sync)
        # Named through the plot of constants, whose index ngspice need not rebuild for each reading.
        self._probes = [f"const.@{comparator.probe}[i]".encode() for comparator in setup.comparators]
        self._thresholds: list[Threshold] = []
        self._switched: list[tuple[int, bool]] = []
        self._vectors: dict[str, Any] = {}
        self._recorded: list[Any] = []
        self._rows = array("d")

        self._time = 0.0
        """Of the last accepted point."""
        self._now = 0
        """The tick that the HDL has reached."""
        self._wish: tuple[str, Any] | None = None
        """What the HDL wants done at exactly that tick."""
        self._answer: Any = None
        self._corners: list[float] = []
        self._new_corners: list[float] = []
        self._last_change = 0.0
        self._next_restart = _FIRST_RESTART_RAMPS * 1e-10
        self._first_step = _FIRST_STEP
        self._deck_frequency = self._frequency = 0.0
        self._free_step = 0.0
        """The step that was wanted before it was cut to meet the HDL."""
        self._attempts, self._stall_time = 0, 0.0

    def run(self) -> NoReturn:
        setup, spice = self._setup, self._spice
        try:
            messages = spice.load(setup.netlist, setup.compatibility)
        except MissingToolError as error:
            self._stop(str(error))
        if not spice.dead:
            # `save none` keeps only the latest point of every vector, so memory stays flat.
            for command in ("set norefvalue", "set no_mem_check", "save none"):
                spice.command(command)
            step = setup.max_step or 1e-9
            # ngspice gives up at 1e-11 of this bound, so it must not be far above the circuit's own scale.
            bound = max(step, min(step * 1e4, _LONGEST_STEP)) if setup.max_step else _LONGEST_STEP
            ran = spice.command(f"tran {step!r} {_END_OF_TIME} 0 {bound!r}{' uic' if setup.uic else ''}")
            messages = ran if self._vectors else messages + ran
        self._stop("; ".join(complaints(messages)[-8:]) or "it gave no reason")

    def _stop(self, reason: str) -> NoReturn:
        self._flush()
        self._fail(WorkerFailure(reason, self._time if self._vectors else None))

    def _sync(self, time: float, step: Any, last_step: float, rejected: int, _id: int, place: int) -> int:
        try:
            if not self._vectors:
                return self._begin(time, step, rejected, place)
            if place == 0:
                step[0] = self._before_step(time, step[0])
                return 0
            self._attempts += 1
            if self._attempts == _STALL_ATTEMPTS:
                self._check_progress()
            return rejected or self._after_step(time, last_step, step)
        except Exception as error:  # ctypes would print it and carry on.
            self._stop(f"the bridge failed with {error!r}")

    def _begin(self, time: float, step: Any, rejected: int, place: int) -> int:
        if not self._spice.has_points():
            if self._setup.uic and place == 0:
                # There is no solution at time zero, so take one step that is too short to matter.
                step[0] = min(step[0], self._tick / 2, _SHORTEST_STEP)
            elif time < _END_OF_SETTLING:
                # ngspice's last way to an operating point is a transient analysis of its own. With a sync
                # callback it would stop just short of that one's end, and loop there for ever.
                step[0] = min(step[0], _END_OF_SETTLING - time)
        elif place == 0:
            self._vectors = self._spice.latest()
            if missing := [name for name in self._setup.recorded if name not in self._vectors]:
                self._stop(f"there is no vector '{missing[0]}' to record")
            self._recorded = [self._vectors[name] for name in self._setup.recorded]
            self._frequency = self._deck_frequency = max(
                map(self._spice.sine_frequency, self._setup.deck_sources), default=0.0
            )
            for comparator, value in zip(self._setup.comparators, self._sensed(), strict=True):
                self._thresholds.append(Threshold(comparator.low, comparator.high, value))
            self._switched = [(index, threshold.level) for index, threshold in enumerate(self._thresholds)]
            self._answer = self._spice.warnings()
            step[0] = self._before_step(time, step[0])
        return rejected

    def _sensed(self) -> list[float]:
        return [current * protocol.PROBE_OHMS for current in self._spice.device_values(self._probes)]

    def _reached(self, time: float, tick: int) -> bool:
        return time >= (tick - 1e-3) * self._tick * (1 - 1e-15)

    def _tick_of(self, time: float) -> int:
        return math.ceil(time * (1 - 1e-15) / self._tick - 1e-3)

    def _before_step(self, time: float, step: float) -> float:
        self._time = time
        if self._recorded:
            self._rows.append(time)
            self._rows.extend([vector[0] for vector in self._recorded])
            if len(self._rows) > _RECORDING_BUFFER:
                self._flush()
        if self._wish and self._reached(time, self._now):
            self._grant()
        # With nothing to report, there is no need to look ahead: wait here until the HDL wants something.
        while not self._thresholds and self._reached(time, self._now):
            self._wait(None)
            if self._wish and self._reached(time, self._now):
                self._grant()
        step = self._limited(step)
        if time > self._next_restart:
            # Long trapezoidal steps keep a fast node ringing for ever. A restart now and then ends that.
            elapsed = time - self._last_change
            self._next_restart = self._last_change + _RESTART_SPACING * elapsed
            if elapsed / 20 < max(step, self._free_step) != self._max_step and not self._frequency:
                self._restart_at(time + step)
        while self._new_corners:
            if (corner := self._new_corners.pop()) > time:
                self._spice.set_breakpoint(corner)
        return step

    def _limited(self, step: float) -> float:
        time, corners = self._time, self._corners
        longest = self._max_step or max(_GROWTH * (time - self._last_change), self._first_step)
        if self._frequency:
            longest = min(longest, 1 / (POINTS_PER_SINE * self._frequency))
        step = min(step, longest)
        while corners and corners[0] <= time * (1 + 1e-14):
            heapq.heappop(corners)
        if corners:
            step = min(step, corners[0] - time)
        self._free_step = 0.0
        if self._wish and (remaining := self._now * self._tick - time) < step:
            self._free_step, step = step, remaining
        return step

    def _after_step(self, time: float, taken: float, step: Any) -> int:
        """Accepts the solved step that ends at `time` with 0, or has it repeated with 1."""
        roughness, crossings = 0.0, []
        if self._thresholds:
            for index, (threshold, value) in enumerate(zip(self._thresholds, self._sensed(), strict=True)):
                threshold.propose(taken, value)
                if threshold.roughness > roughness:
                    roughness = threshold.roughness
                if (offset := threshold.crossing()) is not None:
                    if threshold.roughness > _TOO_ROUGH and taken > min(self._tick, _SHORTEST_STEP):
                        step[0] = taken / 2
                        return 1
                    crossings.append((self._tick_of(self._time + offset), index))
            crossings.sort(reverse=True)

        end = self._tick_of(time)
        while True:
            if self._wish and end > self._now:
                if not self._reached(self._time, self._now):
                    self._free_step, step[0] = taken, self._now * self._tick - self._time
                    return 1
                if self._grant():
                    step[0] = self._limited(taken)
                    return 1
            while crossings and crossings[-1][0] <= self._now:
                threshold = self._thresholds[index := crossings.pop()[1]]
                threshold.level = not threshold.level
                self._switched.append((index, threshold.level))
            if end <= self._now:
                break
            self._wait(crossings[-1][0] if crossings else end)

        for threshold in self._thresholds:
            threshold.accept()
        following = max(step[0], self._free_step)
        if self._max_step:
            roughness /= _LAX_WITH_MAX_STEP
        if roughness > 0.25 or self._free_step:
            following = min(following, max(taken / math.sqrt(roughness + 1e-12), taken / 2, _SHORTEST_STEP))
        step[0] = following
        return 0

    def _wait(self, horizon: int | None) -> None:
        reply = horizon, self._switched, self._answer
        self._switched, self._answer = [], None
        self._now, kind, argument = self._exchange(reply)
        if kind != protocol.RUN:
            self._wish = kind, argument

    def _restart_at(self, time: float) -> None:
        """A breakpoint, after which ngspice integrates at first order."""
        heapq.heappush(self._corners, time)
        self._new_corners.append(time)

    def _grant(self) -> bool:
        """Does what the HDL wants at the last accepted point; true if that spoils the step after it."""
        assert self._wish
        (kind, argument), self._wish = self._wish, None
        if kind == protocol.READ:
            self._answer = [self._vectors.get(name, [None])[0] for name in argument]
        elif kind == protocol.FLUSH:
            self._flush()
        elif kind == protocol.MAX_STEP:
            self._max_step = argument
        else:
            self._change(argument)
        return kind in (protocol.CHANGE, protocol.MAX_STEP)

    def _change(self, changes: list[Change]) -> None:
        time = self._last_change = self._time
        ramps = set()
        for name, level, ramp, amplitude, frequency in changes:
            ramp = max(ramp, time * 1e-12, 1e-12)
            self._sources[name].change(time, level, ramp, amplitude, frequency)
            ramps.add(ramp)
        self._frequency = max(self._deck_frequency, *(source.frequency for source in self._sources.values()))
        self._first_step = min(ramps) / 4
        self._next_restart = time + _FIRST_RESTART_RAMPS * min(ramps)
        # No breakpoint can be set on an accepted point, so the one for a ramp's start comes just after it.
        for corner in (time + min(ramps) / 8, *(time + ramp for ramp in ramps)):
            self._restart_at(corner)

    def _check_progress(self) -> None:
        mean_step = (self._time - self._stall_time) / _STALL_ATTEMPTS
        if mean_step < (self._max_step * 1e-7 if self._max_step else 2e-13):
            self._stop(f"it is stuck, with {_STALL_ATTEMPTS} steps in a row of {mean_step:.1e} s on average")
        self._attempts, self._stall_time = 0, self._time

    def _flush(self) -> None:
        with Path(self._setup.recording).open("ab") as file:
            self._rows.tofile(file)
        del self._rows[:]
