"""The pseudo-random pattern generator (PRPG) and the multiple-input signature register (MISR)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from amaranth import Cat, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dftcore.errors import InputError
from hdl.logic_bist.polynomials import FEEDBACK, Taps


def parity(bits: Value | Sequence[Value], positions: Iterable[int]) -> Value:
    return Cat(bits[position] for position in positions).xor()


def _feedback(width: int) -> Taps:
    if width not in FEEDBACK:
        raise InputError(f"there is no polynomial of {width} bits", hint=f"Choose from {list(FEEDBACK)}.")
    return FEEDBACK[width]


class Lfsr(wiring.Component):
    """Shifts towards bit 0 while `step` is high, through all 2**width - 1 states but zero."""

    def __init__(self, width: int, start: int = 1) -> None:
        self._taps = _feedback(width)
        if not 0 < start < 1 << width:
            raise InputError(f"an LFSR of {width} bits cannot start at {start:#x}")
        super().__init__({"step": In(1), "state": Out(width, init=start)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.If(self.step):
            m.d.sync += self.state.eq(Cat(self.state[1:], parity(self.state, self._taps)))
        return m


class Misr(wiring.Component):
    """While `step` is high, multiplies `state` by x modulo the polynomial and adds `data`."""

    def __init__(self, width: int) -> None:
        self._taps = _feedback(width)
        super().__init__({"step": In(1), "data": In(width), "state": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m, top = Module(), self.state[-1]
        shifted = [bit ^ top if place in self._taps else bit for place, bit in enumerate(self.state[:-1], 1)]
        with m.If(self.step):
            m.d.sync += self.state.eq(Cat(top, *shifted) ^ self.data)
        return m
