"""Boundary cells and user data registers.

All have the same serial ports. `capture`, `shift` and `update` must be high only while the register is
selected. `reset` is asynchronous and puts the update stages at their safe values.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.clocking import add_domain
from hdl.description.instrument import Field


class ScanStage(wiring.Component):
    """The shift and update stages that every cell and register is built on."""

    def __init__(self, members: dict[str, Any], updates: bool = True) -> None:
        serial = ["tck", "capture", "shift", *(["update", "reset"] if updates else []), "scan_in"]
        super().__init__(dict.fromkeys(serial, In(1)) | {"scan_out": Out(1)} | members)

    def shift_stage(self, m: Module, captured: Value) -> Signal:
        add_domain(m, "scan_rising", self.tck)
        stage = Signal(len(captured), name="stage")
        with m.If(self.capture | self.shift):
            m.d.scan_rising += stage.eq(Mux(self.capture, captured, Cat(stage[1:], self.scan_in)))
        m.d.comb += self.scan_out.eq(stage[0])
        return stage

    def update_stage(self, m: Module, *loads: tuple[Signal, Value]) -> None:
        add_domain(m, "scan_falling", self.tck, self.reset, edge="neg")
        with m.If(self.update):
            m.d.scan_falling += [held.eq(value) for held, value in loads]


class BC1(ScanStage):
    """BC_1: captures `data_in`, and passes it on, or its update stage while `mode` is high."""

    def __init__(self, safe: int = 0) -> None:
        self._safe = safe
        super().__init__({"mode": In(1), "data_in": In(1), "data_out": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        held = Signal(init=self._safe)
        self.update_stage(m, (held, self.shift_stage(m, self.data_in)))
        m.d.comb += self.data_out.eq(Mux(self.mode, held, self.data_in))
        return m


class BC2(ScanStage):
    """BC_2: as BC_1, but captures its own update stage while `read_back` is high.

    That is under INTEST for an input cell, and under EXTEST for an output or control cell.
    """

    def __init__(self) -> None:
        super().__init__({"mode": In(1), "read_back": In(1), "data_in": In(1), "data_out": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        held = Signal()
        self.update_stage(m, (held, self.shift_stage(m, Mux(self.read_back, held, self.data_in))))
        m.d.comb += self.data_out.eq(Mux(self.mode, held, self.data_in))
        return m


class BC4(ScanStage):
    """BC_4: only observes `data_in`, and so adds no gate to its path."""

    def __init__(self) -> None:
        super().__init__({"data_in": In(1)}, updates=False)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self.shift_stage(m, self.data_in)
        return m


class BC7(ScanStage):
    """BC_7: one cell for both directions of a bidirectional pin.

    Under EXTEST it captures the pad. Otherwise it captures what the core drives, or if the core does not
    drive, what the core receives.
    """

    def __init__(self) -> None:
        inputs = ("drive_pins", "drive_core", "extest", "core_oe", "core_out", "pad_in")
        super().__init__(dict.fromkeys(inputs, In(1)) | {"core_in": Out(1), "pad_out": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        held = Signal()
        captured = Mux(self.core_oe & ~self.extest, self.core_out, self.core_in)
        self.update_stage(m, (held, self.shift_stage(m, captured)))
        m.d.comb += [
            self.core_in.eq(Mux(self.drive_core, held, self.pad_in)),
            self.pad_out.eq(Mux(self.drive_pins, held, self.core_out)),
        ]
        return m


class DataRegister(ScanStage):
    """A user register, with an output `control_<field>` or an input `status_<field>` for each field."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields = fields
        members = {
            self.port_of(field): Out(field.width, init=field.reset)
            if field.kind == "control"
            else In(field.width)
            for field in fields
        }
        super().__init__(members, updates=any(field.kind == "control" for field in fields))

    @staticmethod
    def port_of(field: Field) -> str:
        return f"{field.kind}_{field.name}"

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        signals = [getattr(self, self.port_of(field)) for field in self._fields]
        stage = self.shift_stage(m, Cat(signals))
        loads, position = [], 0
        for field, signal in zip(self._fields, signals, strict=True):
            if field.kind == "control":
                loads.append((signal, stage[position : position + field.width]))
            position += field.width
        if loads:
            self.update_stage(m, *loads)
        return m
