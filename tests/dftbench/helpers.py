"""Small chips whose figures can be worked out on paper."""

CORE = """
module pulse (input clk, input rst_n, input [1:0] step, input hidden, output done, output reg seen);
  reg [3:0] count;
  assign done = &count;
  always @(posedge clk or negedge rst_n)
    if (!rst_n) {count, seen} <= 0;
    else {count, seen} <= {count + step, hidden ^ count[0]};
endmodule
"""

# Two dividers behind one input. Only `out` is meant to be a pin; `tap` loads nothing else.
DIVIDERS = """* dividers
.subckt dividers in out tap vdd
R1 in out 10k
R2 out 0 10k
R3 vdd tap 10k
R4 tap 0 10k
.ends
VDD vdd 0 3
VIN in 0 dc 2 ac 1
X1 in out tap vdd dividers
.end
"""

BLOCK = """
[[pin]]
name = "IN"
node = "div.in"

[[pin]]
name = "OUT"
node = "div.out"

[[analog]]
name = "div"
deck = "dividers.cir"
scope = "X1"
ports = { supply = "vdd" }

[[analog.test]]
name = "dc"
analysis = "op"
measure = [
  { name = "v_out", spice = "v(out)", min = 0.9, max = 1.1 },
  { name = "v_tap", spice = "v(tap)", min = 1.4, max = 1.6 },
]
"""

WITH_CORE = '[core]\nsources = "core.v"\n\n[jtag]\ninternal = ["hidden"]\n'


def write_chip(folder, text):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "core.v").write_text(CORE)
    (folder / "dividers.cir").write_text(DIVIDERS)
    (folder / "chip.toml").write_text(text)
    return folder / "chip.toml"


def variant(name, *lines):
    return "\n".join(["\n[[variant]]", f'name = "{name}"', *lines, ""])


def by_name(report):
    return {each["name"]: each for each in report["variants"]}
