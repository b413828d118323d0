"""Small connected chips: a counter that drives a ladder and captures a detector, and a SAR converter."""

import csv

import numpy as np

COUNTER = """
module counter (input clk, input rst_n, input low, output reg [1:0] code, output reg seen);
  always @(posedge clk or negedge rst_n)
    if (!rst_n) {seen, code} <= 0;
    else {seen, code} <= {low, code + 2'd1};
endmodule
"""

LADDER = """* a two-bit ladder, whose bench has a source for each bit
.subckt ladder b1 b0 out vdd vss
r0 b0 n0 20k
r1 b1 out 20k
r2 n0 out 10k
r3 n0 vss 20k
.ends
vdd vdd 0 1.8
v1 b1 0 0
v0 b0 0 0
x1 b1 b0 out vdd 0 ladder
.end
"""

DETECTOR_CIRCUIT = """
.model n nmos level=1 vto=0.6 kp=100u lambda=0.05
.subckt detector in out vdd vss
m1 out in tail vss n w=20u l=1u
rs tail vss 500
ra vdd top 20k
rb top out 20k
rc out vss 400k
rd vdd out 400k
.ends
"""
DETECTOR = f"""* an inverting detector{DETECTOR_CIRCUIT}vdd vdd 0 1.8
vin in 0 0
x1 in out vdd 0 detector
.end
"""

CORE = 'name = "chip"\n[core]\nsources = "counter.v"\n'

DAC = """
[[pin]]
name = "aout"
node = "dac.out"

[[connect]]
from = "core.code"
to = "dac.b[1:0]"

[[analog]]
name = "dac"
deck = "ladder.cir"
scope = "x1"
ports = { supply = "vdd", ground = "vss", output = "out" }

[[analog.test]]
name = "one"
analysis = "op"
sources = { v1 = 0, v0 = 1.8 }
measure = [{ name = "one", spice = "v(out)", tolerance = 0.05 }]

[[analog.test]]
name = "two"
analysis = "op"
core = { code = 2 }
measure = [{ name = "two", spice = "v(out)", tolerance = 0.05 }]
"""

DETECTOR_BLOCK = """
[[connect]]
from = "dac.out"
to = "det.in"

[[connect]]
from = "det.out"
to = "core.low"

[[analog]]
name = "det"
deck = "detector.cir"
scope = "x1"
ports = { supply = "vdd", ground = "vss", input = "in", output = "out" }

[[analog.test]]
name = "bottom"
analysis = "op"
core = { code = 0 }
measure = [{ name = "bottom", spice = "v(out)", min = 1.2 }]

[[analog.test]]
name = "top"
analysis = "op"
core = { code = 3 }
measure = [{ name = "top", spice = "v(out)", max = 0.5 }]
"""

SAR = """
module sar (input clk, input rst, input above, output reg [1:0] trial, output done, output [1:0] word);
  reg [1:0] tried;
  assign {done, word} = {tried == 0, trial};
  always @(posedge clk)
    if (rst) {trial, tried} <= 4'b1010;
    else if (!done) {trial, tried} <= {(above ? trial : trial & ~tried) | tried >> 1, tried >> 1};
endmodule
"""

SAR_ANALOG = """* the ladder and an ideal comparator
.subckt front b1 b0 in above vdd vss
r0 b0 n0 20k
r1 b1 out 20k
r2 n0 out 10k
r3 n0 vss 20k
bcomp above vss v = v(vdd) * (1 + tanh(1000 * (v(in) - v(out)))) / 2
.ends
vdd vdd 0 2
vin in 0 0
x1 b1 b0 in above vdd 0 front
.end
"""

SAR_CHIP = """
name = "chip"
core = { sources = "sar.v", output_resistance = 1 }
pin = [{ name = "vin", node = "front.in" }]
connect = [{ from = "core.trial", to = "front.b[1:0]" }, { from = "front.above", to = "core.above" }]

[[analog]]
name = "front"
deck = "front.cir"
scope = "x1"
ports = { supply = "vdd", ground = "vss", input = "in" }
"""

FILES = {
    "counter.v": COUNTER,
    "ladder.cir": LADDER,
    "detector.cir": DETECTOR,
    "sar.v": SAR,
    "front.cir": SAR_ANALOG,
}


def write_chip(folder, text, changed=None):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in {**FILES, **(changed or {}), "chip.toml": text}.items():
        (folder / name).write_text(content)
    return folder / "chip.toml"


def ladder_volts(code, high, drive=0.0, load=np.inf, r0=20e3, r1=20e3, r2=10e3, r3=20e3):
    """By nodal analysis."""
    g0, g1, g2 = 1 / (r0 + drive), 1 / (r1 + drive), 1 / r2
    matrix = [[g0 + g2 + 1 / r3, -g2], [-g2, g1 + g2 + 1 / load]]
    return float(np.linalg.solve(matrix, [high * (code & 1) * g0, high * (code >> 1) * g1])[1])


def block(variant, name):
    return next(each for each in variant["analog"] if each["name"] == name)


def measures(variant, name):
    return {each["name"]: each for each in block(variant, name)["measures"]}


def verdicts(folder, name):
    """From a variant's table of a block's defects."""
    with (folder / f"{name}_defects.csv").open() as file:
        return {row["id"]: row for row in csv.DictReader(file)}
