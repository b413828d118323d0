"""Interruptions, dying workers and clusters must not change a campaign's result."""

import json
import os
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import pytest

from dftcore.analog import Deck, Defect, Job, Simulator, cover_plan, load_plan, run_campaign
from dftcore.analog.ngspice import pool
from tests.dftcore.analog.helpers import analog_test, voltage, write_plan

LADDER = "ladder\n.include cell.inc\nv1 n0 0 sin(0 1 1k)\n" + "".join(
    f"x{n} n{n} n{n + 1} cell\n" for n in range(8)
)
CELL = ".model d d is=1e-14\n.subckt cell a b\nr1 a b 200\nc1 b 0 10n\nd1 b 0 d\n.ends\n"
PLAN = """[[test]]
name = "swing"
analysis = "tran 0.5u 1m"
measure = [{ name = "swing", spice = "pp v(n8)", tolerance = 0.05 }]
"""


def campaign_in(folder):
    (folder / "cell.inc").write_text(CELL)
    return write_plan(folder, LADDER, PLAN)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    result, _ = cover_plan(load_plan(campaign_in(folder)), folder, workers=1)
    assert 0 < result.coverage.detected < result.coverage.total
    return result, (folder / "matrix.csv").read_text()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def saved(folder):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/results.sqlite?mode=ro", uri=True)) as db,
    ):
        return db.execute("select count(*) from outcomes").fetchone()[0]
    return 0


def children(pid):
    return [
        int(child)
        for path in Path(f"/proc/{pid}/task").glob("*/children")
        for child in path.read_text().split()
    ]


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


@contextmanager
def started(*arguments, **options):
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def coverage_command(plan):
    return "dftbench", "analog", "coverage", plan, "--out", plan.parent, "--workers", 1


def check_resumes(plan, cli, undisturbed):
    before = saved(plan.parent)
    assert not (plan.parent / "coverage.json").exists()
    found = cli(*coverage_command(plan)[1:], "--json").json
    assert found["reused"] == before > 2
    assert found["simulated"] > 0
    assert (plan.parent / "matrix.csv").read_text() == undisturbed[1]


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_campaign_resumes(tmp_path, cli, undisturbed, stop, status):
    plan = campaign_in(tmp_path)
    # A shell's background jobs inherit an ignored SIGINT.
    with started(
        *coverage_command(plan), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_until(lambda: saved(tmp_path) > 5)
        workers = children(process.pid)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert workers
    wait_until(lambda: not any(map(is_running, workers)))
    check_resumes(plan, cli, undisturbed)


def test_a_campaign_resumes_after_a_full_disk(tmp_path, cli, undisturbed):
    plan = campaign_in(tmp_path)
    with started(
        *coverage_command(plan),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000)),
    ) as process:
        message = process.communicate()[1]
    assert process.returncode == 2
    assert "results cannot be saved" in message
    check_resumes(plan, cli, undisturbed)


def test_changed_inputs_are_noticed(tmp_path, cli):
    plan = campaign_in(tmp_path)
    plan.write_text('scope = ["x0.r1"]\n' + plan.read_text())

    def run():
        found = cli(*coverage_command(plan)[1:], "--json").json
        return found["simulated"], any("has changed" in warning for warning in found["warnings"])

    assert [run(), run()] == [(4, False), (0, False)]
    for name, old, new, simulated in (
        ("cell.inc", "1e-14", "2e-14", 4),
        ("deck.cir", "sin(0 1", "sin(0 2", 4),
        ("plan.toml", "0.05", "0.04", 2),
    ):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert run() == (simulated, True)
    (tmp_path / "results.sqlite").write_text("not a database" * 100)
    assert "Delete it" in cli(*coverage_command(plan)[1:]).err


def test_workers_that_die_or_hang_change_nothing(tmp_path, monkeypatch, undisturbed):
    monkeypatch.setattr(pool, "LOOK_EVERY_S", 0.05)
    pool.stop_idle()
    hit = []

    def disturb(stage, done, total):
        if stage == "simulating defects" and done in (3, 12):
            hit.extend(pool.worker_pids())
            os.kill(hit[-1], signal.SIGKILL if done == 3 else signal.SIGSTOP)

    with Simulator(1) as simulator:
        result = run_campaign(load_plan(campaign_in(tmp_path)), simulator=simulator, progress=disturb)
    assert result.results == undisturbed[0].results
    assert len(set(hit)) == 2
    assert not any(map(is_running, hit))


def test_a_run_past_its_deadline_gives_no_value():
    deck = Deck.parse("t\nv1 a 0 sin(0 1 1meg)\nr1 a 0 1k\n")
    with Simulator(1) as simulator:
        [outcome] = simulator.run(deck, [Job([analog_test("tran 10n 50m", v="max v(a)")], timeout=0.1)])
    assert (outcome.values, outcome.error) == ({}, "test: no answer in 0.1 s of CPU time")
    assert voltage(deck, "a", Defect("d", "short", "r1", ("p", "n"), resistance=1.0)) == 0


def test_a_cluster_that_loses_a_worker(tmp_path, undisturbed):
    plan = load_plan(campaign_in(tmp_path))
    deck, info = plan.load_deck(), tmp_path / "scheduler.json"
    # The workers must get all they need from the tasks.
    (tmp_path / "cell.inc").unlink()
    local = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        info,
    )
    with ExitStack() as stack:
        stack.enter_context(started("distributed.cli.dask_scheduler", "--port", 0, *local))
        wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
        worker = (
            "distributed.cli.dask_worker",
            "--nthreads",
            1,
            "--no-nanny",
            "--local-directory",
            tmp_path,
            *local,
        )
        workers = [stack.enter_context(started(*worker)) for _ in range(2)]
        for each in workers:
            assert any("Registered to" in line for line in each.stderr)
        pool.stop_idle()

        def kill_one(stage, done, total):
            if stage == "simulating defects" and done == total // 2:
                assert all(children(each.pid) for each in workers)
                workers[0].kill()

        with Simulator(scheduler=json.loads(info.read_text())["address"]) as simulator:
            result = run_campaign(plan.model_copy(), deck, simulator=simulator, progress=kill_one)
        assert workers[0].wait(10) == -9
    assert result.results == undisturbed[0].results
    assert pool.worker_pids() == []
