"""The tests of the DFT itself, against Icarus and ngspice."""

import csv
import random
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import dftbench
from boundary_scan import generate
from boundary_scan.analog.subcircuits import MODULES, ports_of, spice_library
from boundary_scan.analog.switches import Switches
from boundary_scan.protocol.device import Device
from boundary_scan.protocol.selfcheck import self_check
from dftbench.chip.design import load_design
from dftbench.console import percent
from dftbench.evaluation import run
from dftbench.evaluation.dft_faults import grading
from dftbench.evaluation.dft_faults.cycles import TesterCycles, stream
from dftbench.evaluation.dft_faults.model import chip_machine, without_races
from dftbench.evaluation.dft_faults.switch_network import BLOCK_LEVELS, PULLS, SwitchNetwork
from dftbench.evaluation.digital import assess_core
from dftbench.evaluation.proof.pin_test import prove_pin_test, replay_pin_test
from dftbench.report.reading import read_report
from dftbench.report.summary import summary
from dftcore.digital.netlist.forcing import with_fault
from dftcore.digital.reading import synthesize
from dftcore.digital.sequential.machine import sequential_machine
from dftcore.digital.sequential.simulator import SequentialSimulation, StimulusSteps
from dftcore.digital.stil.vectors import read_vectors
from dftcore.digital.verilog.writer import verilog_text
from dftcore.progress import silent
from hdl import ChipAccess, Pin
from tests.dftbench.evaluation.proof import test_files
from tests.dftbench.helpers import BLOCK, WITH_CORE, by_name, variant, write_chip
from tests.dftcore.digital.sequential import icarus

VARIANTS = variant("plain", "chains = 1") + variant("bus", "chains = 1", 'scan_access = "tap"', "abms = true")
DIGITISERS = {"at1": "at1_dig", "at2": "at2_dig", "IN_pin": "IN_pin_dig", "OUT_pin": "OUT_pin_dig"}
PROVEN = []


@pytest.fixture(scope="module")
def evaluated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dft")
    chip = write_chip(folder, WITH_CORE + BLOCK + VARIANTS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "prove_pin_test", lambda *given: PROVEN.append(given) or prove_pin_test(*given))
        report = dftbench.evaluate(chip, folder / "out", suggest=False, workers=1)
    design = load_design(chip)
    return by_name(report), folder / "out" / "bus", design, generate(design.access, folder / "again")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_whole_chip_figures_add_up(evaluated):
    variants, folder, *_ = evaluated
    plain, bus = variants["plain"], variants["bus"]
    assert plain["dft"] is None and plain["chip_digital_coverage"] == plain["digital_coverage"]
    assert plain["chip_analog_coverage"] == plain["analog_coverage"]
    statuses = [row["status"] for row in rows_of(folder / "test_logic_faults.csv")]
    logic, core = bus["dft"]["logic"], bus["digital"]["faults"]
    assert (logic["total"], logic["detected"]) == (len(statuses), statuses.count("detected"))
    assert 0.95 < logic["coverage"] < 1 and logic["left_out"] == []
    counted = core["collapsed"] - core["redundant"] + logic["total"]
    assert bus["chip_digital_coverage"] == (core["detected"] + logic["detected"]) / counted
    [switches], [block] = bus["dft"]["analog"], bus["analog"]
    assert switches["total"] == 2 * (10 + 6 + 6)
    assert {name.partition(":")[0] for name in switches["escapes"]} <= {"IN_pin_sd", "OUT_pin_sd"}
    found = block["defects"]["detected"] + switches["detected"]
    assert bus["chip_analog_coverage"] == pytest.approx(found / (block["defects"]["total"] + 44))


def test_the_terminal_shows_the_chips_coverage_beside_the_cores(evaluated):
    variants, folder, *_ = evaluated
    [row] = [
        line for line in summary(read_report(folder.parent / "report.json")).splitlines() if " bus  " in line
    ]
    core, chip = (percent(variants["bus"][key]) for key in ("digital_coverage", "chip_digital_coverage"))
    assert core != chip and re.search(f"{core} +{chip} ", row)


def test_the_dfts_own_tests_are_costed_as_delivered(evaluated):
    variants, folder, design, chip = evaluated
    seconds = {each["name"]: each["seconds"] for each in variants["bus"]["efforts"]}
    cycles = len(read_vectors(folder / f"{chip.top}_self_check.stil").rows)
    assert seconds[grading.PIN_TEST] == cycles / design.access.tck_hz
    readings = len(rows_of(folder / f"{chip.top}_switches.csv")) // 3
    assert int(seconds[grading.SWITCH_TEST] / design.chip.table.tester.measurement_time) == readings


