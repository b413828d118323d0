"""A small tracking converter, as a Verilog top level and as one SPICE netlist."""

import tomllib

from dftbench import init
from dftbench.chip.loading import load_chip

MODELS = """* level 1 models
.lib slow
.model n nmos level=1 vto=0.6 kp=80u lambda=0.05
.model p pmos level=1 vto=-0.6 kp=30u lambda=0.05
.endl
.lib tt
.model n nmos level=1 vto=0.5 kp=100u lambda=0.05
.model p pmos level=1 vto=-0.5 kp=40u lambda=0.05
.endl
"""

# No name says what a port is for, and the most significant bit is d<0>.
LADDER = """.subckt ladder d<0> d<1> tap foot
r1 d<0> tap 20k
r2 tap low 10k
r3 d<1> low 20k
r4 low foot 20k
.ends
.end
"""

DETECTOR = """.subckt detector a b top bottom
m1 b a bottom bottom n w=4u l=1u
r1 top b 50k
.ends
"""

COUNTER = """module counter (input clk, input clear, input below, output reg [1:0] code, output reg seen);
  always @(posedge clk)
    if (clear) {code, seen} <= 0;
    else {code, seen} <= {code + 2'd1, below};
endmodule
"""

TOP = """module tracker (input VDD, input VSS, input clk, input clear, input spare,
                output seen, output [1:0] id, inout level);
  wire [1:0] code;
  wire below;
  counter count (.clk(clk), .clear(clear), .below(below), .code(code), .seen(seen));
  ladder dac (.d({code[0], code[1]}), .tap(level),
              .foot(VSS));
  detector det (.a(level), .b(below), .top(VDD), .bottom(VSS));
  assign id = 2'b10;
endmodule
"""

LIBERTY = """library (small) {
  nom_voltage : 1.8;
  cell (INV) { area : 3; pin (A) { direction : input; } pin (Y) { direction : output; function : "!A"; } }
  cell (NAND2) { area : 4; pin (A) { direction : input; } pin (B) { direction : input; }
    pin (Y) { direction : output; function : "!(A & B)"; } }
  cell (DFFR) { area : 20; ff (IQ, IQN) { clocked_on : "CK"; next_state : "D"; clear : "!RN"; }
    pin (CK) { direction : input; clock : true; } pin (D) { direction : input; }
    pin (RN) { direction : input; } pin (Q) { direction : output; function : "IQ"; } }
}
"""

CELLS = """.subckt INV Y A VDD VSS
m1 Y A VSS VSS n w=1u l=1u
m2 Y A VDD VDD p w=2u l=1u
.ends
.subckt DFFR VDD VSS Q RN D CK
.ends
.subckt tap VDD VSS
.ends
"""

# A Johnson counter, and a flip-flop that captures the detector.
CONTROL = """.subckt control vdd vss CLK RSTN below Q<1> Q<0> seen
X1 vdd vss Q<0> RSTN back CLK dffr
X2 vdd vss Q<1> RSTN Q<0> CLK dffr
X3 back Q<1> vdd vss inv
X4 vdd vss seen RSTN below CLK dffr
Xtap vdd vss tap
.ends
"""

CHIP = """.subckt tracker vdd vss clk rstn seen level
xc vdd vss clk rstn below c[1] c[0] seen control
xd c[1] c[0] level vss ladder
xe level below vdd vss detector
.ends
"""

DEFINITIONS = "* tracker\n.lib models.lib tt\n" + CELLS + CONTROL + LADDER.replace(".end\n", "") + DETECTOR

BENCH = """.param high=1.8
vdd vdd 0 {high}
vclk clk 0 pulse(0 {high} 50n 1n 1n 49n 100n)
vrst rstn 0 pwl(0 0 20n 0 21n {high})
x1 vdd 0 clk rstn seen level tracker
.tran 1n 600n
.end
"""


def write_files(folder, **changed):
    """By the stems of their names."""
    files = {
        "top.v": TOP,
        "counter.v": COUNTER,
        "ladder.cir": LADDER,
        "detector.cir": DETECTOR,
        "models.lib": MODELS,
        "cells.lib": LIBERTY,
        "netlist.cir": DEFINITIONS + CHIP + BENCH,
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(changed.get(name.partition(".")[0], text))
    return folder


def verilog_arguments(own):
    analog = [own / "ladder.cir", own / "detector.cir"]
    return {
        "netlist": own / "top.v",
        "core": [own / "counter.v"],
        "analog": analog,
        "spice_models": [own / "models.lib"],
    }


def spice_arguments(own):
    return {"netlist": own / "netlist.cir", "liberty": [own / "cells.lib"]}


def drafted(folder, **arguments):
    """The tables of a draft that loads."""
    init(folder, **arguments)
    load_chip(folder / "chip.toml")
    return tomllib.loads((folder / "chip.toml").read_text())


def pins(chip):
    return {pin["name"]: {key: pin[key] for key in pin if key != "name"} for pin in chip["pin"]}


def connections(chip):
    return [(each["from"], each["to"]) for each in chip["connect"]]
