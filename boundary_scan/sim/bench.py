"""The tester's side of the generated bench, for cocotb tests."""

from __future__ import annotations

from typing import Any

from cocotb.triggers import Timer

from boundary_scan.protocol.device import BsdlSource, Device
from boundary_scan.sim.harness import pin_nets
from boundary_scan.testbench.driver import JtagDriver
from dftcore.errors import InputError


class Bench:
    """`jtag` drives the TAP; `drive` and `level` work on the other pins, by name."""

    def __init__(self, dut: Any, bsdl: BsdlSource | Device) -> None:
        self.dut = dut
        self.device = bsdl if isinstance(bsdl, Device) else Device(bsdl)
        signals = {role: getattr(dut, role) for role in ("tck", "tms", "tdi", "tdo")}
        signals |= {"trst": getattr(dut, "trst_n", None), "por": getattr(dut, "por_n", None)}
        period_ns = max(100, 1e9 / (self.device.bsdl.tck_hz or 1e7))
        self.jtag = JtagDriver(dut, self.device, period_ns, signals)
        names = self.device.bsdl.extension.names
        self._nets = {names.get(port, port): net for port, net in pin_nets(self.device).items()}

    def has(self, pin: str) -> bool:
        """False for a pin that is not in the Verilog, such as an analog or a power pin."""
        return hasattr(self.dut, f"{self._nets.get(self.device.pin_name(pin))}__drive")

    def _net(self, pin: str) -> str:
        if not self.has(pin):
            raise InputError(f"the pin '{pin}' is not a digital signal pin of the simulated chip")
        return self._nets[self.device.pin_name(pin)]

    def drive(self, pin: str, level: int | None) -> None:
        """Drive 0 or 1 from outside the chip, or with None, let go."""
        getattr(self.dut, f"{self._net(pin)}__drive").value = "Z" if level is None else level

    def level(self, pin: str) -> str:
        """`0`, `1`, `Z` or `X`."""
        return str(getattr(self.dut, self._net(pin)).value).upper()

    def pull(self, on: bool) -> None:
        """Weakly pull undriven pins: up where the BSDL expects a pull-up, and else down."""
        self.dut.bench__pulls.value = int(on)

    @property
    def changes(self) -> int:
        """Grows whenever a pin that the chip can drive changes."""
        return int(self.dut.bench__changes.value)

    async def settle(self) -> None:
        await Timer(self.jtag.period_ns / 2, "ns", round_mode="ceil")
