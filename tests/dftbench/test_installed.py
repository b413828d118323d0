"""The product as users install it: in a new environment, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.guides import ROOT

pytestmark = pytest.mark.slow


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def read_only(folder):
    """What to put before a command so that it cannot write there. Permissions do not stop root."""
    if os.geteuid():
        run("chmod", "-R", "a-w", folder)
        return []
    mount = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'
    return [shutil.which("unshare"), "--mount", "sh", "-c", mount, folder]


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_evaluate(tmp_path, source):
    home, pip = tmp_path / "my chips", ("-m", "pip", "--quiet", "--disable-pip-version-check")
    venv = home / "new env"
    run(sys.executable, "-m", "venv", venv)
    if source == "wheel":
        run(sys.executable, *pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    requirement = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(venv / "bin" / "python", *pip, "install", requirement)
    environment = {"PATH": os.environ["PATH"], "HOME": str(home)}
    try:
        guard = read_only(venv)
        assert subprocess.run([*guard, "touch", venv / "lib" / "probe"], capture_output=True).returncode
        dftbench = [*guard, venv / "bin" / "dftbench"]
        run(*dftbench, "init", "a chip", cwd=home, env=environment)
        printed = run(
            *dftbench,
            "evaluate",
            "a chip/chip.toml",
            "--out",
            "the results",
            "--json",
            cwd=home,
            env=environment,
        )
    finally:
        run("chmod", "-R", "u+w", venv)
    report = json.loads(printed)
    assert report["passed"] and len(report["variants"]) >= 4
    assert (home / "the results" / "report.html").stat().st_size
