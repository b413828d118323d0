"""Plays an exported plan as a real tester would: the SVF up to each marked line, then that analog step."""

import json

import cocotb
from cocotb.triggers import Timer

from boundary_scan import JtagDriver, svf
from boundary_scan.analog import Tester
from boundary_scan.protocol.steps import JtagScan
from dftcore.cosim import inputs, publish


@cocotb.test()
async def play(dut):
    board, folder = inputs()
    side = json.loads((folder / "analog_steps.json").read_text())
    pending = [step for step in side["steps"] if step["purpose"] == "measure"]
    jtag = JtagDriver(dut, board.chips, signals={"trst": dut.trst_n})
    await jtag.reset()
    analog = board.bridge(dut, digitisers=True)
    tester = Tester(analog)
    mismatches, readings = 0, []
    async with analog:
        for command in svf.load(folder / side["svf"]):
            while pending and isinstance(command, JtagScan) and command.line > pending[0]["line"]:
                step, points = pending.pop(0), []
                for level in step["source"]["levels"]:
                    tester.at1.force_voltage(level, step["source"]["current_limit"])
                    await Timer(step["settle"] + 1e-4, "sec", round_mode="ceil")
                    points.append((tester.at2.voltage(), tester.at1.current()))
                tester.at1.release()
                readings.append((step, (points[0][0] - points[1][0]) / (points[0][1] - points[1][1])))
            mismatches += not (await jtag.run([command])).passed
    publish("mismatches", mismatches)
    publish("ohms", {step["read"]: ohms for step, ohms in readings})
