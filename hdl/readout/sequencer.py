"""The timer that takes a self-test through its steps."""

from __future__ import annotations

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.readout.layout import TAIL


class Sequencer(wiring.Component):
    """Runs once from reset. All outputs but `closing` come from flip-flops: they drive analog switches."""

    def __init__(self, steps: int, timer_bits: int, on_line: bool) -> None:
        self.steps, self.on_line = steps, on_line
        inputs = {"settle": In(timer_bits), "gate": In(timer_bits), "hold": In(1)}
        outputs = {name: Out(1) for name in ("enable", "measure", "closing", "done")}
        super().__init__(inputs | outputs | {"step": Out(steps)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        left, settling, tail = Signal.like(self.gate), Signal(), Signal()
        expired, last = left <= 1, self.step[-1]
        m.d.comb += self.closing.eq(self.measure & expired & ~(self.hold & self.step[0]))
        # Only a gate that is held open outlasts its count. Logic that stopped the others could not be tested.
        with m.If(~expired if self.on_line else 1):
            m.d.sync += left.eq(left - 1)
        with m.If(~self.step.any() & ~self.done):
            m.d.sync += [self.step.eq(1), self.enable.eq(not self.on_line)]
            m.d.sync += [settling.eq(1), left.eq(self.settle)]
        with m.If(settling & expired):
            m.d.sync += [settling.eq(0), self.measure.eq(1), left.eq(self.gate)]
        with m.If(self.closing):
            m.d.sync += [self.measure.eq(0), tail.eq(1), left.eq(TAIL)]
        with m.If(tail & expired):
            m.d.sync += [self.step.eq(self.step << 1), self.enable.eq(~last), self.done.eq(last)]
            m.d.sync += [tail.eq(0), settling.eq(~last)]
            if self.steps > 1:
                m.d.sync += left.eq(self.settle)
        return m
