"""Deadlines, the memory cap, and children that end with their parent."""

import subprocess
import sys

import pytest

from dftcore import process, yosys
from dftcore.errors import InputError, SimulationError
from dftcore.yosys import YosysJob, run_yosys


def python(code, cpu_seconds=60):
    lines = []
    return process.run(
        "python", [sys.executable, "-S", "-c", code], lines.append, cpu_seconds=cpu_seconds
    ), lines


def test_a_child_that_spins_meets_its_deadline():
    assert python("print('started', flush=True)\nwhile True: pass", cpu_seconds=1) == (None, ["started"])


@pytest.mark.parametrize("first", ["pass", "os.close(1); os.close(2)"])
def test_a_child_that_only_waits_is_given_up(monkeypatch, first):
    monkeypatch.setattr(process, "patience_s", lambda cpu_seconds: 0.3)
    assert python(f"import os, time; {first}; time.sleep(60)")[0] is None


def test_memory_is_capped_but_address_space_is_not(monkeypatch):
    take = "import mmap; mmap.mmap(-1, 1 << 30, flags=mmap.MAP_PRIVATE, prot={})"
    assert python(take.format("mmap.PROT_WRITE"))[0] == 0
    monkeypatch.setenv("DFTBENCH_MEMORY_GIB", "0.25")
    status, lines = python(take.format("mmap.PROT_WRITE"))
    assert status == 1 and "Cannot allocate memory" in lines[-1]
    assert python(take.format(0))[0] == 0


def test_a_cap_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("DFTBENCH_MEMORY_GIB", "plenty")
    with pytest.raises(InputError, match="DFTBENCH_MEMORY_GIB cannot be 'plenty'"):
        python("pass")


def test_a_child_ends_when_its_parent_is_killed():
    child = "import time; print('started', flush=True); time.sleep(30); print('survived')"
    parent = "import sys; from dftcore.process import start; start(sys.argv[1:], cpu_seconds=60).wait()"
    command = [sys.executable, "-c", parent, sys.executable, "-c", child]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        assert running.stdout.readline() == "started\n"
        running.kill()
        assert running.stdout.read() == ""


def test_yosys_is_stopped_at_its_deadline(monkeypatch):
    monkeypatch.setattr(yosys, "CPU_LIMIT_S", 1)
    endless = "module m; integer i; initial for (i = 0; i >= 0; i = i) begin end endmodule"
    with pytest.raises(SimulationError, match="Yosys passed its deadline"):
        run_yosys(YosysJob(["read_verilog m.v"], {"m.v": endless}, []))


@pytest.mark.parametrize("piece", [1_000, 200_000])
def test_a_long_line_is_cut_at_the_same_places_however_it_arrives(piece):
    code = f"import os\nfor _ in range(200_000 // {piece}): os.write(1, b'x' * {piece})\nprint()"
    assert [len(line) for line in python(code)[1]] == [65_536] * 3 + [3_392]
