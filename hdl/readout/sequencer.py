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
        left = Signal.like(self.gate)
        expired = left <= 1
        held = self.hold & self.step[0]
        m.d.sync += left.eq(left - 1)
        with m.FSM():
            with m.State("start"):
                m.d.sync += [self.step.eq(1), self.enable.eq(not self.on_line), left.eq(self.settle)]
                m.next = "settle"
            with m.State("settle"), m.If(expired):
                m.d.sync += [self.measure.eq(1), left.eq(self.gate)]
                m.next = "gate"
            with m.State("gate"), m.If(expired & ~held):
                m.d.comb += self.closing.eq(1)
                m.d.sync += [self.measure.eq(0), left.eq(TAIL)]
                m.next = "tail"
            with m.State("tail"), m.If(expired):
                last = self.step[-1]
                m.d.sync += [self.step.eq(self.step << 1), self.enable.eq(~last), left.eq(self.settle)]
                with m.If(last):
                    m.d.sync += self.done.eq(1)
                    m.next = "done"
                with m.Else():
                    m.next = "settle"
            with m.State("done"):
                m.d.sync += left.eq(left)
        return m
