"""The generated hardware, as RTL and as a netlist of sky130 cells, passes the same cocotb tests."""

import re
from pathlib import Path

import pytest

from boundary_scan import SimulatedChip, generate
from dftcore.cosim import run_tests
from dftcore.digital import load_liberty, synthesize, write_verilog
from hdl.verilog.chip import chip_verilog
from tests.boundary_scan.helpers import every_kind

BENCH = Path(__file__).with_name("hardware_bench.py")
CASES = re.findall(r"@cocotb.test\(\)\nasync def (\w+)", BENCH.read_text())
ACCESS = every_kind(reset="both")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return generate(ACCESS, tmp_path_factory.mktemp("kinds"))


def run(made, sources, **options):
    bench = made.testbench.with_name("kinds_bench.v")
    return run_tests(BENCH, [*sources, bench], top="dftbench_bench", inputs={"bsdl": made.bsdl}, **options)


@pytest.fixture(scope="module")
def rtl(made):
    return run(made, made.sources)


@pytest.fixture(scope="module")
def netlist(data):
    library = load_liberty(data / "digital" / "sky130hd" / "sky130hd_tt.lib.gz")
    return synthesize(chip_verilog(ACCESS).logic, liberty=library, top="kinds_jtag")


@pytest.fixture(scope="module")
def gates(made, netlist, data, tmp_path_factory):
    """With the foundry's own models of the cells."""
    models = [data / "digital" / "sky130hd" / name for name in ("sky130_hd_primitives.v", "sky130_hd.v")]
    mapped = write_verilog(netlist, tmp_path_factory.mktemp("gates") / "gates.v")
    options = {"verilog": chip_verilog(ACCESS).top, "defines": {"FUNCTIONAL": 1, "UNIT_DELAY": ""}}
    return run(made, [*models, mapped], **options)


@pytest.mark.parametrize("case", CASES)
def test_rtl(rtl, case):
    rtl.check(case)


@pytest.mark.parametrize("case", CASES)
def test_sky130_gates(gates, case):
    gates.check(case)


def test_the_verilog_has_no_initial_value_and_nothing_but_flip_flops(made):
    code = re.sub(r"//.*", "", made.verilog.read_text())
    assert not re.search(r"\binitial\b|\breg\b[^;]*=|\(\*", code)
    assert all(re.match(r"@\((pos|neg)edge tck[,)]", event) for event in re.findall(r"always (.*)", code))
    assert max(map(len, code.splitlines())) <= 120


def test_no_latch_and_every_control_comes_straight_from_a_flip_flop(netlist):
    cells = {instance.cell.name.removeprefix("sky130_fd_sc_hd__") for instance in netlist.instances.values()}
    assert not [name for name in cells if re.match(r"s?dl[xrc]", name)]
    drivers = {
        instance.pins[pin]: instance
        for instance in netlist.instances.values()
        for pin in instance.cell.outputs
        if pin in instance.pins
    }

    def source(net):
        instance = drivers[netlist.aliases.get(net, net)]
        if len(instance.cell.inputs) == 1:
            return source(instance.pins[next(iter(instance.cell.inputs))])
        return instance.cell.name

    controls = [
        port.name for port in netlist.ports if re.search(r"_s(\d+|[dhlg]|b[12])$|^tdo|run$", port.name)
    ]
    assert len(controls) == 3 * 6 + 10 + 3
    assert all("__df" in source(name) for name in controls)


def test_the_mode_signals_come_straight_from_flip_flops(made):
    for mode in ("functional", "drive_pins", "drive_core", "extest", "highz", "reset"):
        assert re.search(rf"negedge tck.*\n.* {mode} <= ", made.verilog.read_text())


def test_a_chip_with_the_least_of_everything():
    settings = {"idcode": None, "usercode": None, "optional": (), "instruments": (), "reset": "por"}
    chip = every_kind(min_ir_length=2, opcodes={"EXTEST": 0}, **settings)
    assert (chip.ir_length, list(chip.instructions)) == (2, ["SAMPLE", "EXTEST", "PROBE", "BYPASS"])
    assert [result for result in SimulatedChip.of(chip).check() if not result.passed] == []
