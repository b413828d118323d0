"""The proof runs the files on disk: each kind is damaged in turn, and the proof must fail and name it."""

import re

import pytest

from boundary_scan.scan_access import ScanThroughTap
from dftbench import evaluate
from dftbench.evaluation import run
from dftbench.evaluation.proof.run import prove
from dftcore.analog.simulation.simulator import Simulator
from dftcore.progress import silent
from tests.dftbench.helpers import WITH_CORE, variant, write_chip

CORE = """
module core (input clk, input rst, input high, output reg [1:0] code, output reg seen);
  always @(posedge clk) {seen, code} <= rst ? 3'd0 : {high, code + 2'd1};
endmodule
"""
LADDER = """* a two-bit ladder, and a buffer that says whether its output is high
.subckt ladder b0 b1 out high vdd vss
r0 b0 n0 20k
r1 b1 out 20k
r2 n0 out 10k
r3 n0 vss 20k
bhigh high vss v = 0.9 + 0.9 * tanh(50 * (v(out) - 0.7))
.ends
vdd vdd 0 1.8
v0 b0 0 0
v1 b1 0 1.8
x1 b0 b1 out high vdd 0 ladder
.end
"""
CONNECTED = """
name = "chip"
core = { sources = "core.v" }
pin = [{ name = "aout", node = "dac.out" }]
connect = [{ from = "core.code", to = ["dac.b1", "dac.b0"] }, { from = "dac.high", to = "core.high" }]

[[analog]]
name = "dac"
deck = "dac.cir"
scope = "x1"
ports = { supply = "vdd", ground = "vss", output = "out" }
defects = { only = ["x1.r3*"] }

[[analog.test]]
name = "two"
analysis = "op"
sources = { v0 = 0, v1 = 1.8 }
measure = [
  { name = "level", spice = "v(out)", min = 0.8, max = 1 },
  { name = "is_high", spice = "v(high)", min = 1.5 },
]
"""
SEQUENCE = """
[[sequence]]
name = "count"
clock = "clk"
period = "1u"
steps = [{ set = { rst = 1 }, cycles = 2 }, { set = { rst = 0 }, cycles = 2, read = { volts = "aout" } }]
measure = [{ name = "volts", min = 0.3, max = 1 }]
"""
DIVIDER = """* a divider
.subckt divider in out vdd vss
r1 in out 1k
r2 out vss 1k
c1 out vss 1n
rs vdd vss 1meg
.ends
vdd vdd 0 3
vin in 0 1.5
x1 in out vdd 0 divider
.end
"""
SELF_TESTED = """
[[analog]]
name = "div"
deck = "divider.cir"
scope = "x1"
ports = { input = "in", output = "out", supply = "vdd", ground = "vss" }
defects = { only = ["x1.r2*"] }
bist.translation.monte_carlo = { samples = 8, yield_samples = 5 }
test = [{ name = "dc", analysis = "op", measure = [{ name = "level", spice = "v(out)", tolerance = 0.1 }] }]
"""
CHIPS = {
    "pins": CONNECTED + variant("v", "chains = 1"),
    "tap": CONNECTED + variant("v", "chains = 1", 'scan_access = "tap"', "abms = true"),
    "sequence": CONNECTED + SEQUENCE + variant("v"),
    "bist": 'name = "chip"\n'
    + WITH_CORE
    + SELF_TESTED
    + variant("v", "chains = 1", "logic_bist = { patterns = 16 }", 'bist = { div = "translation" }'),
}


def write(folder, name):
    chip = write_chip(folder, CHIPS[name])
    (folder / "dac.cir").write_text(LADDER)
    (folder / "divider.cir").write_text(DIVIDER)
    if name != "bist":
        (folder / "core.v").write_text(CORE)
    return chip


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    """Gives a chip's folder, and a function that proves what is in it."""
    chips = {}

    def deliver(name):
        if name not in chips:
            folder, given = tmp_path_factory.mktemp(name), []
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(run, "prove", lambda *arguments: given.extend(arguments[:3]))
                evaluate(write(folder, name), folder / "out", suggest=False, workers=1)
            chips[name] = folder / "out" / "v", lambda: prove(*given, simulator, silent)
        return chips[name]

    with Simulator(1) as simulator:
        yield deliver


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def failure(delivered, chip, name, pattern, replacement):
    """The step that fails once the file is damaged."""
    folder, proof = delivered(chip)
    whole = (folder / name).read_text()
    damaged = re.sub(pattern, replacement, whole)
    assert damaged != whole
    (folder / name).write_text(damaged)
    try:
        good = proof()[0]
    finally:
        (folder / name).write_text(whole)
    assert not good.as_expected
    [step] = [step for step in good.steps if step.passed is False]
    assert name in step.detail and str(folder) not in step.detail
    return step


@pytest.mark.parametrize("chip", ["pins", slow("tap"), slow("sequence"), slow("bist")])
def test_whole_files_pass(delivered, chip):
    trials = delivered(chip)[1]()
    assert len(trials) > 1 and all(trial.as_expected for trial in trials)


