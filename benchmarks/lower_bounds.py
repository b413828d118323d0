"""Checks that the lower bounds in pyproject.toml work: installs exactly those versions, and uses them."""

import json
import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from _common import ROOT, parser, report, timed

# Compiled code in a library may swallow an exception and go on with a wrong value.
PYTEST_OPTIONS = ("-q", "-m", "not slow", "-W", "error::pytest.PytestUnraisableExceptionWarning")
# Between them, these use every dependency.
TESTS = (
    "tests/test_released_surface.py",
    "tests/test_public_interface.py",
    "tests/test_structure.py",
    "tests/stored",
    "tests/dftbench/project/test_init.py",
    "tests/dftbench/chip/test_bad_input.py",
    "tests/dftcore/test_config.py",
    "tests/dftcore/test_plotting.py",
    "tests/dftcore/test_toml_items.py",
    "tests/dftcore/cosim/test_runner.py",
    "tests/dftcore/digital/test_textbook.py",
    "tests/dftcore/analog/diagnosis/test_diagnose.py",
    "tests/dftcore/analog/diagnosis/test_identify.py",
    "tests/dftcore/analog/testgen/test_cover.py",
    "tests/dftcore/analog/test_nothing_lost.py::test_a_cluster_that_loses_a_worker",
    "tests/hdl/verilog/test_export.py",
)


def lowest():
    """Each requirement pinned to its lower bound. What they need in turn is the newest that fits."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    return [re.sub(r">=([^,]+).*", r"==\1", each) for group in groups for each in group if ">=" in each]


def main():
    arguments = parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory(prefix="dftbench-lowest-") as scratch:
        venv = Path(scratch, "venv")
        python = venv / "bin" / "python"
        timed(sys.executable, "-m", "venv", venv)
        timed(python, "-m", "pip", "install", "--no-compile", *lowest(), ROOT)
        timed(venv / "bin" / "lint-imports", "--no-cache", cwd=ROOT)
        tests = timed(python, "-m", "pytest", *PYTEST_OPTIONS, *TESTS, cwd=ROOT, statuses=(0, 1))
        if re.search(r"^(FAILED|ERROR) ", tests.out, re.MULTILINE):
            sys.exit(tests.out)
        chip = shutil.copytree(ROOT / "tests" / "stored" / "format-1", Path(scratch, "chip")) / "chip.toml"
        timed(venv / "bin" / "dftbench", "evaluate", chip, "--out", Path(scratch, "out"))
        variants = json.loads(Path(scratch, "out", "report.json").read_text())["variants"]
    figures = {"versions": lowest(), "tests": tests.out.splitlines()[-1], "variants_evaluated": len(variants)}
    report(figures, arguments.json)


if __name__ == "__main__":
    main()
