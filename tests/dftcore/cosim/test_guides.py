"""The guides' snippets and the example, run as a reader would."""

import subprocess
import sys

import pytest

from tests.guides import DOCS, named_files


def python(script, folder):
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(("page", "script"), [("cocotb.md", "run.py"), ("analog-test-bus.md", "static.py")])
def test_a_guide_prints_what_it_says(examples, tmp_path, page, script):
    for name, code in named_files(page).items():
        (tmp_path / name).write_text(code)
    (tmp_path / "examples").symlink_to(examples)
    assert f"prints `{python(script, tmp_path)}`" in (DOCS / page).read_text()


def test_the_converter_example(examples, tmp_path):
    assert "PASS=2 FAIL=0" in python(examples / "cosim" / "sar_test.py", tmp_path)
    assert " dac " in (tmp_path / "sar.vcd").read_text()
