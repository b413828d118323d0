import pytest

from dftcore.cosim import run_tests
from hdl.verilog.chip import chip_verilog
from tests.boundary_scan.analog import analog_bus_bench
from tests.dftcore.cosim.helpers import cocotb_tests


@pytest.fixture(scope="module")
def run(examples):
    chip = chip_verilog(analog_bus_bench.ACCESS)
    return run_tests(analog_bus_bench.__name__, top="front", verilog=chip.logic + chip.top, inputs=examples)


@pytest.mark.parametrize("name", cocotb_tests(analog_bus_bench))
def test_through_jtag(run, name):
    run.check(name)
