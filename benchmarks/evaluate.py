"""Times `dftbench evaluate` on the example and on a real chip, and `--help`."""

import shutil
import tempfile
from pathlib import Path

import pythondata_cpu_picorv32
from _common import DFTBENCH, ROOT, data_folder, parser, report, timed

REAL_CHIP = """
name = "picochip"

[core]
sources = "{picorv32}/picorv32.v"
top = "picorv32"
liberty = "{data}/digital/sky130hd/sky130hd_tt.lib.gz"
models = ["{data}/digital/sky130hd/sky130_hd_primitives.v", "{data}/digital/sky130hd/sky130_hd.v"]

[jtag]
pins_from_core = true

[switches]
length = "0.15u"

[[pin]]
name = "amp_in"
node = "amp.vinp"

[[pin]]
name = "amp_ref"
node = "amp.vinm"

# The amplifier's output and the bandgap's stay on the chip.
[[analog]]
name = "amp"
deck = "{data}/analog/decks/sky130_ota/diff_pair_tb.spice"
scope = "x1"
ports = {{ noninverting = "vinp", inverting = "vinm", output = "vout", supply = "vdd", ground = "vss" }}
monte_carlo = {{ samples = 50 }}

[[analog.test]]
name = "dc"
analysis = "op"
measure = [{{ name = "supply_current", spice = "supply V2" }}, {{ name = "level", spice = "v(vout)" }}]

[[analog.test]]
name = "ac"
analysis = "ac lin 1 1k 1k"
measure = [{{ name = "gain", spice = "vdb(vout)" }}]

[analog.bist.oscillation]
monte_carlo = {{ samples = 30, yield_samples = 50 }}

[[analog]]
name = "bandgap"
deck = "{data}/analog/decks/sky130_bandgap/bgr.sp"
ports = {{ output = "vref", supply = "vdd" }}
monte_carlo = {{ samples = 50 }}

[[analog.test]]
name = "dc"
analysis = "op"
measure = [{{ name = "supply_current", spice = "supply vsup" }}, {{ name = "level", spice = "v(vref)" }}]

[[variant]]
name = "scan"
chains = 8

[[variant]]
name = "scan, 1149.4"
chains = 8
abms = true
test_points = ["amp.vout", "bandgap.vref"]

[[variant]]
name = "logic BIST, oscillation BIST"
chains = 32
logic_bist = {{ patterns = 4096 }}
bist = {{ amp = "oscillation" }}
"""
FIGURES = ("digital_coverage", "analog_coverage", "area", "extra_pins", "test_time", "yield_loss", "proof")


def evaluation(chip, out):
    first, again = (timed(*DFTBENCH, "evaluate", chip, "--out", out, "--json") for _ in range(2))
    variants = {each["name"]: {key: each[key] for key in FIGURES} for each in first.json["variants"]}
    times = {
        "wall_s": first.wall_s,
        "cpu_s": first.cpu_s,
        "peak_mb": first.peak_mb,
        "again_wall_s": again.wall_s,
    }
    return times | {"recommended": first.json["recommended"], "variants": variants}


def example(scratch):
    """Warm: the kernels are compiled and the logic is synthesized, but the output folder is new."""
    chip = ROOT / "examples" / "sensor" / "chip.toml"
    timed(*DFTBENCH, "evaluate", chip, "--out", scratch / "warm-up", "--no-proof")
    shutil.rmtree(scratch / "warm-up")
    return evaluation(chip, scratch / "example")


def real_chip(scratch):
    text = REAL_CHIP.format(data=data_folder(), picorv32=pythondata_cpu_picorv32.data_location)
    (scratch / "chip.toml").write_text(text)
    return evaluation(scratch / "chip.toml", scratch / "real")


def help_text(_):
    return {"wall_s": min(timed(*DFTBENCH, "--help").wall_s for _ in range(5))}


PARTS = {"help": help_text, "example": example, "real-chip": real_chip}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", action="append", choices=PARTS)
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        report({name: PARTS[name](Path(folder)) for name in options.only or PARTS}, options.json)
