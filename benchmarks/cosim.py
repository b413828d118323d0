"""The bridge between cocotb and ngspice: its accuracy, cost and memory; and the example analog board."""

import math
import re
import resource
import tempfile
import time
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import cocotb
from _common import DFTBENCH, ROOT, data_folder, parser, report, timed
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, Timer

from dftcore.analog import Deck
from dftcore.cosim import Bridge, inputs, publish, run_tests

RC_PERIOD_NS = 2 * (50 + 100 * math.log(2 - math.exp(-0.5)))
EDGE = 1e-9

LOOP = "module loop(input a); reg y = 0; always @(a) y <= #50 ~a; endmodule"
COUNTER = """
module counter #(parameter HALF_PERIOD = 1) (input crossing);
  reg square = 0;
  integer count = 0;
  always #HALF_PERIOD square = ~square;
  always @(posedge crossing) count = count + 1;
endmodule
"""


@dataclass
class Block:
    """The HDL drives `drive` with a square wave, and counts the rising crossings of `out`."""

    deck: Deck
    low: float
    high: float
    period: float
    threshold: float
    max_step: float
    periods: int


def sky130_stages(count, periods):
    """Inverting low-pass stages in a row, each with one two-stage opamp."""
    deck = Deck.load(data_folder() / "analog/decks/sky130_opamp_openloop/opamp_openloop.spice").definitions()
    lines = ["vdd vdd 0 1.8", "vcm vcm 0 0.8"]
    nodes = ["drive", *(f"stage{n}" for n in range(1, count)), "out"]
    for n, (before, after) in enumerate(pairwise(nodes)):
        lines += [f"i{n} bias{n} 0 100u", f"x{n} vdd bias{n} sum{n} vcm {after} 0 opamp"]
        lines += [f"ri{n} {before} sum{n} 10k", f"rf{n} {after} sum{n} 10k", f"cf{n} {after} sum{n} 3p"]
    return Block(deck.with_lines(lines), 0.6, 1.0, 1e-6, 0.8, 1e-8, periods)


def sky130_filter():
    return sky130_stages(8, 300)


def sky130_opamp():
    return sky130_stages(1, 500)


def ring_oscillator():
    deck = Deck.load(data_folder() / "analog/decks/ng_ring_oscillator/ro-meas.cir").definitions()
    bench = "vdd vdd 0 1.5\nxro drive 0 0 slow ro\nxbuffer slow out vdd 0 inv\n.ic v(xro.n1)=0\n"
    return Block(deck.with_lines(bench), 1.4, 1.5, 2e-8, 0.75, 2e-12, 6)


def example_filter():
    deck = Deck.load(ROOT / "examples/sensor/filter.cir").without("vin").rewired("xfilter", "in", "drive")
    return Block(deck, 1.2, 2.1, 1e-4, 1.65, 1e-6, 500)


BLOCKS = {block.__name__: block for block in (sky130_filter, sky130_opamp, ring_oscillator, example_filter)}


