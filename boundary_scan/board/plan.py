"""The interconnect test: which pin drives each signal when, and what every receiver should then see.

A session is a set of control cells that can be on together, with no signal driven twice. There are as many
as it takes for every driver to have its turn. All drivers are off for one vector between sessions.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from boundary_scan.board.model import Board, DevicePin
from boundary_scan.board.signals import Signal, find_signals, label
from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.selfcheck import chain_test, flushed
from boundary_scan.protocol.sequences import counting_sequence
from boundary_scan.protocol.steps import Comment, JtagScan, RunTest, Step
from boundary_scan.protocol.tdo_check import set_bits
from dftcore.errors import InputError

Drivers = Mapping[int, DevicePin]
"""The pin that drives each signal, by the signal's index."""


@dataclass
class History:
    """What the test does to one signal. Each integer has a bit for each vector."""

    known: int = 0
    high: int = 0
    driven_by: dict[DevicePin, int] = field(default_factory=dict)
    """When a pin forces the level; an open-drain pin that lets go does not."""
    seen_by: dict[DevicePin, int] = field(default_factory=dict)
    """When a pin's cell is compared."""

    @property
    def driven(self) -> int:
        return sum(self.driven_by.values())

    @property
    def seen(self) -> int:
        seen = 0
        for vectors in self.seen_by.values():
            seen |= vectors
        return seen


@dataclass(frozen=True)
class Vector:
    title: str
    tdi: int
    tdo: int
    mask: int
    watchers: Mapping[int, tuple[int, DevicePin]]
    """The signal and the pin behind each bit that is compared."""


class _Bits(NamedTuple):
    tdi: int
    tdo: int = 0
    mask: int = 0

    def __xor__(self, other: _Bits) -> _Bits:
        return _Bits(self.tdi ^ other.tdi, self.tdo ^ other.tdo, self.mask ^ other.mask)


def _control_groups(
    board: Board, signals: Sequence[Signal]
) -> tuple[dict[int, DevicePin], list[dict[int, DevicePin]]]:
    """The two-state outputs, which are always on, and the signals of each control cell that may be on."""
    always: dict[int, DevicePin] = {}
    members: dict[tuple[str, int | None], list[tuple[int, DevicePin]]] = {}
    for index, signal in enumerate(signals):
        for pin, cells in signal.pins.items():
            if cells.driver and not cells.always_on:
                members.setdefault((pin[0], cells.driver.control), []).append((index, pin))
            elif cells.driver and (index in always or signal.fixed is not None):
                rival = label(always[index]) if index in always else "a supply"
                cause = f"on '{signal.name}', {label(pin)} cannot be turned off and would fight {rival}"
                raise InputError(cause, board.path, hint=f"Check the net, or set bypass = true for {pin[0]}.")
            elif cells.driver:
                always[index] = pin
    usable = [
        dict(group)
        for group in members.values()
        if len(dict(group)) == len(group)
        and all(signals[index].may_drive and index not in always for index, _ in group)
    ]
    return {index: pin for index, pin in always.items() if signals[index].may_drive}, usable


def _sessions(always: Drivers, groups: Sequence[Drivers]) -> Iterator[Drivers]:
    waiting = list(range(len(groups)))
    while True:
        session, used = dict(always), set()
        # Those that have had no turn first; then any that drives a signal which is still free.
        for index in (*waiting, *range(len(groups))):
            if session.keys().isdisjoint(groups[index]):
                session |= groups[index]
                used.add(index)
        yield session
        if not (waiting := [index for index in waiting if index not in used]):
            return


