"""The cocotb tests that `boundary_scan.sim.run` starts, one per run."""

from __future__ import annotations

from typing import Any

import cocotb
from cocotb.triggers import Timer

from boundary_scan.sim.bench import Bench
from boundary_scan.sim.bitbang import BitbangServer
from boundary_scan.sim.conformance import check_chip
from boundary_scan.sim.results import ServeResult
from dftcore.cosim import inputs, publish, report_progress


@cocotb.test()
async def check(dut: Any) -> None:
    publish("result", await check_chip(Bench(dut, inputs()["bsdl"]), report_progress))


@cocotb.test()
async def play(dut: Any) -> None:
    bench = Bench(dut, inputs()["bsdl"])
    bench.pull(True)
    publish("result", await bench.jtag.play(inputs()["svf"], report_progress))


@cocotb.test()
async def serve(dut: Any) -> None:
    bench = Bench(dut, inputs()["bsdl"])
    bench.pull(True)
    await bench.jtag.reset()
    server = BitbangServer(inputs()["port"])
    report_progress("listening", server.port, 0)
    half, trst = Timer(bench.jtag.period_ns / 2, "ns", round_mode="ceil"), bench.jtag.signals["trst"]
    pins, levels, cycles, unknown = (dut.tdi, dut.tms, dut.tck), None, 0, 0
    for command in server.commands(inputs()["keep_serving"]):
        if command == "R":
            level = str(dut.tdo.value).upper()
            unknown += level == "X"
            # An adapter pulls TDO up.
            server.reply(level in "1Z")
            continue
        if command.isdigit():
            changed = 7 if levels is None else levels ^ int(command)
            levels = int(command)
            cycles += (changed & levels) >> 2
            for position, pin in enumerate(pins):
                if changed >> position & 1:
                    pin.value = levels >> position & 1
        elif trst is not None:
            trst.value = int(command in "rs")
        await half
    publish("result", ServeResult(server.port, cycles, unknown))
