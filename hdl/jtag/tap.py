"""The test access port: state machine, instruction register, bypass and identification registers, TDO."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.clocking import add_domain
from hdl.description.access_layout import Instruction
from hdl.description.modes import ANALOG_MODE_SIGNALS, MODE_SIGNALS
from hdl.description.tap_states import NEXT_STATE, State

_STROBES = {"idle": State.IDLE, "capture": State.DRCAPTURE, "shift": State.DRSHIFT, "update": State.DRUPDATE}


def _any(values: Iterable[Value]) -> Value:
    values = list(values)
    return reduce(or_, values) if values else Const(0)


def _named(m: Module, name: str, value: Value) -> Signal:
    """`value`, with a name of its own in the Verilog."""
    signal = Signal(len(value), name=name.lower())
    m.d.comb += signal.eq(value)
    return signal


class TapController(wiring.Component):
    """The 16 states. `trst` is asynchronous and active high; `state` holds the value of a `State`."""

    def __init__(self) -> None:
        super().__init__({"tck": In(1), "tms": In(1), "trst": In(1), "state": Out(4, init=State.RESET.value)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        add_domain(m, "tap_state", self.tck, self.trst)
        current = {state: _named(m, f"in_{state.name}", self.state == state.value) for state in State}
        entering = {}
        for target in State:
            (tms,) = {NEXT_STATE[state].index(target) for state in State if target in NEXT_STATE[state]}
            sources = _any(current[state] for state in State if target in NEXT_STATE[state])
            entering[target] = _named(m, f"to_{target.name}", sources & (self.tms if tms else ~self.tms))
        bits = [_any(entering[state] for state in State if state.value >> bit & 1) for bit in range(4)]
        next_state = Cat(_named(m, f"next_{index}", bit) for index, bit in enumerate(bits))
        m.d.tap_state += self.state.eq(next_state)
        return m


class TestAccessPort(wiring.Component):
    """A whole TAP. Data registers other than BYPASS and DEVICE_ID are outside it.

    Each of those has an output `select_<register>` and an input `tdo_<register>`. Each instruction in
    `flags` has an output `is_<instruction>`. These flags, `reset`, `tdo`, `tdo_enable` and the mode signals
    come straight from flip-flops on the falling edge of TCK. With `analog`, `m1_next` and `m2_next` give
    the mode that holds from the next falling edge, for the switch flip-flops of the ABMs and the TBIC.
    `bist_running`, also from a flip-flop, is high at each rising edge in Run-Test/Idle under RUNBIST.
    """

    __test__ = False

    def __init__(
        self,
        instructions: Iterable[Instruction],
        ir_length: int,
        *,
        idcode: int | None = None,
        usercode: int | None = None,
        flags: Sequence[str] = (),
        analog: bool = False,
    ) -> None:
        self._instructions = {entry.name: entry for entry in instructions}
        self._ir_length, self._flags, self._analog = ir_length, flags, analog
        self._idcode, self._usercode = idcode, usercode
        registers = dict.fromkeys(entry.register for entry in self._instructions.values())
        self._outside = [name for name in registers if name not in ("BYPASS", "DEVICE_ID")]
        inputs = ["tck", "tms", "tdi", "trst", *(f"tdo_{name.lower()}" for name in self._outside)]
        outputs = ["tdo", "tdo_enable", *_STROBES, *MODE_SIGNALS]
        outputs += [f"select_{name.lower()}" for name in self._outside]
        outputs += [f"is_{name.lower()}" for name in flags if name != self._default]
        outputs += [f"{name}_next" for name in ANALOG_MODE_SIGNALS if analog]
        outputs += ["bist_running"] if "RUNBIST" in self._instructions else []
        high_at_reset = [
            "reset",
            "functional",
            *(f"is_{name.lower()}" for name in flags if name == self._default),
        ]
        super().__init__(
            dict.fromkeys(inputs, In(1))
            | dict.fromkeys(outputs, Out(1))
            | dict.fromkeys(high_at_reset, Out(1, init=1))
        )

    @property
    def _default(self) -> str:
        return "IDCODE" if "IDCODE" in self._instructions else "BYPASS"

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        add_domain(m, "tap_rising", self.tck)
        add_domain(m, "tap_falling", self.tck, self.reset, edge="neg")
        add_domain(m, "tap_falling_trst", self.tck, self.trst, edge="neg")

        m.submodules.fsm = fsm = TapController()
        m.d.comb += [fsm.tck.eq(self.tck), fsm.tms.eq(self.tms), fsm.trst.eq(self.trst)]
        capture_ir, shift_ir, update_ir = (
            Signal(name=f"{step}_ir") for step in ("capture", "shift", "update")
        )
        decoded = [(getattr(self, name), state) for name, state in _STROBES.items()]
        decoded += [(capture_ir, State.IRCAPTURE), (shift_ir, State.IRSHIFT), (update_ir, State.IRUPDATE)]
        m.d.comb += [signal.eq(fsm.state == Const(state.value, 4)) for signal, state in decoded]
        m.d.tap_falling_trst += self.reset.eq(fsm.state == State.RESET.value)

        ir_shift = Signal(self._ir_length)
        instruction = Signal(self._ir_length, init=self._instructions[self._default].opcode)
        with m.If(capture_ir | shift_ir):
            m.d.tap_rising += ir_shift.eq(
                Mux(capture_ir, Const(1, self._ir_length), Cat(ir_shift[1:], self.tdi))
            )
        with m.If(update_ir):
            m.d.tap_falling += instruction.eq(ir_shift)

        holds = self._decode(m, instruction, "holds")
        if "RUNBIST" in self._instructions:
            m.d.tap_falling += self.bist_running.eq(self.idle & holds["RUNBIST"])
        self._decode_modes(m, self._decode(m, ir_shift, "shifted"), update_ir)
        data_out = self._data_registers(m, holds)
        m.d.tap_falling_trst += [
            self.tdo.eq(Mux(shift_ir, ir_shift[0], data_out)),
            self.tdo_enable.eq(shift_ir | self.shift),
        ]
        return m

    def _decode(self, m: Module, code: Value, prefix: str) -> dict[str, Value]:
        return {
            name: _named(m, f"{prefix}_{name}", code == entry.opcode)
            for name, entry in self._instructions.items()
        }

    def _decode_modes(self, m: Module, shifted: dict[str, Value], update_ir: Value) -> None:
        """Decoded ahead of their flip-flops, so that they change once, with the instruction."""
        held = {f"is_{name.lower()}": [name] for name in self._flags}
        for signal, modes in (MODE_SIGNALS | (ANALOG_MODE_SIGNALS if self._analog else {})).items():
            held[signal] = [name for name, entry in self._instructions.items() if entry.mode in modes]
        for name, instructions in held.items():
            wanted = _any(shifted[instruction] for instruction in instructions)
            if name == "functional":  # Opcodes that mean nothing are functional too.
                wanted = ~_any(match for other, match in shifted.items() if other not in instructions)
            if name in ANALOG_MODE_SIGNALS:
                flop, following = Signal(name=name), getattr(self, f"{name}_next")
                m.d.comb += following.eq(Mux(update_ir, wanted, flop))
                m.d.tap_falling += flop.eq(following)
            else:
                with m.If(update_ir):
                    m.d.tap_falling += getattr(self, name).eq(wanted)

    def _data_registers(self, m: Module, holds: dict[str, Value]) -> Value:
        """The last stage of the selected register. An opcode that means nothing selects BYPASS."""

        def selects(register: str) -> Value:
            return _any(
                holds[name] for name, entry in self._instructions.items() if entry.register == register
            )

        bypass = Signal()
        with m.If(self.capture | self.shift):
            m.d.tap_rising += bypass.eq(self.shift & self.tdi)
        chosen: Value = bypass
        if self._idcode is not None:
            device_id = Signal(32)
            select_device_id = _named(m, "select_device_id", selects("DEVICE_ID"))
            code: Value = Const(self._idcode, 32)
            if self._usercode is not None:
                code = Mux(holds["USERCODE"], Const(self._usercode, 32), code)
            with m.If(select_device_id & (self.capture | self.shift)):
                m.d.tap_rising += device_id.eq(Mux(self.capture, code, Cat(device_id[1:], self.tdi)))
            chosen = Mux(select_device_id, device_id[0], chosen)
        for register in self._outside:
            select = getattr(self, f"select_{register.lower()}")
            m.d.comb += select.eq(selects(register))
            chosen = Mux(select, getattr(self, f"tdo_{register.lower()}"), chosen)
        return _named(m, "data_out", chosen)
