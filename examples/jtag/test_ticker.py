"""A test of your own for the chip in chip.toml. Run it with `python test_ticker.py FOLDER`.

FOLDER is where `dftbench generate chip.toml --out FOLDER` wrote.
"""

import sys
from pathlib import Path

import cocotb

from boundary_scan import Bench, JtagMonitor
from dftcore.cosim import inputs, run_tests


@cocotb.test()
async def the_trimmed_step_is_counted(dut):
    bench = Bench(dut, inputs()["bsdl"])
    monitor = JtagMonitor(dut)
    await bench.jtag.reset()
    await bench.jtag.write("TRIM", step=3)

    bench.drive("rst_n", 1)
    bench.drive("show", 1)
    for level in (0, 1, 0, 1):
        bench.drive("clk", level)
        await bench.settle()

    assert await bench.jtag.read("TRIM") == {"step": 3, "count": 6}
    pins = await bench.jtag.apply("SAMPLE")
    assert [pins[f"gpio[{bit}]"] for bit in (3, 2, 1, 0)] == [0, 1, 1, 0]
    monitor.check()


if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    sources = [
        folder / "ticker.v",
        Path(__file__).with_name("core.v"),
        folder / "testbench" / "ticker_bench.v",
    ]
    run_tests(__file__, sources, top="dftbench_bench", inputs={"bsdl": folder / "ticker.bsd"}).check()
    print("passed")
