"""The cocotb test that `run_analog` starts on a `VirtualBoard`."""

from __future__ import annotations

from typing import Any

import cocotb

from boundary_scan.analog.tester import Tester
from boundary_scan.board.analog.measuring import find_net_faults, measure_parts
from boundary_scan.board.analog.virtual_board import VirtualBoard
from boundary_scan.testbench.driver import JtagDriver
from dftcore.cosim import inputs, publish, report_progress


@cocotb.test()
async def analog_board(dut: Any) -> None:
    board: VirtualBoard = inputs()
    jtag = JtagDriver(dut, board.chips, signals={"trst": dut.trst_n})
    await jtag.reset()
    async with board.bridge(dut, digitisers=True):
        faults = await find_net_faults(jtag, board.design, report_progress)
    publish("net_faults", faults)

    # Again without the digitisers, so that ngspice need not stop at every step.
    bridge = board.bridge(dut, digitisers=False)
    tester = Tester(bridge, board.design.bus.tester)
    async with bridge:
        publish("measurements", await measure_parts(jtag, tester, board.design, faults, report_progress))
