"""The control logic of the analog test bus, modelled on IEEE 1149.4.

Every switch control is the output of a flip-flop. Behind a decoder, a change of code could join VH to VL
for a moment. So the decoder sits ahead of the flip-flops, and works on the code and the mode that will hold
after the next falling edge of TCK.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from hdl.description.modes import ABM_PATTERNS, TBIC_PATTERNS
from hdl.description.pins import ABM_CELLS, ABM_SWITCHES, TBIC_CELLS, TBIC_SWITCHES
from hdl.jtag.cells import ScanStage


class _SwitchControl(ScanStage):
    """Four cells, the first nearest TDO. One that has no digitiser captures its own update stage."""

    def __init__(
        self,
        cells: Sequence[str],
        digitisers: dict[str, str],
        switches: Sequence[str],
        at_rest: Collection[str],
    ) -> None:
        self._cells, self._digitisers = cells, digitisers
        super().__init__(
            dict.fromkeys(("m1_next", "m2_next", *digitisers.values()), In(1))
            | {name: Out(1, init=name in at_rest) for name in switches}
        )

    def decode(self, code: Sequence[Value], m1: Value, m2: Value) -> dict[str, Value]:
        raise NotImplementedError

    def _captured(self, held: Mapping[str, Value]) -> dict[str, Value]:
        return {**held, **{name: getattr(self, port) for name, port in self._digitisers.items()}}

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        held = {name: Signal(name=name) for name in self._cells}
        stage = self.shift_stage(m, Cat(self._captured(held).values()))
        self.update_stage(m, *zip(held.values(), stage, strict=True))
        code = [Signal(name=f"{name}_next") for name in self._cells]
        for following, loaded, kept in zip(code, stage, held.values(), strict=True):
            m.d.comb += following.eq(Mux(self.update, loaded, kept))
        for name, closed in self.decode(code, self.m1_next, self.m2_next).items():
            m.d.scan_falling += getattr(self, name).eq(closed)
        return m


class AnalogBoundaryModule(_SwitchControl):
    """The cells C, D, B1 and B2 of one analog pin, and its six switch controls. D captures `dig`."""

    def __init__(self) -> None:
        super().__init__(ABM_CELLS, {"d": "dig"}, ABM_SWITCHES, ABM_PATTERNS[16])

    def decode(self, code: Sequence[Value], m1: Value, m2: Value) -> dict[str, Value]:
        c, d, b1, b2 = code
        return {
            "sd": ~m1,
            "sh": c & d & m1 & m2,
            "sl": c & ~d & m1 & m2,
            "sg": ~c & d & m1 & m2,
            "sb1": b1 & m2,
            "sb2": b2 & m2,
        }


class AttachedModule(AnalogBoundaryModule):
    """The ABM of a test point. Its block cannot be parted from it, so no reading shows a switch to a rail.

    The controls of those switches are therefore observed: while SL, SH or SG is closed, the cell C, B1 or B2
    captures the inverse of its update stage.
    """

    def _captured(self, held: Mapping[str, Value]) -> dict[str, Value]:
        shown = {"c": self.sl, "b1": self.sh, "b2": self.sg}
        return super()._captured(held) | {cell: held[cell] ^ switch for cell, switch in shown.items()}


class TestBusInterface(_SwitchControl):
    """The cells Ca, Co, D1 and D2 of the TBIC, and its ten switch controls. D1 and D2 capture AT1 and AT2."""

    __test__ = False

    def __init__(self) -> None:
        super().__init__(TBIC_CELLS, {"d1": "dig1", "d2": "dig2"}, TBIC_SWITCHES, TBIC_PATTERNS[0])

    def decode(self, code: Sequence[Value], m1: Value, m2: Value) -> dict[str, Value]:
        ca, co, d1, d2 = code
        drive, loop = ~ca & co & m1 & m2, ca & ~co & m1 & m2
        bus1, bus2 = ~co & d1 & m2, ~co & d2 & m2
        return {
            "s1": drive & d1,
            "s2": drive & d2,
            "s3": drive & ~d1,
            "s4": drive & ~d2,
            "s5": bus1,
            "s6": bus2,
            "s7": loop & ~d1 & d2,
            "s8": loop & d1 & ~d2,
            "s9": ~bus1,
            "s10": ~bus2,
        }
