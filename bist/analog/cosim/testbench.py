"""The cocotb test behind `cosimulate`."""

from __future__ import annotations

from typing import Any

import cocotb

from bist.analog.cosim.jtag import bind, run_self_test
from bist.analog.selftest import Verdict
from boundary_scan.testbench.driver import JtagDriver
from dftcore.cosim import Bridge, inputs, publish, report_progress
from dftcore.errors import SimulationError


@cocotb.test()
async def self_test(dut: Any) -> None:
    test, defects = inputs()["test"], inputs()["defects"]
    jtag = JtagDriver(dut, inputs()["bsdl"], 1e9 / test.setup.clock)
    verdicts: list[Verdict | None] = []
    for defect in defects:
        report_progress("co-simulation", len(verdicts), len(defects))
        await jtag.reset()
        bridge = Bridge(test.insert(defect=defect))
        bind(bridge, dut, test)
        try:
            async with bridge:
                verdict = await run_self_test(jtag, test, bridge=bridge)
        except SimulationError as error:
            # Any other error is the hardware's, and fails the proof.
            if not error.cause.startswith("ngspice"):
                raise
            verdicts.append(None)
        else:
            verdicts.append(verdict)
    publish("verdicts", verdicts)
