"""A protocol monitor for cocotb tests. It drives nothing, and works on any TAP with any driver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cocotb
from cocotb.triggers import FallingEdge, RisingEdge
from cocotb.utils import get_sim_time

from boundary_scan.testbench.driver import find_signals
from dftcore.errors import SimulationError
from hdl.description.tap_states import NEXT_STATE, SHIFT_STATES, State

MAX_TRANSFERS = 100_000


@dataclass(frozen=True)
class Transfer:
    """A scan that reached its Update state. The bits are text, with the first one shifted last."""

    kind: str
    tdi: str
    tdo: str


@dataclass
class ProtocolViolation:
    rule: str
    time_ns: float
    """Of the first time."""
    state: State
    count: int = 1

    def __str__(self) -> str:
        return f"{self.rule} (first in {self.state.name} at {self.time_ns:g} ns, {self.count} times)"


class JtagMonitor:
    """Follows the TAP from the first reset on, records its scans, and notes each broken rule.

    `signals` is as for `JtagDriver`. Where TDO is not three-state, give its enable as `tdo_enable`, or turn
    the rule about it off with `tristate=False`.
    """

    def __init__(self, dut: Any, signals: Mapping[str, Any] | None = None, tristate: bool = True) -> None:
        self._signals, self._tristate = find_signals(dut, {}, signals), tristate
        self.state: State | None = None
        self.transfers: list[Transfer] = []
        """The first 100,000."""
        self._violations: dict[str, ProtocolViolation] = {}
        self._high_run = 0
        self._tdi: list[str] = []
        self._tdo: list[str] = []
        self._at_rising_edge: str | None = None
        self._resets = [self._signals[role] for role in ("trst", "por") if self._signals[role] is not None]
        self._tasks = [cocotb.start_soon(self._follow_clock())]
        self._tasks += [cocotb.start_soon(self._follow_reset(reset)) for reset in self._resets]

    @property
    def violations(self) -> list[ProtocolViolation]:
        return list(self._violations.values())

    def check(self) -> None:
        """Raise if a rule was broken, or if there was nothing to watch."""
        if self.state is None:
            raise SimulationError("the monitor never saw the TAP being reset")
        if self._violations:
            raise SimulationError("; ".join(map(str, self.violations)))

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _note(self, rule: str) -> None:
        if rule in self._violations:
            self._violations[rule].count += 1
        elif self.state is not None:
            self._violations[rule] = ProtocolViolation(rule, get_sim_time("ns"), self.state)

    def _read(self, role: str) -> str:
        if role == "tdo" and "tdo_enable" in self._signals and self._read("tdo_enable") != "1":
            return "Z" if self._read("tdo_enable") == "0" else "X"
        return str(self._signals[role].value).upper()

    async def _follow_reset(self, reset: Any) -> None:
        while True:
            await FallingEdge(reset)
            self.state, self._at_rising_edge = State.RESET, None

    async def _follow_clock(self) -> None:
        rising, falling = RisingEdge(self._signals["tck"]), FallingEdge(self._signals["tck"])
        while True:
            await rising
            self._on_rising_edge()
            await falling
            # The design has not yet answered this edge, so TDO must be as it was before the last one.
            if self._at_rising_edge not in (None, self._read("tdo")):
                self._note("TDO changed while TCK was high; it may change only on the falling edge")

    def _on_rising_edge(self) -> None:
        tms, tdo = self._read("tms"), self._read("tdo")
        self._high_run = self._high_run + 1 if tms == "1" else 0
        if any(str(reset.value) == "0" for reset in self._resets):
            self.state, self._at_rising_edge = State.RESET, None
        elif self.state is None:
            self.state = State.RESET if self._high_run >= 5 else None
        elif tms not in "01":
            self._note("TMS was neither 0 nor 1 at a rising edge of TCK")
            self.state = self._at_rising_edge = None
        else:
            self._at_rising_edge = tdo
            self._in_state(self.state, tdo)
            self.state = NEXT_STATE[self.state][int(tms)]

    def _in_state(self, state: State, tdo: str) -> None:
        if state in SHIFT_STATES:
            self._tdi.append(self._read("tdi"))
            self._tdo.append(tdo)
            if tdo == "Z" and state == State.IRSHIFT:
                self._note("TDO was not driven in Shift-IR")
            if state == State.IRSHIFT and len(self._tdo) <= 2 and tdo != "10"[len(self._tdo) - 1]:
                self._note("the instruction register did not capture 01 in its two lowest bits")
            return
        if self._tristate and tdo != "Z":
            self._note("TDO was driven outside Shift-IR and Shift-DR")
        # One Z proves nothing in a data register: in RTL, a cell passes on the Z of a floating pin.
        if state == State.DRUPDATE and len(self._tdo) > 1 and set(self._tdo) == {"Z"}:
            self._note("TDO was not driven in Shift-DR")
        if state in (State.DRCAPTURE, State.IRCAPTURE):
            self._tdi, self._tdo = [], []
        elif state in (State.DRUPDATE, State.IRUPDATE) and len(self.transfers) < MAX_TRANSFERS:
            self.transfers.append(
                Transfer(state.name[:2], "".join(self._tdi[::-1]), "".join(self._tdo[::-1]))
            )
