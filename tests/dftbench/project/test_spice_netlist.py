"""Drafts from one SPICE netlist."""

import pytest

from dftbench import evaluate
from dftcore.digital.reading import read_netlist
from dftcore.errors import InputError
from tests.dftbench.project.helpers import (
    BENCH,
    CELLS,
    CHIP,
    CONTROL,
    DEFINITIONS,
    connections,
    drafted,
    pins,
    spice_arguments,
    write_files,
)

NETLIST = DEFINITIONS + CHIP + BENCH
CONNECTIONS = [("core.q", "tracker.c[1:0]"), ("tracker.below", "core.below")]
PINS = {
    "vdd": {"kind": "power"},
    "vss": {"kind": "power"},
    "clk": {"kind": "clock", "core": "clk"},
    "rstn": {"kind": "input", "core": "rstn"},
    "seen": {"kind": "output", "core": "seen"},
    "level": {"kind": "analog", "node": "tracker.level"},
}


@pytest.fixture
def draft(tmp_path):
    def make(netlist):
        return drafted(tmp_path / "chip", **spice_arguments(write_files(tmp_path, netlist=netlist)))

    return make


def cells_of_core(tmp_path, chip):
    netlist = read_netlist(tmp_path / "chip" / chip["core"]["sources"][0], liberty=tmp_path / "cells.lib")
    return {name: (each.cell.name, each.pins) for name, each in netlist.instances.items()}


def test_a_draft_uses_the_bench_as_it_is(draft, tmp_path):
    chip = draft(NETLIST)
    [block] = chip["analog"]
    assert (block["deck"], block["scope"], block["core_instances"]) == ("../netlist.cir", ["x1"], ["x1.xc"])
    assert pins(chip) == PINS and connections(chip) == CONNECTIONS
    cells = cells_of_core(tmp_path, chip)
    assert cells["x2"] == ("DFFR", {"Q": "q[1]", "RN": "rstn", "D": "q[0]", "CK": "clk"}) and len(cells) == 4
    [sequence] = chip["sequence"]
    assert (sequence["clock"], sequence["period"]) == ("clk", "100 ns")
    assert [step.get("set") for step in sequence["steps"]] == [None, {"rstn": 1}, *[None] * 5]


@pytest.mark.slow
def test_a_draft_evaluates_as_it_is(draft, tmp_path):
    small = CHIP.split("\n")[0] + "\nxc vdd vss clk rstn vdd a b seen control\nr1 a level 1k\n.ends\n"
    draft(DEFINITIONS + small + BENCH.replace(".tran", "rl level 0 10k\n.tran"))
    report = evaluate(tmp_path / "chip" / "chip.toml", tmp_path / "out", proof=False)
    assert report["variants"][0]["analog_coverage"] > 0 and report["variants"][1]["digital_coverage"] > 0.7


def test_without_a_bench_one_is_written(draft):
    chip = draft(DEFINITIONS + CHIP)
    assert chip["analog"][0]["deck"] == "tracker_bench.cir"
    assert pins(chip) == PINS and connections(chip) == CONNECTIONS
    assert chip["analog"][0]["ports"]["output"] == "level"
    first, second, *_ = chip["sequence"][0]["steps"]
    assert ("set" not in first, second["set"]) == (True, {"rstn": 1})


def test_an_input_that_the_bench_straps_is_a_pin_all_the_same(draft):
    chip = draft(NETLIST.replace("x1 vdd 0 clk rstn", "x1 vdd 0 clk vdd"))
    assert pins(chip) == PINS and "ties" not in chip["jtag"]


def test_parts_at_the_top_level_are_blocks_of_their_own(draft):
    parts = "".join(CHIP.splitlines(keepends=True)[1:-1]).replace("vss", "0")
    chip = draft(
        DEFINITIONS + BENCH.replace("x1 vdd 0 clk rstn seen level tracker\n", parts + "cl level 0 1f\n")
    )
    assert [block["name"] for block in chip["analog"]] == ["ladder", "detector"]
    assert set(pins(chip)) == set(PINS) - {"vss"}
    assert connections(chip) == [
        ("core.q", ["ladder.d<0>", "ladder.d<1>"]),
        ("detector.b", "core.below"),
        ("ladder.tap", "detector.a"),
    ]


