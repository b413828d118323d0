"""Scan through the TAP: a core's chains, inputs and outputs as one data register."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

from amaranth import Cat, Module, Signal
from amaranth.lib.wiring import In, Out

from hdl.description.instrument import Instrument, Register, Selected, SerialOut, Tap
from hdl.description.scan_ports import ScanPorts
from hdl.jtag.core_driver import CoreDriver

INSTRUCTION = "SCAN"


@dataclass(frozen=True)
class ScanRegister:
    """The register from TDO up: outputs, capture, clocks, inputs, the chains, last first."""

    ports: ScanPorts

    @property
    def outputs(self) -> range:
        return range(len(self.ports.outputs))

    @property
    def capture(self) -> int:
        """Without a 1 here, the core stays in shift mode and keeps its bits."""
        return self.outputs.stop

    @property
    def clocks(self) -> range:
        """A 1 here pulses that clock in capture."""
        return range(self.capture + 1, self.capture + 1 + len(self.ports.clocks))

    @property
    def inputs(self) -> range:
        return range(self.clocks.stop, self.clocks.stop + len(self.ports.inputs))

    @cached_property
    def _starts(self) -> list[int]:
        starts = [self.inputs.stop]
        for chain in reversed(self.ports.chains):
            # The flop ahead of a chain is a stage, unless the first cell copies it in the same cycle.
            starts.append(starts[-1] + chain.length + (not chain.trailing))
        return starts

    def chain(self, number: int) -> range:
        """The bits of a chain's cells, from scan-in to scan-out."""
        start = self._starts[len(self.ports.chains) - 1 - number]
        return range(start, start + self.ports.chains[number].length)[::-1]

    @property
    def length(self) -> int:
        return self._starts[-1]


class ScanAccess(CoreDriver):
    """Shift-DR shifts. In the two cycles after Update-DR the inputs are applied, then the outputs are
    sampled and the chosen clocks pulse once; the next scan brings the response out."""

    def __init__(self, ports: ScanPorts) -> None:
        super().__init__(ports, {"tdi": In(1), "shift": In(1), "update": In(1), "tdo": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, core, layout = self.new_module(), self.core, ScanRegister(self.core)
        heads, cells = Signal(len(core.chains)), Signal(layout.inputs.stop)
        start, strobe, capturing = self.update & cells[layout.capture], Signal(), Signal()
        m.d.rise += [strobe.eq(start), capturing.eq(start | strobe)]

        with m.If(self.shift & self.selected):
            m.d.data += heads.eq(Cat(self.tdi, self.scan_out[:-1]))
            m.d.data += cells.eq(Cat(cells[1:], self.scan_out[-1]))
        if core.outputs:
            with m.If(strobe):
                m.d.data += cells[: len(core.outputs)].eq(Cat(self.core_outputs))
        m.d.comb += self.tdo.eq(cells[0])

        chosen = zip(core.clocks, layout.clocks, strict=True)
        pulses = {clock: self.shift | strobe & cells[bit] for clock, bit in chosen}
        inputs = {port: cells[bit] for port, bit in zip(core.inputs, layout.inputs, strict=True)}
        self.drive_core(m, capturing, pulses, list(heads), inputs)
        return m


def scan_access_instrument(ports: ScanPorts) -> Instrument:
    links = {signal: Tap(signal) for signal in ("tck", "tdi", "shift", "update")}
    return Instrument(
        "scan_access",
        [Register(INSTRUCTION, serial_length=ScanRegister(ports).length, mode="isolate")],
        partial(ScanAccess, ports),
        {**links, "selected": Selected(INSTRUCTION), "tdo": SerialOut(INSTRUCTION), **ports.connections()},
    )
