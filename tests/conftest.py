import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dftbench.cli import main
from dftcore.analog.toolchain.search import beside_library
from dftcore.errors import MissingToolError

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent

# Tests compare the library's answers with the program's, so the two must be of one version.
with suppress(MissingToolError):
    if program := beside_library("bin/ngspice"):
        os.environ["PATH"] = f"{program.parent}{os.pathsep}{os.environ['PATH']}"


@pytest.fixture(scope="session")
def data():
    """The folder of third-party test data beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Runs a command in this process: `cli("bsdl", path, "--json").json`."""

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def command():
    """Runs a command as a process of its own, as `cli` does in this one."""

    def run(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", "dftbench", *map(str, arguments)], capture_output=True, text=True
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run
