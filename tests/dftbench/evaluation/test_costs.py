"""The JTAG cycles in a test time are those that a tester gives."""

import bist
from bist.analog.selftest import tck_cycles
from boundary_scan import generate
from boundary_scan.protocol.steps import count_cycles
from dftbench.evaluation.costs import routing_steps
from dftcore.cosim import run_tests
from hdl import ChipAccess, Pin
from tests.bist.analog.helpers import written
from tests.bist.analog.test_plans import DIVIDER, PLAN


def test_the_counts_equal_the_edges_on_tck(tmp_path):
    test = bist.design(written(tmp_path, DIVIDER, PLAN))
    access = ChipAccess("chip", [Pin("level", "analog")], instruments=[test.instrument()], min_ir_length=6)
    chip = generate(access, tmp_path)
    inputs = {"test": test, "bsdl": chip.bsdl}
    run = run_tests(
        "tests.dftbench.evaluation.cycles_bench", chip.sources, top=chip.top, inputs=inputs
    ).check()
    assert run.outputs == {"self-test": tck_cycles(test, 6), "routing": count_cycles(routing_steps(access))}
    assert round(test.test_time * test.setup.clock) == run.outputs["self-test"] - 2
