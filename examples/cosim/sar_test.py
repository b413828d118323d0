"""A converter whose logic is Verilog and whose ladder and comparator are SPICE.

`python sar_test.py` runs the tests and writes sar.vcd.
"""

from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, RisingEdge

from dftcore.cosim import Bridge, run_tests

HERE = Path(__file__).resolve().parent
REFERENCE = 2.0
STEP = REFERENCE / 64


def converter(dut):
    dut.start.value = 1
    Clock(dut.clk, 1, "us").start()
    analog = Bridge(HERE / "sar.cir", supply=3.3)
    analog.drive(dut.code, [f"d{bit}" for bit in range(6)], high=REFERENCE, rise="2 ns", initial=0)
    analog.sense("above", dut.above, hysteresis=0.3)
    analog.record("in", "dac")
    return analog


async def convert(dut):
    for level in (1, 0):
        await FallingEdge(dut.clk)
        dut.start.value = level
    await RisingEdge(dut.done)
    await FallingEdge(dut.clk)
    return int(dut.code.value)


@cocotb.test()
async def converts(dut):
    async with converter(dut) as analog:
        for code in (5, 31, 32, 58):
            analog.set("vin", (code + 0.5) * STEP)
            assert await convert(dut) == code
            assert abs(analog.voltage("dac") - code * STEP) < 0.1 * STEP


@cocotb.test()
async def a_bad_resistor_loses_a_code(dut):
    analog = converter(dut)
    analog.deck = analog.deck.with_values({"r5": "*0.9"})
    async with analog:
        analog.set("vin", 32.5 * STEP)
        assert await convert(dut) != 32


if __name__ == "__main__":
    result = run_tests(__file__, [HERE / "sar.v"], top="sar", vcd="sar.vcd", on_log=print)
    raise SystemExit(not result.passed)