def test_several_subcircuits_of_cells_become_one_core(draft, tmp_path):
    flop = ".subckt retime vdd vss ck d q\nx1 vdd vss q vdd d ck dffr\n.ends\n"
    two = CHIP.replace("c[0] seen control", "c[0] early control\nxr vdd vss clk early seen retime")
    chip = draft(DEFINITIONS + flop + two + BENCH)
    assert chip["analog"][0]["core_instances"] == ["x1.xc", "x1.xr"] and pins(chip) == PINS
    assert cells_of_core(tmp_path, chip)["x1.xr/x1"][1] == {
        "Q": "seen",
        "RN": "1'b1",
        "D": "x1.early",
        "CK": "clk",
    }


@pytest.mark.parametrize(
    ("flop", "inverter"),
    [("{ck} {d} {rn} vss vdd {q}", "{a} vss vdd {y}"), ("{q} {ck} {d} {rn} vdd vss", "{y} {a} vdd vss")],
)
def test_cells_without_a_subcircuit_follow_a_convention(draft, tmp_path, flop, inverter):
    flops = [("back", "q<0>"), ("q<0>", "q<1>"), ("below", "seen")]
    lines = [f"x{n} {flop.format(ck='clk', d=d, rn='rstn', q=q)} dffr" for n, (d, q) in enumerate(flops)]
    lines += [f"xi {inverter.format(a='q<1>', y='back')} inv", "xfill vdd vss filler", ".ends\n"]
    chip = draft(NETLIST.replace(CELLS, "").replace(CONTROL, "\n".join([CONTROL.split("\n")[0], *lines])))
    assert connections(chip) == CONNECTIONS
    assert cells_of_core(tmp_path, chip)["xi"] == ("INV", {"A": "q[1]", "Y": "back"})


@pytest.mark.parametrize(("count", "why"), [(5, "it has a combinational loop"), (1, "it is too small")])
def test_a_loop_or_a_single_gate_stays_analog(draft, tmp_path, count, why):
    nets = ["y", *(f"n{index}" for index in range(1, count)), "y" if count > 1 else "vdd"]
    gates = "".join(f"x{index} {nets[index]} {nets[index + 1]} vdd vss inv\n" for index in range(count))
    ring = f".subckt ring vdd vss y\n{gates}.ends\n"
    chip = draft(DEFINITIONS + ring + CHIP.replace(".ends", "xo vdd vss tick ring\n.ends") + BENCH)
    assert chip["analog"][0]["core_instances"] == ["x1.xc"]
    assert (
        f"CHECK: ring is made of cells, but stays analog: {why}" in (tmp_path / "chip/chip.toml").read_text()
    )


def test_a_clock_that_is_written_out_becomes_steps(draft):
    chip = draft(
        NETLIST.replace("pulse(0 {high} 50n 1n 1n 49n 100n)", "pwl(0 0 99n 0 101n 1.8 199n 1.8 201n 0)")
    )
    steps = [(step.get("set"), step["wait"]) for step in chip["sequence"][0]["steps"]]
    assert steps == [
        (None, "20.5 ns"),
        ({"rstn": 1}, "79.5 ns"),
        ({"clk": 1}, "100 ns"),
        ({"clk": 0}, "400 ns"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "at", "message"),
    [
        ("xe level below", "xe level c[0]", "xe ", "are two drivers on one net"),
        ("xe level below", "xe levle below", "xe ", "nothing drives the input tracker.levle"),
        ("rstn below c[1]", "rstn belw c[1]", "xc ", "nothing drives the input core.below"),
        ("X4 vdd vss seen", "X4 vdd vss back", "X4 ", "are two drivers on one net"),
        ("c[0] seen control", "seen control", "xc ", "xc has 7 nodes, but 'control' has 8 ports"),
    ],
)
def test_a_mistake_is_told_with_its_line(draft, old, new, at, message):
    line = next(number for number, text in enumerate(NETLIST.split("\n"), 1) if text.startswith(at))
    with pytest.raises(InputError, match=f"netlist.cir:{line}: .*{message}"):
        draft(NETLIST.replace(old, new))
