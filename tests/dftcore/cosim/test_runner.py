import os
import shutil
import tempfile
from pathlib import Path

import pytest

from dftcore.cosim import run_tests
from dftcore.errors import InputError, SimulationError

BENCH = "tests.dftcore.cosim.runner_bench"
ADDER = "module adder #(parameter P = 0) (input [7:0] a, output [7:0] y); assign y = a + P + `K; endmodule"


def run_adder(module=BENCH, **options):
    return run_tests(module, top="adder", verilog=ADDER, defines={"K": 0}, **options)


def test_inputs_outputs_and_verdicts_from_a_folder_with_spaces(tmp_path, monkeypatch):
    folder = tmp_path / "my designs"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    (folder / "the adder.v").write_text(ADDER)
    bench = shutil.copy(Path(__file__).with_name("runner_bench.py"), folder)
    stages = []
    run = run_tests(
        bench,
        [folder / "the adder.v"],
        top="adder",
        inputs={"a": 1},
        defines={"K": 20},
        parameters={"P": 100},
        vcd=folder / "all waves.vcd",
        progress=lambda *stage: stages.append(stage),
    )
    assert run.outputs == {"sum": 121}
    assert stages == [("adding", 1, 2)]
    assert [test.status for test in run.tests.values()] == ["passed", "failed", "failed", "skipped"]
    assert run.tests["adds"].sim_time == pytest.approx(5e-9)
    assert not run.passed
    assert "b1111001 " in (folder / "all waves.vcd").read_text()
    run.check("adds")
    with pytest.raises(SimulationError, match="fails failed: assert 121 == 200"):
        run.check()
    with pytest.raises(InputError, match=r"chip\.toml:3: no such pin"):
        run.check("refuses")


def test_bad_verilog_names_its_line(tmp_path):
    (tmp_path / "bad.v").write_text("module bad;\nwire w\nendmodule\n")
    with pytest.raises(InputError, match=r"bad\.v:3: .*syntax error"):
        run_tests(BENCH, [tmp_path / "bad.v"], top="bad")


def test_a_module_that_cannot_be_imported_is_an_error():
    with pytest.raises(SimulationError, match="No module named 'absent'"):
        run_adder("absent")


def test_a_run_of_no_tests_does_not_pass():
    with pytest.raises(InputError, match="no cocotb test"):
        run_adder(tests=["add"])


def test_an_endless_test_is_stopped():
    with pytest.raises(SimulationError, match="within 1 s"):
        run_adder(tests=["spins"], timeout=1)


def test_an_interrupt_leaves_no_simulator_behind():
    pids = []

    def interrupt(stage, pid, total):
        pids.append(pid)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_adder(tests=["spins"], progress=interrupt)
    with pytest.raises(ProcessLookupError):
        os.kill(pids[0], 0)
