"""cocotb tests of a chain of two chips, the first with a core and an instrument."""

import cocotb
import pytest
from cocotb.triggers import Timer

from boundary_scan import JtagDriver
from dftcore.cosim import inputs
from dftcore.errors import InputError, SimulationError


async def start(dut):
    jtag = JtagDriver(dut, inputs(), signals={"tck": dut.clock})
    dut.x.value, dut.beat.value = 0, 0
    await jtag.reset()
    return jtag


@cocotb.test()
async def each_device_is_reached_by_name(dut):
    jtag = await start(dut)
    assert [await jtag.read_idcode(name) for name in ("U1", "U2")] == [0x11111111, 0x2ABCD057]
    with pytest.raises(InputError, match="say which device"):
        await jtag.read_idcode()
    with pytest.raises(InputError, match=r"Did you mean 'y\[0\]'"):
        jtag.set_pin("U1.yy[0]", 1)
    with pytest.raises(InputError, match="cannot be turned off"):
        jtag.set_pin("U1.y[0]", None)


@cocotb.test()
async def one_device_drives_the_other(dut):
    jtag = await start(dut)
    for low, high in ((0, 1), (1, 0)):
        jtag.set_pin("U1.y[0]", low)
        jtag.set_pin("U1.y[1]", high)
        seen = await jtag.apply("EXTEST")
        assert (seen["U2.A(0)"], seen["U2.A(1)"], seen["U2.P"]) == (low, high, None)


@cocotb.test()
async def the_core_works_through_the_top_level(dut):
    await start(dut)
    for x in (0, 1):
        dut.x.value = x
        await Timer(1, "ns")
        assert (dut.y.value, dut.u1.core_debug.value) == (2 | x, 0b10)


@cocotb.test()
async def the_instrument_takes_the_core_over_and_counts_a_pin(dut):
    jtag = await start(dut)
    await jtag.write("METER", device="U1", forced=1)
    assert (dut.y.value, dut.u1.meter_busy.value) == (2, 1)
    await jtag.write("METER", device="U1", take=1)
    for level in (1, 0) * 5:
        dut.beat.value = level
        await Timer(1, "ns")
    assert await jtag.read("METER", "U1") == {"take": 1, "forced": 1, "edges": 5, "seen": 0b011}
    await jtag.instruction("BYPASS")
    assert (dut.y.value, dut.u1.meter_busy.value) == (3, 0)


@cocotb.test()
async def a_serial_register_belongs_to_the_instrument(dut):
    jtag = await start(dut)
    await jtag.instruction("DELAY", "U1")
    with pytest.raises(SimulationError, match="TDO was X or Z in 3 bits"):
        await jtag.scan_dr(0b110, device="U1")
    assert await jtag.scan_dr(0b001, device="U1") == 0b110


@cocotb.test()
async def a_chain_in_the_wrong_order_is_noticed(dut):
    await start(dut)
    jtag = JtagDriver(dut, list(inputs().values())[::-1], signals={"tck": dut.clock})
    await jtag.reset()
    with pytest.raises(SimulationError, match="does not answer as its BSDL says"):
        await jtag.instruction("BYPASS")
