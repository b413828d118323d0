import json
import shutil
from dataclasses import replace

import pytest
from hypothesis import given, settings, strategies as st

from boundary_scan import bsdl
from boundary_scan.board import load_board
from boundary_scan.board.analog.design import AsBuilt
from boundary_scan.board.analog.from_board import netlist_value, virtual_board
from boundary_scan.board.analog.run import run_analog
from boundary_scan.board.analog.virtual_board import TOP
from dftcore.cosim import run_tests
from dftcore.errors import DftError

DEVICES = """
[[device]]
name = "U1"
bsdl = "front.bsd"
[[device]]
name = "U2"
bsdl = "converter.bsd"
"""
ONE_RESISTOR = f"""{DEVICES}
[[net]]
name = "VREF"
pins = ["U1.vref", "U2.vref"]
[[net]]
name = "TONE"
pins = ["U1.tone", "U2.tone_in"]
[analog]
[[analog.part]]
name = "R1"
between = ["U1.outp", "U2.bias"]
value = "22k"
"""


@pytest.fixture(scope="module")
def folder(examples, tmp_path_factory):
    return shutil.copytree(examples / "analog_board", tmp_path_factory.mktemp("analog") / "my board")


@pytest.fixture(scope="module")
def example(folder):
    return (folder / "board.toml").read_text(encoding="utf-8")


def board_file(folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


def analog(folder, text, simulate=False):
    board = load_board(board_file(folder, text))
    return run_analog(board.analog, board, folder / "out", simulate)


def statuses(result):
    return {each.part.name: each.status for each in result.parts}


def check_values(parts, actual):
    for part in parts:
        if part["measured"] is not None:
            allowed = 0.01 if part["kind"] == "resistor" else 0.02
            true = actual.get(part["name"], part["nominal"])
            assert part["measured"] == pytest.approx(true, rel=allowed, abs=0), part["name"]


def test_the_example_board_is_measured(cli, folder, example):
    # Off their listed values, so that echoing those would not pass.
    actual = {"C1": 34.2e-9, "C2": 0.965e-9, "C3": 1.07e-6, "L1": 9.3e-3}
    table = ", ".join(f"{name} = {value}" for name, value in actual.items())
    path = board_file(folder, f"{example}\n[analog.simulated]\nparts = {{ {table} }}\n")
    outcome = cli("board", path, "--simulate", "--out", folder / "out", "--json")
    result = outcome.json["analog"]
    assert outcome.status == 0
    assert [part["name"] for part in result["parts"] if part["status"] != "pass"] == ["R7"]
    assert "no pin with an ABM" in result["parts"][-1]["reason"]
    check_values(result["parts"], actual)
    assert result["net_faults"] == []
    # A reading that never settles would wait for seconds.
    assert result["test_time"] < 2
    for bus in result["buses"].values():
        assert bus["gain"] == pytest.approx(1.01, abs=1e-4)
        assert all(2e3 < ohms < 6e3 for ohms in bus["loop_resistance"])


def test_a_missing_a_shorted_and_a_wrong_part_are_named(cli, folder, example):
    text = example.replace(
        "# [analog.simulated]\n# parts = {", '[analog.simulated]\nparts = { C2 = "missing",'
    )
    outcome = cli("board", board_file(folder, text), "--simulate", "--out", folder / "out", "--json")
    parts = outcome.json["analog"]["parts"]
    assert outcome.status == 1
    assert {part["name"]: part["status"] for part in parts if part["status"] != "pass"} == {
        "R2": "missing",
        "C2": "missing",
        "C3": "shorted",
        "R5": "wrong_value",
        "R7": "not_measurable",
    }
    check_values(parts, {"R5": 47e3})


def test_opens_and_shorts_are_found_and_no_part_is_blamed(folder):
    faults = '[analog.simulated]\nopens = ["U2.vref"]\nshorts = [["TONE", "U1.outp"]]\n'
    result = analog(folder, ONE_RESISTOR + faults, simulate=True)
    assert [(fault.kind, set(fault.nets), fault.pins) for fault in result.net_faults] == [
        ("open", {"VREF"}, ("U2.vref",)),
        ("short", {"TONE", "U1.outp"}, ()),
    ]
    assert statuses(result) == {"R1": "pass"}
    assert not result.passed
    assert "short between the nets TONE and U1.outp" in result.summary()


@pytest.mark.slow
def test_the_exported_plan_can_be_played(folder):
    board = load_board(board_file(folder, ONE_RESISTOR))
    planned = run_analog(board.analog, board, folder / "plan")
    assert statuses(planned) == {"R1": "planned"}
    lines = planned.svf.read_text().split("\n")
    for step in json.loads(planned.steps.read_text())["steps"]:
        assert lines[step["line"] - 1] == f"! ANALOG STEP {step['step']}: {step['purpose']}"

    good = virtual_board(board.analog, board)
    bad = replace(good, built=AsBuilt(opens=("U2.vref",)))
    passing, failing = (
        run_tests(
            "tests.boundary_scan.board.side_file_bench",
            top=TOP,
            verilog=each.verilog(),
            inputs=(each, folder / "plan"),
        )
        .check()
        .outputs
        for each in (good, bad)
    )
    assert passing["mismatches"] == 0 < failing["mismatches"]
    # The textbook's two steps: the difference of both ends' voltages over the current.
    assert abs(passing["ohms"]["U1.outp"] - passing["ohms"]["U2.bias"]) == pytest.approx(22e3, rel=2e-3)


@pytest.mark.slow
def test_the_example_board_with_sky130_gates(folder, example, data):
    (folder / "models.lib").write_text(f'.lib "{data}/analog/models/sky130/models/sky130_tt.lib.spice" tt\n')
    gates = 'level = "cmos", nmos = "sky130_fd_pr__nfet_g5v0d10v5", pmos = "sky130_fd_pr__pfet_g5v0d10v5", '
    result = analog(
        folder, example.replace("switches = { ", f'models = "models.lib"\nswitches = {{ {gates}'), True
    )
    assert result.passed
    assert list(statuses(result).values()).count("pass") == 10
    check_values(result.to_json()["parts"], {})


@pytest.mark.parametrize("chip", ["front", "converter"])
def test_the_examples_bsdl_is_what_generate_writes(cli, folder, chip):
    fresh = bsdl.load(cli("generate", folder / f"{chip}.csv", "--out", folder / chip, "--json").json["bsdl"])
    kept = bsdl.load(folder / f"{chip}.bsd")
    assert (kept.cells, kept.opcodes, kept.extension) == (fresh.cells, fresh.opcodes, fresh.extension)


def test_parts_come_from_a_kicad_netlist(folder):
    parts = {"U1": "front", "U2": "converter", "R1": "1M 1%", "C1": "100nF/50V", "R2": "1k", "D1": "BAT54"}
    parts |= {"R3": "DNP", "R4": "10k"}
    nets = {"A": "U1.outp R1.1 R3.1", "B": "U2.bias R1.2 R3.2", "C": "U1.vref C1.1", "D": "U1.tone R2.1 D1.1"}
    nets |= {"GND": "C1.2 R2.2 D1.2 R4.2", "FAR": "R4.1"}
    numbers = {}
    for device, chip in (("U1", "front"), ("U2", "converter")):
        (pin_map,) = bsdl.load(folder / f"{chip}.bsd").pin_maps.values()
        numbers |= {f"{device}.{port}": pins[0] for port, pins in pin_map.items()}
    text = (
        "(export (components"
        + "".join(f' (comp (ref "{r}") (value "{v}"))' for r, v in parts.items())
        + ") (nets"
    )
    for name, nodes in nets.items():
        pins = [(node.split(".")[0], numbers.get(node, node.split(".")[1])) for node in nodes.split()]
        text += f' (net (name "{name}")' + "".join(f' (node (ref "{r}") (pin "{p}"))' for r, p in pins) + ")"
    (folder / "board.net").write_text(text + "))")
    result = analog(
        folder, f'netlist = "board.net"\n{DEVICES}[analog]\npart = [{{name = "C1", tolerance = "±10 %"}}]'
    )
    assert [(each.part.name, each.part.value, each.part.tolerance, each.status) for each in result.parts] == [
        ("R1", 1e6, 0.01, "planned"),
        ("C1", 1e-7, 0.1, "planned"),
        ("R2", 1e3, 0.05, "not_measurable"),
    ]
    assert "D1.1 is on the net D" in result.parts[2].reason


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("4k7", "resistor", (4700, None)),
        ("4,7k 0.1%", "resistor", (4700, 0.001)),
        ("100R", "resistor", (100, None)),
        ("2M2", "resistor", (2.2e6, None)),
        ("10 kΩ ±1%", "resistor", (1e4, 0.01)),
        ("10 µF 16V", "capacitor", (1e-5, None)),
        ("22p_0402", "capacitor", (22e-12, None)),
        ("104", "capacitor", (None, None)),
        ("R_Small", "resistor", (None, None)),
        ("4u7", "inductor", (4.7e-6, None)),
    ],
)
def test_values_as_schematics_write_them(text, kind, expected):
    assert netlist_value(text, kind) == expected


