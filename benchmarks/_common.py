"""What the benchmarks share: the data folder, timing a process, and printing the figures."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DFTBENCH = (sys.executable, "-m", "dftbench")


def data_folder():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        sys.exit("This benchmark needs ../shared/data.")
    return folder


def parser(description):
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--json", action="store_true", help="print one JSON object")
    return arguments


@dataclass
class Run:
    out: str
    err: str
    wall_s: float
    cpu_s: float
    peak_mb: float

    @property
    def json(self):
        return json.loads(self.out)


def timed(*command, statuses=(0,), **options):
    """Run a process to its end. CPU time includes the children that it waited for."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=out, stderr=err, **options)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        wall = time.perf_counter() - start
        out.seek(0)
        err.seek(0)
        run = Run(out.read(), err.read(), wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
    if process.returncode not in statuses:
        sys.exit(f"{' '.join(map(str, command))} ended with status {process.returncode}:\n{run.err}")
    return run


def report(figures, as_json):
    print(json.dumps(figures, indent=None if as_json else 2))
