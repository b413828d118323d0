"""The commands and snippets in the docs run as they are written."""

import shutil

import pytest
from amaranth.sim import Simulator

from tests.boundary_scan.helpers import openocd, serving
from tests.guides import blocks, run_commands


@pytest.fixture
def inside(examples, tmp_path, monkeypatch):
    return lambda folder: monkeypatch.chdir(shutil.copytree(examples / folder, tmp_path / "a folder"))


def test_the_guide_to_generate(cli, examples, inside):
    inside("jtag")
    assert blocks("generate.md", "toml")[0] in (examples / "jtag" / "chip.toml").read_text()
    assert blocks("generate.md", "python")[0] in (examples / "jtag" / "test_ticker.py").read_text()
    assert run_commands(cli, "generate.md").count("The hardware matches its BSDL") == 2
    found = cli("generate", "chip.toml", "--out", "again", "--json").json
    assert (found["ir_length"], found["idcode"], found["renamed"]["gpio[0]"]) == (4, "0x1df71001", "gpio_0")
    with serving("chip.toml") as port:
        assert "with 0 errors" in openocd(port, [4], f"svf -quiet {{{found['svf']}}}").stdout


def test_the_guide_to_board_test(cli, examples, inside):
    inside("board/digital")
    assert blocks("board.md", "toml")[0] in (examples / "board" / "digital" / "board.toml").read_text()
    assert blocks("board.md", "text")[0] in run_commands(cli, "board.md")
    names = {}
    exec(blocks("board.md", "python")[0], names)
    assert names["untested"] == ["CLK", "MISO", "LED"]


def test_the_blocks_work_in_an_amaranth_design():
    names = {}
    exec(blocks("boundary-scan.md", "python")[0], names)
    assert names["verilog"].startswith("module leds(")
    design, lit = names["Leds"](), []

    async def bench(context):
        for tms, tdi in zip(
            "01100" + "01" + "1100" + "0001" + "10", "00000" + "01" + "0000" + "1011" + "00", strict=True
        ):
            context.set(design.tms, int(tms))
            context.set(design.tdi, int(tdi))
            context.set(design.tck, 1)
            context.set(design.tck, 0)
        lit.append(context.get(design.leds))

    simulator = Simulator(design)
    simulator.add_testbench(bench)
    simulator.run()
    assert lit == [0b1101]
