"""What the bridge and its ngspice process say to each other.

Times are whole ticks of the HDL simulator. The messages of every step are plain tuples, for speed.
"""

from __future__ import annotations

import os
import pickle
from dataclasses import dataclass
from typing import Any

Change = tuple[str, float, float, float, float]
"""A source's name, level, ramp time, and the amplitude and frequency of a sine on top."""

Request = tuple[int, str, Any]
"""The time that the HDL has reached, what it wants there, and an argument."""

RUN = "run"
"""Nothing happened before this time."""
CHANGE = "change"
READ = "read"
MAX_STEP = "max_step"
FLUSH = "flush"

Reply = tuple[int | None, list[tuple[int, bool]], Any]
"""How far the HDL may run (None: without limit), the comparators that have switched, and the answer."""


@dataclass(frozen=True)
class Comparator:
    probe: str
    """A resistor of `PROBE_OHMS` across the voltage. Only through a device can an unaccepted step be read."""
    low: float
    high: float


PROBE_OHMS = 1e15


@dataclass(frozen=True)
class BridgeSetup:
    netlist: str
    compatibility: str | None
    tick: float
    max_step: float | None
    uic: bool
    levels: dict[str, float]
    """Every external source, with its value at the start."""
    deck_sources: list[str]
    """The sources that keep their own waveform."""
    comparators: list[Comparator]
    recorded: list[str]
    recording: str
    """The file that gets a row of doubles per point: the time, then the `recorded` vectors."""


@dataclass(frozen=True)
class WorkerFailure:
    """Sent in place of a reply; the process then ends."""

    reason: str
    time: float | None
    """Seconds of analog time, or None if the transient analysis never started."""


class PipeLink:
    """Pickles over two pipes. The ends take turns, so a read never gets the start of the next message."""

    def __init__(self, incoming: int, outgoing: int) -> None:
        self.incoming, self.outgoing = incoming, outgoing

    def send(self, message: Any) -> None:
        data = pickle.dumps(message)
        data = len(data).to_bytes(4) + data
        while data := data[os.write(self.outgoing, data) :]:
            pass

    def receive(self) -> Any:
        data = os.read(self.incoming, 256)
        missing = 4 + int.from_bytes(data[:4]) - len(data)
        while missing:
            if not (more := os.read(self.incoming, missing)):
                raise EOFError
            data, missing = data + more, missing - len(more)
        return pickle.loads(data[4:])