def test_the_delivered_vectors_pass_in_icarus_and_a_changed_one_fails(evaluated, tmp_path):
    variants, folder, design, chip = evaluated
    stil, core = folder / f"{chip.top}_self_check.stil", design.simulated().core
    assert variants["bus"]["proof"]["pin_test"]["passed"] and variants["bus"]["proof"]["passed"]
    (tmp_path / "bad.stil").write_text(re.sub(r'("_all"=\w{3})H', r"\1L", stil.read_text(), count=1))
    assert replay_pin_test(read_vectors(tmp_path / "bad.stil"), chip, core, DIGITISERS).endswith(
        "tdo is 1, not L"
    )


@pytest.mark.parametrize(
    ("end", "pattern", "replacement"),
    [
        ("_self_check.stil", r"(?s).+", "not STIL"),
        ("_self_check.stil", r'("_all"=\w{3})H', r"\1X"),
        ("_switches.svf", r"SIR .*;\n", ""),
        (".v", r"assign done = done__pad_oe \? done__pad_out", "assign done = done__pad_oe ? 1'b0"),
    ],
)
def test_the_proof_reads_these_tests_from_disk(evaluated, end, pattern, replacement):
    _, folder, _, chip = evaluated
    path = folder / f"{chip.top}{end}"
    whole = path.read_text()
    path.write_text(re.sub(pattern, replacement, whole, count=1))
    try:
        step = prove_pin_test(*PROVEN[-1])
    finally:
        path.write_text(whole)
    assert step.passed is False and path.name in step.detail


def test_a_flop_whose_clock_or_reset_may_glitch_is_never_compared():
    core = """
    module core (input clk, input rst, input a, input b, output reg plain, gated, cleared, latched);
      wire both = clk & a, either = rst | b;
      always @(negedge clk or posedge rst) if (rst) plain <= 0; else plain <= a;
      always @(posedge both) gated <= b;
      always @(posedge clk or posedge either) if (either) cleared <= 0; else cleared <= a;
      always @* if (a) latched = b;
    endmodule
    """
    kept = without_races(synthesize(core), None).instances.values()
    assert [each.name for each in kept if each.cell.storage] == ["plain_reg"]


@pytest.mark.ci
@pytest.mark.parametrize(
    "text",
    [
        test_files.CONNECTED
        + variant("v", "chains = 1", 'scan_access = "tap"', "abms = true", 'test_points = "dac.n0"'),
        test_files.CHIPS["bist"],
    ],
    ids=["connected", "self-tests"],
)
def test_most_of_the_test_logic_is_caught(tmp_path, monkeypatch, text):
    # With scan through the TAP, a core's input cells show only through the core's outputs.
    least = 0.92 if "connect" in text else 0.95
    monkeypatch.setattr(run, "prove", lambda *given: [])
    chip = test_files.write(tmp_path, "tap" if "connect" in text else "bist")
    chip.write_text(text)
    [found] = dftbench.evaluate(chip, tmp_path / "out", suggest=False, workers=1)["variants"]
    assert found["proof"]["pin_test"]["passed"] and found["dft"]["logic"]["coverage"] >= least
    assert all(0 < part["detected"] < part["total"] for part in found["dft"]["analog"])


RACY = """
module racy (input clk, input other, input rst, input en, input [1:0] d, output reg [1:0] q, output reg g, z);
  reg open, half;
  wire gated = clk & open, cleared = rst | &q;
  always @* if (!clk) open = en;
  always @(posedge clk or posedge rst) if (rst) {q, half} <= 0; else {q, half} <= {q + d, ~half};
  always @(posedge gated) g <= d[0] ^ q[1];
  always @(posedge half or posedge cleared) if (cleared) z <= 0; else z <= other;
endmodule
"""


@pytest.mark.ci
def test_a_core_with_gated_and_divided_clocks_passes_and_its_chains_still_count(tmp_path):
    chip = write_chip(
        tmp_path, '[core]\nsources = "core.v"\n' + variant("v", "chains = 1", 'scan_access = "tap"')
    )
    (tmp_path / "core.v").write_text(RACY)
    [found] = dftbench.evaluate(chip, tmp_path / "out", suggest=False, workers=1)["variants"]
    assert found["proof"]["pin_test"]["passed"] and found["dft"]["logic"]["coverage"] >= 0.93


