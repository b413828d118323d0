"""A whole read-out, put together from its layout."""

from __future__ import annotations

from functools import partial
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.clocking import add_domain
from hdl.description.instrument import Connection, Instrument, Tap, TopPort
from hdl.readout.correlator import Correlator
from hdl.readout.counter import FrequencyCounter
from hdl.readout.layout import TAIL, Correlation, Readout, line_port
from hdl.readout.sequencer import Sequencer


def readout_instrument(layout: Readout, name: str) -> Instrument:
    """The register and instruction `NAME`, and a top-level port `<name>_<line>` for each line."""
    ports: dict[str, Connection] = {"tck": Tap("tck")}
    ports |= {line: TopPort(line_port(name, line)) for line in (*layout.outputs, *layout.inputs)}
    return Instrument(name.lower(), [layout.register(name)], partial(Controller, layout), ports)


class Controller(wiring.Component):
    """Runs on TCK. While `run` is low everything is in reset, and the block is in normal operation."""

    def __init__(self, layout: Readout) -> None:
        self.layout = layout
        ports = {name: In(1) for name in ("tck", *layout.inputs)}
        ports |= {name: Out(1) for name in layout.outputs}
        ports |= {name: In(width) for name, width in layout.controls.items()}
        super().__init__(ports | {name: Out(width) for name, width in layout.results.items()})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        layout = self.layout
        add_domain(m, "sync", self.tck, reset=~self.run)
        m.submodules.sequencer = steps = Sequencer(layout.steps, layout.timer_bits, layout.on_line)
        m.d.comb += [steps.settle.eq(self.settle), steps.gate.eq(self.gate), self.done.eq(steps.done)]
        m.d.comb += [self.enable.eq(steps.enable), self.measure.eq(steps.measure)]
        if layout.on_line:
            m.d.comb += steps.hold.eq(self.hold)
        if layout.steps > 1:
            m.d.comb += self._bus("step", layout.steps).eq(steps.step)
        self._lines = {line: getattr(self, line) for line in layout.inputs}
        if layout.loopback:
            self._loop_back(m)
        if layout.counter_bits:
            self._count(m, steps)
        for index, (channel, step) in enumerate(layout.strobed):
            with m.If(steps.closing & steps.step[step]):
                m.d.sync += self.rails.word_select(index, 2).eq(self._rails(channel))
        if layout.watched:
            self._watch(m, steps)
        if layout.ticks:
            tick = self._divide(m, steps)
            if layout.square:
                m.d.sync += self.square.eq((self.square ^ tick) & ~steps.done)
            if layout.correlation:
                self._correlate(m, layout.correlation, tick, steps)
        return m

    def _loop_back(self, m: Module) -> None:
        """The counter then counts TCK, and each other line follows an output and one bit of `gate`."""
        outputs = self.layout.outputs
        for number, (line, real) in enumerate(list(self._lines.items())):
            own = getattr(self, outputs[number % len(outputs)]) ^ self.gate[number % len(self.gate)]
            if line == "pulses":
                # The falling edge lies midway between those at which the gate opens and closes.
                own = ~self.tck & self.enable
            self._lines[line] = Signal(name=f"{line}_taken")
            m.d.comb += self._lines[line].eq(Mux(self.loopback, own, real))

    def _bus(self, name: str, width: int) -> Value:
        return Cat(getattr(self, f"{name}{bit}") for bit in range(width))

    def _rails(self, channel: str) -> Value:
        return Cat(self._lines[f"{channel}_a"], self._lines[f"{channel}_b"])

    def _count(self, m: Module, steps: Sequencer) -> None:
        m.submodules.counter = counter = FrequencyCounter(self.layout.counter_bits)
        m.d.comb += [counter.pulses.eq(self._lines["pulses"]), counter.gate.eq(steps.measure)]
        m.d.comb += counter.closing.eq(steps.closing)
        m.d.comb += [self.count.eq(counter.count), self.overflow.eq(counter.overflow)]

    def _watch(self, m: Module, steps: Sequencer) -> None:
        equal = {}
        for channel in dict.fromkeys(channel for channel, _ in self.layout.watched):
            stages = Signal(TAIL, name=f"{channel}_equal")
            m.d.sync += stages.eq(Cat(steps.measure & ~self._rails(channel).xor(), stages))
            equal[channel] = stages[-1]
        for index, (channel, step) in enumerate(self.layout.watched):
            with m.If(equal[channel] & steps.step[step]):
                m.d.sync += self.alarms[index].eq(1)

    def _divide(self, m: Module, steps: Sequencer) -> Value:
        """High before edges `tick`, 2 `tick` and so on."""
        elapsed = Signal.like(self.tick)
        due = steps.step.any() & (elapsed >= self.tick)
        with m.If(due):
            m.d.sync += elapsed.eq(1)
        with m.Elif(~steps.done):
            m.d.sync += elapsed.eq(elapsed + 1)
        return due

    def _correlate(self, m: Module, layout: Correlation, tick: Value, steps: Sequencer) -> None:
        m.submodules.correlator = correlator = Correlator(layout)
        m.d.comb += [correlator.tick.eq(tick), correlator.gate.eq(steps.measure)]
        m.d.comb += correlator.adc.eq(Cat(self._lines[f"adc{bit}"] for bit in range(layout.adc_bits)))
        m.d.comb += self._bus("dac", layout.dac_bits).eq(correlator.dac)
        m.d.comb += [getattr(self, name).eq(getattr(correlator, name)) for name in layout.fields]