@pytest.mark.parametrize("text", ["", "nonsense\nthat ( no tool reads"], ids=["empty", "nonsense"])
@pytest.mark.parametrize(
    ("chip", "name"),
    [
        *(("pins", f"chip{end}") for end in ("_core.v", ".stil", "_held_1.stil", "_analog_tests.json")),
        *(("tap", f"chip{end}") for end in (".v", "_core.v", "_top.v", "_black_boxes.v", ".bsd", ".svf")),
        *(("tap", name) for name in ("chip_scan.svf", "chip_core.stil", "dac_bench.cir", "dac_test_bus.cir")),
        slow("sequence", "chip_sequence_1.cir"),
        slow("bist", "div_bist.cir"),
        slow("bist", "chip_runbist.svf"),
    ],
)
def test_a_file_that_cannot_be_read_fails_the_proof(delivered, chip, name, text):
    assert failure(delivered, chip, name, r"(?s).+", text).name == "reading the files"


@pytest.mark.parametrize(
    ("chip", "name", "pattern", "replacement", "step"),
    [
        ("pins", "chip_core.v", r"\.SE\(scan_en\)", ".SE(1'b0)", "scan through the pins"),
        ("pins", "chip.stil", r'(?s)("last unload".*?=X*)[LH]', r"\1X", "reading"),
        ("pins", "dac_bench.cir", "r1 b1 out 20k", "r1 b1 out 40k", "level of dac"),
        ("tap", "chip_core.v", r"\.SE\(scan_en\)", ".SE(1'b0)", "scan through the TAP"),
        ("tap", "chip_scan.svf", r"SIR 4 TDI \(8\)", "SIR 4 TDI (F)", "reading"),
        ("tap", "chip.bsd", r'(?i)(IDCODE_REGISTER\b[^"]*"[01]*?)0', r"\g<1>1", "reading"),
        (
            "tap",
            "chip.bsd",
            r"(?s)BC_1, rst, input(.*)BC_4, clk, clock",
            r"BC_4, clk, clock\1BC_1, rst, input",
            "reading",
        ),
        ("tap", "chip.svf", r"SDR .* TDO .*;\n", "", "reading"),
        ("tap", "dac_test_bus.cir", "Bsb2 pin ab2", "Bsb2 pin ab1", "reading"),
        slow("pins", "chip_core.v", r"\(SE & SI\)", "(SE & ~SI)", "scan through the pins"),
        slow("pins", "chip_top.v", r"\{(from_core_code_1), (from_core_code_0)\}", r"{\2, \1}", "level of"),
        slow("pins", "chip_analog_tests.json", r'"scan_in_0": "\d{3}"', '"scan_in_0": "000"', "level of dac"),
        slow("pins", "chip_analog_tests.json", '"expected": 1', '"expected": 0', "is_high of dac"),
        slow("pins", "chip_analog_tests.json", '"min": 0.8', '"min": 0.95', "level of dac"),
        slow("tap", "chip.v", r"\? tdo__pad_out :", "? 1'b1 :", "IDCODE"),
        slow("sequence", "chip_sequence_1.cir", "r3 n0 vss 20k", "r3 n0 vss 20k\nr4 out vss 1k", "sequence"),
        slow("bist", "div_bench.cir", "r2 out vss 1k", "r2 out vss 5k", "translation BIST"),
        slow("bist", "chip_runbist.svf", "RUNTEST IDLE \\d+", "RUNTEST IDLE 2", "logic BIST"),
    ],
)
def test_a_file_that_says_something_else_fails_the_proof(delivered, chip, name, pattern, replacement, step):
    assert failure(delivered, chip, name, pattern, replacement).name.startswith(step)


@pytest.mark.slow
def test_a_writer_that_makes_wrong_patterns_fails_the_proof(tmp_path, monkeypatch):
    """The file then agrees with what it is compared to, so only running it can tell."""
    vectors = ScanThroughTap._vectors
    monkeypatch.setattr(ScanThroughTap, "_vectors", lambda *both: (0 * vectors(*both)[0], vectors(*both)[1]))
    report = evaluate(write(tmp_path, "tap"), tmp_path / "out", suggest=False, workers=1)
    step = report["variants"][0]["proof"]["trials"][0]["steps"][-1]
    assert not report["passed"] and step["passed"] is False and "chip_scan.svf" in step["detail"]


def test_a_stored_proof_holds_only_for_the_same_files(tmp_path, monkeypatch):
    chip, add_core = write_chip(tmp_path, WITH_CORE + variant("v", "chains = 1")), run.Deliverables.add_core
    monkeypatch.setattr(run, "prove", lambda *arguments: [])

    def is_proven_anew():
        return "proof" in evaluate(chip, tmp_path / "out", suggest=False, workers=1)["work"]["computed"]

    def with_another_stil(files, core):
        add_core(files, core)
        files.stil.write_text("not STIL")

    assert is_proven_anew() and not is_proven_anew()
    monkeypatch.setattr(run.Deliverables, "add_core", with_another_stil)
    assert is_proven_anew()
