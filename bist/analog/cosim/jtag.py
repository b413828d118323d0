"""Running a self-test through the TAP of a simulated chip, in a cocotb test."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any

from bist.analog.selftest import EDGE, SelfTest, Verdict
from bist.analog.wiring import DEFAULT_PREFIX

if TYPE_CHECKING:
    from boundary_scan.testbench.driver import JtagDriver
    from dftcore.cosim.bridge.bridge import Bridge


def bind(bridge: Bridge, dut: Any, test: SelfTest, prefix: str = DEFAULT_PREFIX) -> None:
    """Join the ports of `test.instrument(prefix)` to the nets of `test.insert(..., prefix=prefix)`."""
    low, high = test.rails
    for line in test.lines(prefix):
        port = getattr(dut, line.name)
        if line.to_analog:
            edge = EDGE / test.setup.clock
            bridge.drive(port, line.name, low=low, high=high, rise=edge, resistance=0, initial=0)
        else:
            bridge.sense(line.name, port, threshold=(low + high) / 2)


async def run_self_test(
    jtag: JtagDriver,
    test: SelfTest,
    prefix: str = DEFAULT_PREFIX,
    bridge: Bridge | None = None,
    device: str | None = None,
) -> Verdict:
    """Start the test, wait for it with TCK at the test's clock, shift its result out and judge it.

    The block is back in normal operation afterwards. A `bridge` takes the test's time step meanwhile.
    """
    register = prefix.upper()
    async with _at_test_speed(jtag, test):
        await jtag.write(register, device, **test.controls)
        longest = bridge.max_step if bridge else None
        if bridge:
            bridge.max_step = test.setup.max_step
        await jtag.idle(test.cycles)
        if bridge:
            bridge.max_step = longest
        fields = await jtag.read(register, device)
        await jtag.write(register, device, run=0)
    return test.judge(fields)


@asynccontextmanager
async def _at_test_speed(jtag: JtagDriver, test: SelfTest) -> AsyncIterator[None]:
    period, jtag.period_ns = jtag.period_ns, 1e9 / test.setup.clock
    try:
        yield
    finally:
        jtag.period_ns = period
