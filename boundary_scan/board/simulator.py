"""A board in software: devices modelled from their BSDL alone, on nets that can be given faults."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from boundary_scan.board.faults import Fault
from boundary_scan.board.model import Board, DevicePin
from boundary_scan.board.signals import Signal
from boundary_scan.bsdl.model import DRIVING_FUNCTIONS, SENSING_FUNCTIONS, pattern_value
from boundary_scan.device import Device
from boundary_scan.steps import Navigator, Response, RunTest, Scan, Step, Trst, ones
from hdl.tap_states import NEXT_STATE, SHIFT_STATES, State


@dataclass(frozen=True)
class Physics:
    """How faults behave, which on a real board is not known."""

    floating: int = 1
    """What an input reads when nothing drives it."""
    winner: Literal["and", "or", "first", "second"] = "and"
    """Of two drivers that a short has joined."""


class DeviceModel:
    """In normal operation it drives no pin, and its cells capture 0 from the core."""

    def __init__(self, device: Device) -> None:
        self._device, bsdl = device, device.bsdl
        self._drivers = {
            cell.port: cell for cell in reversed(bsdl.cells) if cell.function in DRIVING_FUNCTIONS
        }
        self._watchers: dict[str | None, list[int]] = {}
        for cell in bsdl.cells:
            if cell.function in SENSING_FUNCTIONS or cell.type in ("BC_9", "BC_10", "AC_9", "AC_10"):
                self._watchers.setdefault(cell.port, []).append(cell.number)
        self.instruction: str | None = device.instruction_at_reset
        self.register, self.length = 0, 1
        # Not the safe values: a program that forgets to preload must be found out.
        self._held = ones(bsdl.boundary_length) ^ device.safe

    def drive(self, port: str) -> int | None:
        cell = self._drivers.get(port)
        if cell is None or self._device.mode(self.instruction) not in ("extest", "intest", "isolate"):
            return None
        if cell.control is not None and self._held >> cell.control & 1 == cell.disable_value:
            return None
        return self._held >> cell.number & 1

    @property
    def scans_boundary(self) -> bool:
        return self._device.register(self.instruction) == "BOUNDARY"

    def enter(self, state: State, pads: Mapping[str, int]) -> None:
        device, bsdl = self._device, self._device.bsdl
        if state == State.RESET:
            self.instruction = device.instruction_at_reset
        elif state == State.IRCAPTURE:
            self.register, self.length = pattern_value(bsdl.ir_capture)[0], bsdl.ir_length
        elif state == State.IRUPDATE:
            self.instruction = device.decode(self.register)
        elif state == State.DRCAPTURE:
            codes = {"IDCODE": bsdl.idcodes, "USERCODE": bsdl.usercodes}.get(self.instruction or "")
            self.register = pattern_value(codes[0])[0] if codes else 0
            self.length = device.register_length(self.instruction) or 1
            for port, level in pads.items() if self.scans_boundary else ():
                for number in self._watchers.get(port, ()):
                    self.register |= level << number
        elif state == State.DRUPDATE and self.scans_boundary:
            self._held = self.register

    def shift(self, length: int, bits: int) -> int:
        stream = self.register | bits << self.length
        self.register = stream >> length & ones(self.length)
        return stream & ones(length)


class BoardSimulator:
    """`fights` collects the signals on which a pin was turned on against another driver."""

    def __init__(
        self,
        board: Board,
        signals: Sequence[Signal],
        faults: Iterable[Fault] = (),
        physics: Physics | None = None,
    ) -> None:
        self._models = {name: DeviceModel(device) for name, device in board.chain.devices.items()}
        self._signals, self._faults, self._physics = signals, list(faults), physics or Physics()
        self._navigator = Navigator()
        self.state = State.RESET
        self.fights: set[str] = set()
        self._nodes = self._wire()

    def _wire(self) -> list[tuple[list[tuple[DevicePin, str]], list[Signal], int | None]]:
        """The board as it is with its faults: each node's pins, the signals whose pulls it has, its level."""
        pins = {
            signal.name: [(pin, cells.port) for pin, cells in signal.pins.items()] for signal in self._signals
        }
        members = {signal.name: [signal] for signal in self._signals}
        stuck = {
            fault.nets[0]: int(fault.kind[-1]) for fault in self._faults if fault.kind.startswith("stuck")
        }
        nodes: list[tuple[list[tuple[DevicePin, str]], list[Signal], int | None]] = []
        for fault in self._faults:
            if fault.kind == "open":
                side = members[fault.nets[0]][0].cuts[fault.place or ""]
                nodes.append(([entry for entry in pins[fault.nets[0]] if entry[0] in side], [], None))
                pins[fault.nets[0]] = [entry for entry in pins[fault.nets[0]] if entry[0] not in side]
        for fault in self._faults:
            if fault.kind == "short":
                kept, merged = (
                    next(key for key in members if any(s.name == net for s in members[key]))
                    for net in fault.nets
                )
                if kept != merged:
                    pins[kept] += pins.pop(merged)
                    members[kept] += members.pop(merged)
        for name, joined in members.items():
            held = [stuck.get(signal.name, signal.fixed) for signal in joined]
            nodes.append((pins[name], joined, next((level for level in held if level is not None), None)))
        return nodes

    def _pads(self) -> dict[str, dict[str, int]]:
        pads: dict[str, dict[str, int]] = {name: {} for name in self._models}
        for pins, signals, level in self._nodes:
            driven = [value for pin, port in pins if (value := self._models[pin[0]].drive(port)) is not None]
            if level is None and driven:
                outcomes = {"and": min(driven), "or": max(driven), "first": driven[0], "second": driven[-1]}
                level = outcomes[self._physics.winner]
            if level is None:
                level = next(
                    (signal.pull for signal in signals if signal.pull is not None), self._physics.floating
                )
            for pin, port in pins:
                pads[pin[0]][port] = level
        return pads

    def _look_for_fights(self) -> None:
        for signal in self._signals:
            on = [
                cells
                for pin, cells in signal.pins.items()
                if self._models[pin[0]].drive(cells.port) is not None
            ]
            # A two-state output drives in normal operation too, so nothing else can be driving its net.
            if len(on) > 1 or (on and not signal.may_drive and not on[0].always_on):
                self.fights.add(signal.name)

    def clock(self, tms: int, tdi: int = 1) -> int:
        """One cycle of TCK; returns TDO as it was before it."""
        tdo = self._shift(1, tdi) if self.state in SHIFT_STATES else 1
        self._enter(NEXT_STATE[self.state][tms])
        return tdo

    @property
    def tdo(self) -> int:
        return next(reversed(self._models.values())).register & 1 if self.state in SHIFT_STATES else 1

    def _enter(self, state: State) -> None:
        self.state = state
        if state in (State.RESET, State.IRCAPTURE, State.IRUPDATE, State.DRCAPTURE, State.DRUPDATE):
            pads = self._pads() if state == State.DRCAPTURE else {}
            for name, model in self._models.items():
                model.enter(state, pads.get(name, {}))
            if state in (State.IRUPDATE, State.DRUPDATE) and not self._faults:
                self._look_for_fights()

    def _shift(self, length: int, bits: int) -> int:
        for model in self._models.values():
            bits = model.shift(length, bits)
        return bits

    def step(self, step: Step) -> Response | None:
        response = None
        moves = [
            *self._navigator.moves(step),
            *(self._navigator.leave(step) if isinstance(step, RunTest) else ()),
        ]
        for move in moves:
            if isinstance(move, Scan):
                response = Response(self._shift(move.length, move.tdi))
                self._enter(NEXT_STATE[self.state][1])
            else:
                # Longer walks only stay in a stable state.
                for _ in range(min(move.cycles, 5)):
                    self.clock(move.tms)
        if step == Trst(True):
            self._enter(State.RESET)
        return response
