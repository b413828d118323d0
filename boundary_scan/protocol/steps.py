"""What a JTAG program is made of. SVF files, the cocotb driver and the board model all speak these steps."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

from hdl.description.tap_states import NEXT_STATE, State


def ones(length: int) -> int:
    return (1 << length) - 1


class JtagScan(NamedTuple):
    """A scan of the whole chain. Bit 0 is shifted first; `tdo` is expected wherever `mask` is 1."""

    kind: Literal["IR", "DR"]
    length: int
    tdi: int
    tdo: int = 0
    mask: int = 0
    end: State = State.IDLE
    line: int = 0
    """Where its command starts, if it was read from a file."""
    header: int = 0
    """How many of its bits come from HIR or HDR."""


@dataclass(frozen=True)
class RunTest:
    """Stay in `state` for both `cycles` of TCK and `seconds`."""

    cycles: int
    seconds: float = 0.0
    state: State = State.IDLE
    end: State = State.IDLE


@dataclass(frozen=True)
class Goto:
    """One stable state, reached by the default path, or each state of a path."""

    path: tuple[State, ...]


@dataclass(frozen=True)
class Trst:
    asserted: bool


@dataclass(frozen=True)
class Frequency:
    hz: float | None


@dataclass(frozen=True)
class Comment:
    text: str


Step = JtagScan | RunTest | Goto | Trst | Frequency | Comment


class Response(NamedTuple):
    """What came out of TDO. `unknown` marks the bits that were X or Z, which are 0 in `value`."""

    value: int
    unknown: int = 0


class Walk(NamedTuple):
    """Cycles of TCK with TMS at `tms`."""

    tms: int
    cycles: int = 1


@cache
def route(start: State, end: State) -> tuple[int, ...]:
    """The values of TMS on the shortest way that does not pass Test-Logic-Reset."""
    queue: deque[tuple[State, tuple[int, ...]]] = deque([(start, ())])
    while queue[0][0] != end:
        state, path = queue.popleft()
        queue += [
            (after, (*path, tms)) for tms, after in enumerate(NEXT_STATE[state]) if after != State.RESET
        ]
    return queue[0][1]


class Navigator:
    """Follows the state of the TAP, and turns steps into cycles of TCK."""

    def __init__(self) -> None:
        self.state: State | None = None

    def moves(self, step: Step) -> Iterator[Walk | JtagScan]:
        """A `JtagScan` among them stands for its shift cycles, the last of which has TMS high."""
        match step:
            case JtagScan():
                yield from self._to(State[f"{step.kind}CAPTURE"])
                yield Walk(0 if step.length else 1)
                if step.length:
                    yield step
                self.state = State[f"{step.kind}EXIT1"]
                yield from self._to(step.end)
            case RunTest():
                yield from self._to(step.state)
                if step.cycles:
                    yield Walk(int(step.state == State.RESET), step.cycles)
            case Goto((State.RESET,)):
                self.state = State.RESET
                yield Walk(1, 5)
            case Goto((State.DRPAUSE | State.IRPAUSE as pause,)):
                yield from self._to(State[f"{pause.name[:2]}CAPTURE"])
                yield from self._to(pause)
            case Goto(path):
                for state in path:
                    if self.state and state in NEXT_STATE[self.state]:
                        yield Walk(NEXT_STATE[self.state].index(state))
                        self.state = state
                    else:
                        yield from self._to(state)
            case Trst(True):
                self.state = State.RESET

    def leave(self, step: RunTest) -> Iterator[Walk]:
        """To the end state, once the time of a `RunTest` is over."""
        return self._to(step.end)

    def _to(self, target: State) -> Iterator[Walk]:
        if self.state is None or (target == State.RESET and self.state != target):
            self.state = State.RESET
            yield Walk(1, 5)
        path, self.state = route(self.state, target), target
        yield from map(Walk, path)


def count_cycles(steps: Iterable[Step], start: State | None = State.IDLE) -> int:
    """The cycles of TCK that playing the steps takes. A TAP in no known state, None, is reset first."""
    navigator, cycles = Navigator(), 0
    navigator.state = start
    for step in steps:
        moves = list(navigator.moves(step))
        if isinstance(step, RunTest):
            moves += navigator.leave(step)
        cycles += sum(move.length if isinstance(move, JtagScan) else move.cycles for move in moves)
    return cycles
