"""Counts the rising edges on a chip's TCK pin."""

import cocotb
from cocotb.triggers import RisingEdge

from bist.analog.cosim.jtag import run_self_test
from boundary_scan.analog.routing import ON_AB2, TO_CORE, Routing
from boundary_scan.testbench.driver import JtagDriver
from dftcore.cosim import inputs, publish


@cocotb.test()
async def edges(dut):
    test, jtag, seen = inputs()["test"], JtagDriver(dut, inputs()["bsdl"]), []

    async def watch():
        while True:
            await RisingEdge(dut.tck)
            seen.append(1)

    for line in test.lines():
        if not line.to_analog:
            dut[line.name].value = 0
    await jtag.reset()
    cocotb.start_soon(watch())
    await run_self_test(jtag, test)
    publish("self-test", len(seen))
    seen.clear()
    await jtag.reset(hard=False)
    await Routing({"level": TO_CORE + ON_AB2}, instruction="PROBE").load(jtag)
    publish("routing", len(seen))
