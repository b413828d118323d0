"""What logic BIST and scan through the TAP share: they clock a scanned core from TCK and set its inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hdl.clocking import add_domain
from hdl.description.scan_ports import ScanPorts


class CoreDriver(wiring.Component):
    """The core's clocks pulse while TCK is high, so they lag the edge on which we sample its outputs."""

    def __init__(self, ports: ScanPorts, more: Mapping[str, Any]) -> None:
        self.core = ports
        # Arrays of single bits: simulators take quadratic time on vectors whose bits change one by one.
        members = {
            "tck": In(1),
            "selected": In(1),
            "active": Out(1),
            "core_inputs": Out(1).array(len(ports.driven)),
            "core_outputs": In(1).array(len(ports.outputs)),
            "scan_out": In(1).array(len(ports.chains)),
            **more,
        }
        super().__init__(members)

    def new_module(self) -> Module:
        """With the domains `rise` and `fall`, which another instruction holds in reset, and `data`."""
        m = Module()
        add_domain(m, "rise", self.tck, ~self.selected)
        add_domain(m, "fall", self.tck, ~self.selected, edge="neg")
        add_domain(m, "data", self.tck)
        add_domain(m, "launch", self.tck, edge="neg")
        m.d.comb += self.active.eq(self.selected)
        return m

    def drive_core(
        self,
        m: Module,
        capturing: Value,
        pulses: Mapping[str, Value],
        scan_ins: Sequence[Value],
        inputs: Mapping[str, Value],
    ) -> None:
        """`pulses` asks for a pulse at the next rising edge of TCK. `capturing` must come from a flop."""
        in_shift: dict[str, Value | int] = dict(self.core.in_shift)
        for number, (chain, bit) in enumerate(zip(self.core.chains, scan_ins, strict=True)):
            in_shift[chain.scan_in] = bit
            if not chain.trailing:
                # Half a cycle of hold time, whatever the core's clock tree adds.
                in_shift[chain.scan_in] = lockup = Signal(name=f"lockup_{number}")
                m.d.launch += lockup.eq(bit)
        in_capture: dict[str, Value | int] = {**self.core.in_capture, **inputs}
        values = {**in_shift, **in_capture}
        for port in in_shift.keys() & in_capture.keys():
            values[port] = Mux(capturing, in_capture[port], in_shift[port])
        for number, (clock, off) in enumerate(self.core.clocks.items()):
            # The enable changes while TCK is low, so the gate cannot glitch.
            enable = Signal(name=f"clock_enable_{number}")
            m.d.fall += enable.eq(pulses[clock])
            values[clock] = ~(self.tck & enable) if off else self.tck & enable
        m.d.comb += [
            bit.eq(values[port]) for bit, port in zip(self.core_inputs, self.core.driven, strict=True)
        ]
