import cocotb
from cocotbext.jtag import JTAGBus, JTAGDevice, JTAGDriver

from boundary_scan import JtagMonitor
from tests.boundary_scan.helpers import IDCODE


@cocotb.test()
async def idcode(dut):
    monitor = JtagMonitor(dut, {"tdo": dut.tdo_pin})
    driver = JTAGDriver(JTAGBus(dut))
    device = JTAGDevice("kinds", idcode=IDCODE, ir_len=4)
    device.add_jtag_reg("IDCODE", 32, 0b0001)
    driver.add_device(device)
    await driver.reset_finished()
    await driver.read_idcode()
    assert driver.ret_val == IDCODE
    assert f"{IDCODE:032b}" in [transfer.tdo for transfer in monitor.transfers]
    monitor.check()
