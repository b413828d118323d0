"""Plays the example board's test on the Verilog of its two chips, once for each fault of the wiring."""

import cocotb

from boundary_scan import JtagDriver, svf
from boundary_scan.protocol.steps import JtagScan
from dftcore.cosim import inputs, publish


@cocotb.test()
async def record(dut):
    jtag, recorded = JtagDriver(dut, inputs()["chain"]), []
    for fault in range(4):
        dut.fault.value = fault
        responses = {}
        for step in svf.load(inputs()["svf"]):
            response = await jtag.step(step)
            if isinstance(step, JtagScan):
                assert fault or not response.unknown & step.mask
                responses[step.line] = response.value
        recorded.append(responses)
    publish("responses", recorded)
