"""The cocotb testbench that comes with a generated chip, for its designer to run and extend."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from boundary_scan.sim.harness import BENCH_MODULE
from hdl.description.access import ChipAccess

_HEAD = '''\
"""Tests of {top} through its pins. Run them with `python {name}`, and add your own.

Written by dftbench, format 1. Generating again replaces this file, so extend a copy.
"""

from pathlib import Path

import cocotb

from boundary_scan import Bench, check_chip
from dftcore.cosim import run_tests

HERE = Path(__file__).parent
BSDL = HERE.parent / "{top}.bsd"
SOURCES = {sources}
INCLUDES = {includes}
DEFINES = {defines!r}


@cocotb.test()
async def hardware_matches_bsdl(dut):
    results = await check_chip(Bench(dut, BSDL))
    assert not [(result.name, result.problems) for result in results if not result.passed]


@cocotb.test()
async def self_check_svf(dut):
    result = await Bench(dut, BSDL).jtag.play(HERE.parent / "{top}.svf")
    assert result.passed, result.describe()
'''
_IDCODE = """

@cocotb.test()
async def idcode(dut):
    jtag = Bench(dut, BSDL).jtag
    await jtag.reset()
    assert await jtag.read_idcode() == {idcode:#010x}
"""
_INPUT = """

@cocotb.test()
async def sample_an_input(dut):
    bench = Bench(dut, BSDL)
    await bench.jtag.reset()
    bench.drive({pin!r}, 1)
    assert (await bench.jtag.apply("SAMPLE"))[{pin!r}] == 1
"""
_OUTPUT = """

@cocotb.test()
async def drive_an_output(dut):
    bench = Bench(dut, BSDL)
    await bench.jtag.reset()
    bench.jtag.set_pin({pin!r}, 1)
    await bench.jtag.apply("EXTEST")
    assert bench.level({pin!r}) == "1"
"""
_MAIN = """

if __name__ == "__main__":
    result = run_tests(
        __file__,
        [HERE / source for source in SOURCES],
        top="{bench}",
        includes=[HERE / folder for folder in INCLUDES],
        defines=DEFINES,
        generation="{generation}",
        timeout=None,
        on_log=print,
    )
    raise SystemExit(0 if result.passed else 1)
"""


def testbench_text(access: ChipAccess, path: Path, sources: Sequence[Path]) -> str:
    def relative(paths: Sequence[Path]) -> list[str]:
        return [os.path.relpath(entry.resolve(), path.parent.resolve()) for entry in paths]

    core = access.core
    text = _HEAD.format(
        top=access.top,
        name=path.name,
        sources=relative(sources),
        includes=relative(core.include_dirs if core else ()),
        defines=dict(core.defines) if core else {},
    )
    if access.idcode is not None:
        text += _IDCODE.format(idcode=access.idcode)
    for template, kinds in ((_INPUT, ("input",)), (_OUTPUT, ("output", "tristate", "bidir"))):
        if pin := next((pin for pin in access.pins if pin.kind in kinds), None):
            text += template.format(pin=pin.name)
    generation = "2012" if any(source.suffix.lower() == ".sv" for source in sources) else "2005"
    return text + _MAIN.format(bench=BENCH_MODULE, generation=generation)
