"""A counter of pulses that bear no relation to the clock."""

from __future__ import annotations

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.clocking import add_domain


def from_gray(code: Value) -> Value:
    return Cat(code[bit:].xor() for bit in range(len(code)))


class FrequencyCounter(wiring.Component):
    """Counts the rising edges of `pulses` while `gate` is high, faster or slower than the clock.

    The count crosses to the clock in Gray code, so a sample taken at any moment is off by one at most, and
    it needs no handshake, which a stopped oscillator would never answer. `gate` must come from a flip-flop;
    `closing` is high in its last cycle. The sample then has the synchroniser's tail to settle in.
    The counter stops at 2**bits, which reads as `overflow`.
    """

    def __init__(self, bits: int) -> None:
        self.bits, self.running = bits, Signal(bits + 1)
        ports = {"pulses": In(1), "gate": In(1), "closing": In(1), "count": Out(bits), "overflow": Out(1)}
        super().__init__(ports)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # The reset ends at any moment too, but the first count changes one bit alone.
        add_domain(m, "pulse", self.pulses, reset=~self.gate)
        running, sampled = self.running, Signal(self.bits + 1)
        following = (from_gray(running) + 1)[: self.bits + 1]
        with m.If(~running[-1]):
            m.d.pulse += running.eq(following ^ (following >> 1))
        with m.If(self.closing):
            m.d.sync += sampled.eq(running)
        m.d.comb += Cat(self.count, self.overflow).eq(from_gray(sampled))
        return m
