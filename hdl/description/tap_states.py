"""The states of the TAP controller, as plain data."""

from __future__ import annotations

from enum import Enum


class State(Enum):
    """Named as in SVF. The value is the code in the hardware's state register."""

    RESET = 0xF
    IDLE = 0xC
    DRSELECT = 0x7
    DRCAPTURE = 0x6
    DRSHIFT = 0x2
    DREXIT1 = 0x1
    DRPAUSE = 0x3
    DREXIT2 = 0x0
    DRUPDATE = 0x5
    IRSELECT = 0x4
    IRCAPTURE = 0xE
    IRSHIFT = 0xA
    IREXIT1 = 0x9
    IRPAUSE = 0xB
    IREXIT2 = 0x8
    IRUPDATE = 0xD


def _column(prefix: str) -> dict[State, tuple[State, State]]:
    capture, shift, exit1, pause, exit2, update = (
        State[prefix + name] for name in ("CAPTURE", "SHIFT", "EXIT1", "PAUSE", "EXIT2", "UPDATE")
    )
    return {
        capture: (shift, exit1),
        shift: (shift, exit1),
        exit1: (pause, update),
        pause: (pause, exit2),
        exit2: (shift, update),
        update: (State.IDLE, State.DRSELECT),
    }


NEXT_STATE: dict[State, tuple[State, State]] = {
    State.RESET: (State.IDLE, State.RESET),
    State.IDLE: (State.IDLE, State.DRSELECT),
    State.DRSELECT: (State.DRCAPTURE, State.IRSELECT),
    **_column("DR"),
    State.IRSELECT: (State.IRCAPTURE, State.RESET),
    **_column("IR"),
}
"""For TMS = 0 and TMS = 1."""

STABLE_STATES = (State.RESET, State.IDLE, State.DRPAUSE, State.IRPAUSE)
SHIFT_STATES = (State.DRSHIFT, State.IRSHIFT)