@pytest.mark.ci
def test_faults_credited_to_the_vectors_fail_them_in_icarus(evaluated, tmp_path):
    _, folder, design, chip = evaluated
    logic, top = (
        grading.mapped_test_logic(design, chip, silent),
        chip.verilog.read_text().partition("endmodule"),
    )
    rows = rows_of(folder / "test_logic_faults.csv")
    credited = [row["fault"] for row in rows if row["detected_by"] == grading.PIN_TEST]
    missed = [row["fault"] for row in rows if row["status"] == "undetected"]
    faulty, stil = replace(chip, verilog=tmp_path / "faulty.v"), folder / f"{chip.top}_self_check.stil"
    draw = random.Random(1)
    # The good chip comes first: its multiplexers are now AND and OR gates, which glitch the core's reset.
    for fault in [None, *draw.sample(credited, 8), draw.choice(missed)]:
        gates = verilog_text(with_fault(logic, fault) if fault else logic)
        faulty.verilog.write_text("".join([*top[:2], "\n", gates]))
        mismatch = replay_pin_test(read_vectors(stil), faulty, design.simulated().core, DIGITISERS)
        assert (mismatch is not None) == (fault in credited), fault


@pytest.mark.parametrize(("count", "length"), [(8, 70), pytest.param(60, 500, marks=pytest.mark.slow)])
def test_a_sample_of_the_test_logic_does_what_it_does_in_icarus(evaluated, tmp_path, count, length):
    *_, design, chip = evaluated
    logic = grading.mapped_test_logic(design, chip, silent)
    machine = sequential_machine(logic)
    cycles = TesterCycles(chip_machine(logic, None, ())).play(self_check(Device(chip.bsdl)))
    played = np.vstack([steps.drive for steps in stream(*cycles.arrays())])[: 3 * length]
    drive = np.random.default_rng(1).integers(0, 2, (length, len(machine.inputs))).repeat(3, axis=0)
    for name in ("tck", "tms", "tdi", "trst_n"):
        drive[:, machine.inputs.index(name)] = played[:, cycles.inputs[name]]
    sample = random.Random(2).sample(machine.faults.collapsed.tolist(), count)
    expected = icarus.responses(tmp_path, logic, list(map(machine.faults.name, sample)), drive, rounds=3)
    compare, run = np.ones(expected.shape[1:], bool), SequentialSimulation(machine, sample)
    assert np.array_equal(run.apply(StimulusSteps(drive, compare)), expected[0])
    detected, unknown = icarus.verdicts(expected, compare)
    assert np.array_equal(run.detected, detected) and np.array_equal(run.unknown, unknown)
    assert 0 < detected.sum() < len(sample)


def test_what_is_too_large_is_left_out_and_named(evaluated, monkeypatch):
    variants, _, design, chip = evaluated
    core = assess_core(design.chip, design.variant, 1, silent)
    monkeypatch.setattr(grading, "MOST_CORE_CELLS", 3)
    monkeypatch.setattr(grading, "MOST_WORK", 1_000_000)
    grade = grading.grade_test_logic(design, chip, core, {}, silent)
    assert "no sequence through it" in grade.left_out[0] and "only the first" in grade.left_out[-1]
    assert 0 < grade.detected < variants["bus"]["dft"]["logic"]["detected"]


def test_the_levels_of_the_switch_network_are_those_of_ngspice(tmp_path):
    access, switches = ChipAccess("chip", [Pin("a", "analog"), Pin("t", "test_point")]), Switches()
    network, draw = SwitchNetwork(access, switches), np.random.default_rng(3)
    for case in range(6):
        closed, pull, level = draw.random(len(network.controls)) < 0.3, case % 4, 3
        nets = {"vh": "vdd", "vl": "0", "vss": "0", "vg": "half", "vclamp": "half"}
        deck = [
            spice_library(switches),
            "vdd vdd 0 1",
            "vhalf half 0 0.5",
            f"vcore core 0 {BLOCK_LEVELS[level]}",
        ]
        deck += [f"v{name} {name} 0 {int(on)}" for name, on in zip(network.controls, closed, strict=True)]
        deck += [
            f"r{n} at{n} {'vdd' if up else 0} {network.pull_ohms}" for n, up in enumerate(PULLS[pull], 1)
        ]
        for owner, module, pin in (("tbic", "tbic", ""), ("a", "abm", "a"), ("t", "attached_abm", "core")):
            own = {**nets, "pin": pin} | {switch: f"{owner}_{switch}" for switch in MODULES[module]}
            deck.append(f"x{owner} {' '.join(own.get(port, port) for port in ports_of(module))} dft_{module}")
        (tmp_path / "bus.cir").write_text("\n".join([*deck, ".op", ".end", ""]))
        printed = subprocess.run(["ngspice", "-b", "bus.cir"], cwd=tmp_path, capture_output=True, text=True)
        volts = [float(re.search(rf"(?m)^\s+{pin}\s+(\S+)$", printed.stdout)[1]) for pin in ("at1", "at2")]
        assert network.levels(closed[None].astype(float))[0, :2, pull, level] == pytest.approx(
            volts, abs=2e-3
        )
