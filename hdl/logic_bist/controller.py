"""The logic BIST, a STUMPS architecture, as one component, and as the instrument behind RUNBIST."""

from __future__ import annotations

from functools import partial

from amaranth import Cat, DomainRenamer, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from hdl.description.instrument import Connection, Drive, Field, Instrument, Register, RunBist, Selected, Tap
from hdl.description.scan_ports import array_links
from hdl.jtag.core_driver import CoreDriver
from hdl.logic_bist.layout import CAPTURE_CYCLES, BistLayout
from hdl.logic_bist.registers import Lfsr, Misr, parity

REGISTER = "LBIST"


class LogicBistController(CoreDriver):
    """Runs while `selected` and `idle`, pauses without `idle`, and starts afresh once deselected."""

    def __init__(self, layout: BistLayout) -> None:
        self.layout = layout
        members = {
            "idle": In(1),
            "done": Out(1),
            "result": Out(layout.misr_width),
            "controls": Out(1).array(len(layout.controls)),
        }
        super().__init__(layout.core, members)

    def elaborate(self, platform: object) -> Module:
        m, layout = self.new_module(), self.layout
        lfsr, misr = Lfsr(layout.lfsr_width, layout.lfsr_start), Misr(layout.misr_width)
        m.submodules.lfsr = DomainRenamer("rise")(lfsr)
        m.submodules.misr = DomainRenamer("rise")(misr)

        cycle = Signal(range(layout.shifts + CAPTURE_CYCLES))
        pattern = Signal(range(layout.patterns + 1))
        group = Signal(len(layout.clock_groups), init=1)
        capturing, running, shift, capture = Signal(), Signal(), Signal(), Signal()
        m.d.comb += [
            running.eq(self.idle & ~self.done),
            shift.eq(running & (cycle < layout.shifts)),
            capture.eq(running & (cycle == layout.shifts + 1)),
        ]
        with m.If(running):
            m.d.rise += cycle.eq(cycle + 1)
            with m.If((cycle == layout.shifts - 1) & (pattern == layout.patterns)):
                m.d.rise += self.done.eq(1)
            with m.If(cycle == layout.shifts):
                m.d.rise += capturing.eq(1)
            with m.If(cycle == layout.shifts + CAPTURE_CYCLES - 1):
                m.d.rise += [
                    cycle.eq(0),
                    capturing.eq(0),
                    pattern.eq(pattern + 1),
                    group.eq(group.rotate_left(1)),
                ]

        m.d.comb += [
            lfsr.step.eq(shift),
            # The first load pushes out whatever the flops held.
            misr.step.eq(capture | shift & (pattern != 0)),
            misr.data.eq(Mux(capturing, self._folded_outputs(), self._spread_chains())),
            self.result.eq(misr.state),
        ]

        channel = {port: parity(lfsr.state, taps) for port, taps in layout.channels.items()}
        pulses = {}
        for clock in self.core.clocks:
            turns = (group[turn] for turn, clocks in enumerate(layout.clock_groups) if clock in clocks)
            pulses[clock] = shift | capture & Cat(turns).any()
        scan_ins = [channel[chain.scan_in] for chain in self.core.chains]
        inputs = {port: channel[port] for port in self.core.inputs}
        for number, port in enumerate(layout.resets):
            inputs[port] = (lfsr.state[: layout.reset_bits] == number) ^ self.core.in_shift[port]
        self.drive_core(m, capturing, pulses, scan_ins, inputs)
        for bit, port in zip(self.controls, layout.controls, strict=True):
            m.d.comb += bit.eq(channel[port] & capturing)
        return m

    def _folded_outputs(self) -> Value:
        return Cat(parity(self.core_outputs, group) if group else 0 for group in self.layout.output_groups)

    def _spread_chains(self) -> Value:
        entering: list[list[int]] = [[] for _ in range(self.layout.misr_width)]
        for chain, taps in enumerate(self.layout.chain_taps):
            for bit in taps:
                entering[bit].append(chain)
        return Cat(parity(self.scan_out, chains) if chains else 0 for chains in entering)


def logic_bist_instrument(layout: BistLayout, signature: int) -> Instrument:
    links: dict[str, Connection] = {"tck": Tap("tck"), "idle": Tap("idle"), "selected": Selected("RUNBIST")}
    links |= array_links("controls", map(Drive, layout.controls))
    if layout.mode:
        links["active"] = Drive(layout.mode)
    fields = Field("result", layout.misr_width, "status"), Field("done", kind="status")
    return Instrument(
        "logic_bist",
        [Register(REGISTER, fields)],
        partial(LogicBistController, layout),
        links | layout.core.connections(),
        RunBist(REGISTER, layout.cycles, {"result": signature, "done": 1}),
    )
