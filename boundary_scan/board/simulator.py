"""A board in software: devices modelled from their BSDL alone, on nets that can be given faults."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from boundary_scan.board.faults import Fault
from boundary_scan.board.model import Board, DevicePin
from boundary_scan.board.signals import Signal
from boundary_scan.bsdl.model import DRIVING_FUNCTIONS, SENSING_FUNCTIONS, pattern_value
from boundary_scan.protocol.device import Device, PinCells
from boundary_scan.protocol.steps import JtagScan, Navigator, Response, RunTest, Step, Trst, ones
from boundary_scan.protocol.tdo_check import set_bits
from hdl.description.modes import MODE_SIGNALS
from hdl.description.tap_states import NEXT_STATE, SHIFT_STATES, State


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
        self._watchers: dict[str | None, int] = {}
        self._ports_of_cell: dict[int | None, list[str | None]] = {}
        for cell in bsdl.cells:
            if cell.function in SENSING_FUNCTIONS or cell.type in ("BC_9", "BC_10", "AC_9", "AC_10"):
                self._watchers[cell.port] = self._watchers.get(cell.port, 0) | 1 << cell.number
            for number in (cell.number, cell.control):
                self._ports_of_cell.setdefault(number, []).append(cell.port)
        self._instruction: str | None = device.instruction_at_reset
        self._testing = False
        self.register, self.length = 0, 1
        self._pads = 0
        # Not the safe values: a program that forgets to preload must be found out.
        self._held = ones(bsdl.boundary_length) ^ device.safe

    def drive(self, port: str) -> int | None:
        cell = self._drivers.get(port)
        if cell is None or not self._testing:
            return None
        if cell.control is not None and self._held >> cell.control & 1 == cell.disable_value:
            return None
        return self._held >> cell.number & 1

    def receive(self, port: str, level: int) -> None:
        cells = self._watchers.get(port, 0)
        self._pads = self._pads | cells if level else self._pads & ~cells

    def enter(self, state: State) -> list[str | None]:
        """Returns the ports whose drivers may have changed."""
        device, bsdl = self._device, self._device.bsdl
        scans_boundary = device.register(self._instruction) == "BOUNDARY"
        if state in (State.RESET, State.IRUPDATE):
            self._instruction = (
                device.instruction_at_reset if state == State.RESET else device.decode(self.register)
            )
            before, self._testing = (
                self._testing,
                device.mode(self._instruction) in MODE_SIGNALS["drive_pins"],
            )
            return list(self._drivers) if before != self._testing else []
        if state == State.DRUPDATE and scans_boundary:
            changed, self._held = self._held ^ self.register, self.register
            return [port for number in set_bits(changed) for port in self._ports_of_cell[number]]
        if state == State.IRCAPTURE:
            self.register, self.length = pattern_value(bsdl.ir_capture)[0], bsdl.ir_length
        elif state == State.DRCAPTURE:
            codes = {"IDCODE": bsdl.idcodes, "USERCODE": bsdl.usercodes}.get(self._instruction or "")
            self.register = pattern_value(codes[0])[0] if codes else self._pads * scans_boundary
            self.length = device.register_length(self._instruction) or 1
        return []

    def shift(self, length: int, bits: int) -> int:
        stream = self.register | bits << self.length
        self.register = stream >> length & ones(self.length)
        return stream & ones(length)


@dataclass(eq=False)
class _Node:
    """Copper, as the faults leave it."""

    pins: list[tuple[DevicePin, PinCells]]
    signals: list[Signal]
    """Those whose pulls and supplies it has."""
    stuck: int | None = None


def _wire(signals: Sequence[Signal], faults: Sequence[Fault]) -> list[_Node]:
    nodes = {signal.name: _Node(list(signal.pins.items()), [signal], signal.fixed) for signal in signals}
    cut = []
    for fault in sorted(faults, key=lambda fault: fault.kind == "short"):
        node, other = nodes[fault.nets[0]], nodes[fault.nets[-1]]
        if fault.kind == "open":
            side = node.signals[0].cuts[fault.place or ""]
            cut.append(_Node([entry for entry in node.pins if entry[0] in side], []))
            node.pins = [entry for entry in node.pins if entry[0] not in side]
        elif fault.kind != "short":
            node.stuck = int(fault.kind[-1])
        elif node is not other:
            node.pins += other.pins
            node.signals += other.signals
            node.stuck = other.stuck if node.stuck is None else node.stuck
            nodes |= {signal.name: node for signal in other.signals}
    return [*dict.fromkeys(nodes.values()), *cut]


class BoardSimulator:
    """On a board without faults, `fights` collects the signals that a pin drove against something else."""

    def __init__(
        self,
        board: Board,
        signals: Sequence[Signal],
        faults: Iterable[Fault] = (),
        physics: Physics | None = None,
    ) -> None:
        self._models = {name: DeviceModel(device) for name, device in board.chain.devices.items()}
        self._faults, self._physics = list(faults), physics or Physics()
        self._navigator = Navigator()
        self.state = State.RESET
        self.fights: set[str] = set()
        self._node_of: dict[tuple[str, str | None], _Node] = {}
        for node in _wire(signals, self._faults):
            self._node_of |= {(pin[0], cells.port): node for pin, cells in node.pins}
            self._settle(node)

    def _settle(self, node: _Node) -> None:
        drives = ((cells, self._models[pin[0]].drive(cells.port)) for pin, cells in node.pins)
        on = [(cells, level) for cells, level in drives if level is not None]
        driven, level = [level for _, level in on], node.stuck
        if level is None and driven:
            outcomes = {"and": min(driven), "or": max(driven), "first": driven[0], "second": driven[-1]}
            level = outcomes[self._physics.winner]
        if level is None:
            pulls = (signal.pull for signal in node.signals if signal.pull is not None)
            level = next(pulls, self._physics.floating)
        for pin, cells in node.pins:
            self._models[pin[0]].receive(cells.port, level)
        # A two-state output drives in normal operation too, so nothing else can be driving its net.
        if on and not self._faults and (on[1:] or not (node.signals[0].may_drive or on[0][0].always_on)):
            self.fights.add(node.signals[0].name)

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
            ports = [(name, port) for name, model in self._models.items() for port in model.enter(state)]
            for node in {self._node_of[port] for port in ports if port in self._node_of}:
                self._settle(node)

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
            if isinstance(move, JtagScan):
                response = Response(self._shift(move.length, move.tdi))
                self._enter(NEXT_STATE[self.state][1])
            else:
                # Longer walks only stay in a stable state.
                for _ in range(min(move.cycles, 5)):
                    self.clock(move.tms)
        if step == Trst(True):
            self._enter(State.RESET)
        return response
