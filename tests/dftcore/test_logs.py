"""Each stage leaves a log, and the error of a tool names it."""

import pytest

from dftcore import logs
from dftcore.analog import Deck, Job, Simulator
from dftcore.cosim import run_tests
from dftcore.errors import InputError
from dftcore.logs import log_output, stage_log
from tests.dftcore.analog.helpers import analog_test


def test_a_failure_of_yosys_names_the_log(cli, tmp_path):
    (tmp_path / "core.v").write_text(
        "module m(input c, output reg q);\nalways @(posedge c) q <= ;\nendmodule"
    )
    run, log = cli("scan", tmp_path / "core.v", "--out", tmp_path), tmp_path / "logs" / "scan.log"
    assert run.status == 2 and "core.v:2: Yosys" in run.err and run.err.endswith(f"The log is {log}\n")
    assert "ERROR: syntax error" in log.read_text()


def test_the_innermost_stage_gets_the_output_of_icarus(tmp_path):
    with pytest.raises(InputError) as caught, stage_log(tmp_path, "all"), stage_log(tmp_path, "../a proof"):
        run_tests("unused", top="m", verilog="module m; wire w endmodule")
    assert caught.value.log == tmp_path / "logs" / "a-proof.log"
    assert "inline.v:1: syntax error" in caught.value.log.read_text()


def test_the_complaints_of_ngspice_are_logged(tmp_path):
    with stage_log(tmp_path, "loop"), Simulator(1) as simulator:
        simulator.run(Deck.parse("t\nv1 a 0 1\nv2 a 0 2\n"), [Job([analog_test("op", v="v(a)")])])
    assert "singular matrix" in (tmp_path / "logs" / "loop.log").read_text()


def test_refused_input_leaves_no_log(tmp_path):
    with pytest.raises(InputError, match=r"^no such pin$"), stage_log(tmp_path / "out", "reading"):
        raise InputError("no such pin")
    assert not (tmp_path / "out").exists()


def test_a_full_log_keeps_its_start_and_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "MAX_LOG_CHARACTERS", 100)
    with stage_log(tmp_path, "long"):
        for number in range(2000):
            log_output(str(number))
    lines = (tmp_path / "logs" / "long.log").read_text().splitlines()
    assert lines[:2] + lines[-2:] == ["== long", "0", "1999", "== finished"] and "1000" not in lines


def test_a_log_that_cannot_be_written_stops_nothing(tmp_path):
    (tmp_path / "logs").write_text("mine")
    with stage_log(tmp_path, "stage"):
        log_output("lost")
    assert (tmp_path / "logs").read_text() == "mine"