@given(st.text("0123456789.,kMuµnRF% /±", max_size=12), st.sampled_from(["resistor", "capacitor"]))
@settings(max_examples=200)
def test_no_value_text_raises(text, kind):
    value, _ = netlist_value(text, kind)
    assert value is None or value >= 0


def test_a_digital_output_that_cannot_be_released_is_the_reason(folder):
    result = analog(folder, ONE_RESISTOR.replace('"U2.bias"]', '"U1.ready"]'))
    assert "U1.ready is on the net U1.ready, and cannot be turned off" in result.parts[0].reason


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"U2.bias"', '"U2.biass"', r"case\.toml:\d+: analog\.part\[1\]\.between: .*Did you mean 'bias'"),
        ('"U2.bias"', '"VREFF"', "Did you mean 'VREF'"),
        ('"U2.bias"', '"U1.outp"', "both ends"),
        ('"R1"', '"X1"', "does not say what the part is"),
        ('"22k"', '"22 nF"', "not the value of a resistor"),
        ('value = "22k"', "", "'value' is missing"),
        ('"22k"', '"22k"\ntolerance = 5', "not a fraction"),
        ('"22k"', '"22k"\n[analog.simulated.parts]\nR2 = "missing"', "Did you mean 'R1'"),
        ('"22k"', '"22k"\n[analog.simulated.parts]\nR1 = "gone"', "not what a part can be"),
        (
            "[analog]",
            '[analog]\nswitches = {level = "cmos", nmos = "n", pmos = "p"}',
            "need transistor models",
        ),
    ],
)
def test_mistakes_name_their_key(folder, old, new, message):
    with pytest.raises(DftError, match=message):
        analog(folder, ONE_RESISTOR.replace(old, new))
