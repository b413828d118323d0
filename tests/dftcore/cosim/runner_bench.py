import os

import cocotb
from cocotb.triggers import Timer

from dftcore.cosim import inputs, publish, report_progress
from dftcore.errors import InputError


@cocotb.test()
async def adds(dut):
    dut.a.value = inputs()["a"]
    await Timer(5, "ns")
    report_progress("adding", 1, 2)
    publish("sum", int(dut.y.value))


@cocotb.test()
async def fails(dut):
    assert int(dut.y.value) == 200


@cocotb.test()
async def refuses(dut):
    raise InputError("no such pin", "chip.toml", 3)


@cocotb.test(skip=True)
async def spins(dut):
    report_progress("spinning", os.getpid(), 0)
    while True:
        pass