class InterconnectPlan:
    def __init__(self, board: Board, walking: bool = True) -> None:
        self.board, self.signals = board, find_signals(board)
        self.histories = [History() for _ in self.signals]
        self.vectors: list[Vector] = []
        self._chain = Chain(board.chain.devices)
        self._taking_part = [
            name
            for name, device in self._chain.devices.items()
            if name not in board.bypassed and device.has("EXTEST") and device.has("PRELOAD") and device.pins
        ]
        for name, device in self._chain.devices.items():
            if device.pins and name not in (*board.bypassed, *self._taking_part):
                raise InputError(
                    f"{name} has no EXTEST or no SAMPLE", board.path, hint="Set bypass = true for it."
                )
        self._chain.select(self._instructions("EXTEST"))
        self._offsets = {name: low for name, (low, _) in self._chain.spans().items()}
        self._hold_compliance_pins()
        self._at_rest = self._chain.scan()
        always, groups = _control_groups(board, self.signals)
        self.sessions = [session for session in _sessions(always, groups) if session]
        walked: set[int] = set()
        self._add_session("drivers off", always, [(0, ())])
        for number, session in enumerate(self.sessions, 1):
            order = list(session)
            counted = [
                [index for index, level in zip(order, levels, strict=True) if level]
                for levels in counting_sequence(len(order))
            ]
            self._add_session(f"session {number}, counting", session, [(0, high) for high in counted])
            for background in (0, 1) if walking else ():
                new = [(background, [index]) for index in order if index not in walked]
                self._add_session(f"session {number}, walking {1 - background}", session, new)
            walked.update(order)
            self._add_session("drivers off", always, [(0, ())])

    def _instructions(self, instruction: str) -> dict[str, str]:
        return {name: instruction if name in self._taking_part else "BYPASS" for name in self._chain.devices}

    def _hold_compliance_pins(self) -> None:
        for signal in self.signals:
            for pin, cells in signal.pins.items():
                if cells.always_on and signal.required is not None:
                    self._chain.set_pin(label(pin), signal.required)

    def _level(self, index: int, driver: DevicePin | None, wanted: int) -> tuple[int | None, bool]:
        """A signal's level when its driver is given `wanted`, and whether that driver forces it."""
        signal = self.signals[index]
        cells = signal.pins[driver] if driver else None
        if cells and cells.driver and not (cells.open_drain and wanted == cells.driver.disable_value):
            return wanted, True
        return None if signal.left_alone else signal.pull if signal.fixed is None else signal.fixed, False

    def _add_session(
        self, title: str, drivers: Drivers, patterns: Sequence[tuple[int, Sequence[int]]]
    ) -> None:
        """A pattern is a level for every driver, and the signals that take the other level instead."""
        first, watchers = len(self.vectors), self._watchers(drivers)
        watched = [0] * len(self.signals)
        for bit, (index, _) in watchers.items():
            watched[index] |= 1 << bit
        # Each signal has bits of its own, so a vector is a background with the bits of a few signals flipped.
        backgrounds, flips = [_Bits(self._at_rest.tdi)] * 2, {}
        for index in range(len(self.signals)):
            low, high = (
                self._expected(index, drivers.get(index), wanted, watched[index]) for wanted in (0, 1)
            )
            backgrounds = [backgrounds[0] ^ low, backgrounds[1] ^ high]
            flips[index] = low ^ high
        for index, pin in drivers.items():
            backgrounds = [
                bits._replace(tdi=self._driving(bits.tdi, pin, wanted))
                for wanted, bits in enumerate(backgrounds)
            ]
            flips[index] ^= _Bits(self._driving(0, pin, 0) ^ self._driving(0, pin, 1))
        all_high, flipped_in = 0, dict.fromkeys(drivers, 0)
        for level, flipped in patterns:
            bits = backgrounds[level]
            all_high |= level << len(self.vectors)
            for index in flipped:
                bits ^= flips[index]
                flipped_in[index] |= 1 << len(self.vectors)
            self.vectors.append(Vector(title, *bits, watchers))
        span = (1 << len(self.vectors)) - (1 << first)
        known = [
            self._record(index, drivers.get(index), span, all_high ^ flipped_in.get(index, 0))
            for index in range(len(self.signals))
        ]
        for index, pin in watchers.values():
            seen_by = self.histories[index].seen_by
            seen_by[pin] = seen_by.get(pin, 0) | known[index]

    def _watchers(self, drivers: Drivers) -> dict[int, tuple[int, DevicePin]]:
        watchers = {}
        for index, signal in enumerate(self.signals):
            for pin, cells in signal.pins.items():
                cell = cells.sense_driven if pin == drivers.get(index) or cells.always_on else cells.sense
                if cell is not None:
                    watchers[self._offsets[pin[0]] + cell] = (index, pin)
        return watchers

    def _expected(self, index: int, driver: DevicePin | None, wanted: int, watched: int) -> _Bits:
        level = self._level(index, driver, wanted)[0]
        return _Bits(0, watched * (level == 1), watched * (level is not None))

    def _driving(self, tdi: int, pin: DevicePin, level: int) -> int:
        device, low = self._chain.devices[pin[0]], self._offsets[pin[0]]
        own = tdi >> low
        return tdi ^ (own ^ device.with_pin(own, device.pins[pin[1]], level)) << low

    def _record(self, index: int, driver: DevicePin | None, span: int, wanted_high: int) -> int:
        """Adds the vectors `span` to a signal's history, and returns those in which its level is known."""
        history = self.histories[index]
        for wanted, vectors in enumerate((span & ~wanted_high, span & wanted_high)):
            level, forced = self._level(index, driver, wanted)
            history.known |= vectors * (level is not None)
            history.high |= vectors * (level == 1)
            if driver and forced:
                history.driven_by[driver] = history.driven_by.get(driver, 0) | vectors
        return history.known & span

    def chain_steps(self) -> Iterator[Step]:
        return chain_test(Chain(self._chain.devices))

    def steps(self) -> Iterator[tuple[Step, int | None]]:
        """The whole program, with the vector whose response each scan compares."""
        yield from ((step, None) for step in self.chain_steps())
        if not self._taking_part:
            return
        chain, length = Chain(self._chain.devices), self._at_rest.length
        yield Comment("PRELOAD with every driver off, and the length of the boundary registers"), None
        yield chain.select(self._instructions("PRELOAD")), None
        yield flushed(JtagScan("DR", length, self.vectors[0].tdi)), None
        yield chain.select(self._instructions("EXTEST")), None
        # Each scan captures the response to one vector, and loads the next.
        for number, vector in enumerate(self.vectors):
            if not number or vector.title != self.vectors[number - 1].title:
                yield Comment(vector.title.capitalize()), None
            if self.board.settle:
                yield RunTest(2, self.board.settle), None
            following = self.vectors[min(number + 1, len(self.vectors) - 1)]
            yield JtagScan("DR", length, following.tdi, vector.tdo, vector.mask), number
        yield from ((step, None) for step in chain.reset())

    def errors(self, responses: Mapping[int, int]) -> dict[int, dict[DevicePin, int]]:
        """From the TDO of each vector: per failing signal, the vectors in which each pin read wrong."""
        found: dict[int, dict[DevicePin, int]] = {}
        for number, value in responses.items():
            vector = self.vectors[number]
            for bit in set_bits((value ^ vector.tdo) & vector.mask):
                index, pin = vector.watchers[bit]
                wrong = found.setdefault(index, {})
                wrong[pin] = wrong.get(pin, 0) | 1 << number
        return found
