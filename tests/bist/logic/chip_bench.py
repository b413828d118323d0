"""cocotb tests that drive a chip with logic BIST through its JTAG pins alone."""

import cocotb

from boundary_scan import JtagDriver
from dftcore.cosim import inputs, publish


async def start(dut, fault=None):
    dut.core_faults.value = 0 if fault is None else 1 << fault
    jtag = JtagDriver(dut, inputs()["bsdl"])
    await jtag.reset()
    return jtag


async def result(jtag):
    """The signature with the done bit above it; None if any bit is X."""
    response = await jtag.scan(jtag.chain.scan())
    return None if response.unknown else response.value


@cocotb.test()
async def signatures(dut):
    found = {}
    for number, name in [(None, None), *enumerate(inputs()["faults"])]:
        jtag = await start(dut, number)
        await jtag.apply("RUNBIST", capture=False)
        await jtag.idle(inputs()["cycles"])
        found[name] = await result(jtag)
    publish("signatures", found)


@cocotb.test()
async def interrupted(dut):
    jtag, cycles, reads = await start(dut), inputs()["cycles"], []
    await jtag.apply("RUNBIST", capture=False)
    # Each read takes the TAP out of Run-Test/Idle, at another point of a pattern.
    for wait in [*range(1, 14), cycles, 50]:
        await jtag.idle(wait)
        reads.append(await result(jtag))
    await jtag.instruction("BYPASS")
    await jtag.instruction("RUNBIST")
    reads.append(await result(jtag))
    await jtag.idle(cycles)
    publish("interrupted", [*reads, await result(jtag)])


@cocotb.test()
async def scan_patterns(dut):
    passed = {}
    for number, name in [(None, None), *enumerate(inputs()["faults"])][:4]:
        passed[name] = (await (await start(dut, number)).play(inputs()["svf"])).passed
    publish("scan_patterns", passed)