def peak_mb(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


@cocotb.test()
async def rc_loop(dut):
    dut.a.value = 0
    analog = Bridge("r1 in out 10k\nc1 out 0 10p\n", supply=1.8, vcd="loop.vcd")
    analog.drive(dut.y, "in")
    analog.sense("out", dut.a)
    async with analog:
        await ClockCycles(dut.a, 10)
        start, periods = get_sim_time("ns"), round(inputs() * 1e9 / RC_PERIOD_NS)
        await ClockCycles(dut.a, periods)
        publish("period_ns", (get_sim_time("ns") - start) / periods)
        ngspice = peak_mb(analog._engine.pid)
    publish("peak_mb", ngspice + peak_mb("self"))


@cocotb.test()
async def transistors(dut):
    fields, sensed = inputs()
    block = Block(**fields)
    analog = Bridge(block.deck, max_step=block.max_step)
    analog.drive(dut.square, "drive", low=block.low, high=block.high, rise=EDGE, resistance=0)
    if sensed:
        analog.sense("out", dut.crossing, threshold=block.threshold)
    async with analog:
        await Timer(block.periods * block.period, "sec", round_mode="round")
    publish("crossings", int(dut.count.value))


def cosimulate(test, **options):
    """The outputs, the wall time and the CPU time, from compiling the Verilog to the end."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    run = run_tests(__file__, tests=[test], **options).check()
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return run.outputs, wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def rc():
    outputs, wall, _ = cosimulate("rc_loop", top="loop", verilog=LOOP, inputs=100e-6)
    period = outputs["period_ns"]
    return {"rc_period_ns": period, "rc_error": period / RC_PERIOD_NS - 1, "rc_wall_s": wall}


def memory():
    short, long = (
        cosimulate("rc_loop", top="loop", verilog=LOOP, inputs=length)[0]["peak_mb"]
        for length in (5e-5, 5e-4)
    )
    return {"memory_mb": short, "memory_10x_mb": long, "memory_ratio": long / short}


def alone(block):
    half, end = block.period / 2, block.periods * block.period
    source = (
        f"vdrive drive 0 pulse({block.low} {block.high} {half} {EDGE} {EDGE} {half - EDGE} {block.period})"
    )
    control = f"""
.control
set num_threads=1
save v(out)
tran {block.max_step} {end} 0 {block.max_step}
let above = v(out) gt {block.threshold}
let last = length(above) - 1
let rises = above[1,last] gt above[0,last-1]
print mean(rises)*last
quit
.endc
.end
"""
    with tempfile.TemporaryDirectory() as folder:
        deck = block.deck.with_lines(source)
        Path(folder, "alone.cir").write_text(deck.render().removesuffix(".end\n") + control)
        Path(folder, ".spiceinit").write_text(
            f"set ngbehavior={deck.compatibility}\n" * bool(deck.compatibility)
        )
        run = timed("ngspice", "-b", "alone.cir", cwd=folder)
    return run, round(float(re.search(r"last = (\S+)", run.out)[1]))


def cost(name):
    block = BLOCKS[name]()
    baseline, crossings = alone(block)
    options = {"top": "counter", "verilog": COUNTER, "parameters": {"HALF_PERIOD": round(block.period * 5e8)}}
    outputs, wall, cpu = cosimulate("transistors", inputs=(vars(block), True), **options)
    _, wall_unsensed, _ = cosimulate("transistors", inputs=(vars(block), False), **options)
    return {
        "transistors": sum(device.kind == "mosfet" for device in block.deck.devices),
        "ngspice_s": baseline.wall_s,
        "cosim_s": wall,
        "ratio": wall / baseline.wall_s,
        "cpu_ratio": cpu / baseline.cpu_s,
        "ratio_without_sensing": wall_unsensed / baseline.wall_s,
        "crossings": outputs["crossings"],
        "crossings_in_ngspice": crossings,
    }


def board():
    with tempfile.TemporaryDirectory() as out:
        run = timed(
            *DFTBENCH,
            "board",
            ROOT / "examples/analog_board/board.toml",
            "--proof",
            "--json",
            "--out",
            out,
        )
    analog = run.json["analog"]
    deviations = {part["name"]: part["deviation"] for part in analog["parts"] if part["measured"]}
    return {"board": {"deviations": deviations, "readings": analog["readings"], "wall_s": run.wall_s}}


def loading():
    from boundary_scan.analog import Switches, pin_loading

    models = Deck.parse(f'.lib "{data_folder()}/analog/models/sky130/models/sky130_tt.lib.spice" tt\n')
    gates = Switches(level="cmos", nmos="sky130_fd_pr__nfet_g5v0d10v5", pmos="sky130_fd_pr__pfet_g5v0d10v5")
    found = {"switch": pin_loading(Switches(), 3.3), "sky130": pin_loading(gates, 3.3, models)}
    return {"abm_loading": {level: vars(figures) for level, figures in found.items()}}


def main():
    arguments = parser(__doc__)
    others = {"rc": rc, "memory": memory, "board": board, "loading": loading}
    parts = [*others, *BLOCKS]
    arguments.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = arguments.parse_args()
    figures = {}
    for part in options.only:
        if part in BLOCKS:
            figures.setdefault("blocks", {})[part] = cost(part)
        else:
            figures |= others[part]()
    if "sky130_filter" in options.only:
        figures["cost_ratio"] = figures["blocks"]["sky130_filter"]["ratio"]
    report(figures, options.json)


if __name__ == "__main__":
    main()
