"""Where an evaluation runs, and what it leaves for when it goes wrong."""

from distributed import LocalCluster

from tests.dftbench.connected_chips import CORE, DAC, write_chip
from tests.dftbench.helpers import variant


def test_on_a_cluster_it_gives_the_same_report_and_each_stage_leaves_a_log(cli, tmp_path):
    chip = write_chip(tmp_path, CORE + DAC + variant("scan", "chains = 1"))
    flags = ("--no-proof", "--no-suggest", "--json")
    local = cli("evaluate", chip, "--out", tmp_path / "local", *flags).json
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **where) as cluster:
        remote = cli(
            "evaluate", chip, "--out", tmp_path / "remote", "--scheduler", cluster.scheduler_address, *flags
        )
        assert cluster.scheduler.n_tasks >= remote.json["work"]["analog_simulations"] > 0
    assert remote.json["variants"] == local["variants"]
    logs = {path.stem: path.read_text() for path in (tmp_path / "local" / "logs").iterdir()}
    assert {"dac", "scan-core", "scan-dac-block", "scan-files"} <= logs.keys()
    assert "x1.r3:open:p: one: done" in logs["scan-dac-block"]
