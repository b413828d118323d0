"""The kernel cache, and the machine code that the simulator compiles to."""

import os
import platform
import re
import subprocess
import sys

import pytest
from numba.core.caching import NullCache

from dftcore import digital, jit
from dftcore.digital.kernels import simulate
from dftcore.digital.simulation import ppsfp
from tests.dftcore.digital.reference import random_circuit

CALLEE = "from dftcore.jit import inline\n@inline\ndef step(x):\n    return x + {}\n"
CALLER = (
    "from dftcore.jit import kernel\nfrom mine.callee import step\n@kernel\ndef run(x):\n    return step(x)\n"
)
SCRIPT = """
from dftcore.jit import announce_compiling
from mine.caller import run
with announce_compiling(lambda stage, done, total: print("compiled", end=" ")):
    print(run(1))
"""


def test_the_cache_lives_apart_and_notices_a_change_in_another_file(tmp_path):
    package, cache = tmp_path / "mine", tmp_path / "a cache"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(1))

    def run():
        environment = os.environ | {"DFTBENCH_CACHE": str(cache)}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert [run(), run()] == ["compiled 2", "2"]
    (stored,) = (cache / "kernels").iterdir()
    stored.write_bytes(stored.read_bytes()[:-100])
    assert run() == "compiled 2"
    (package / "callee.py").write_text(CALLEE.format(5))
    assert run() == "compiled 6"
    assert sorted(path.name for path in package.iterdir()) == ["callee.py", "caller.py"]


@pytest.mark.parametrize("name", ["settle", "detect"])
def test_the_simulators_loops_use_vector_instructions(name, monkeypatch):
    # Code from the cache cannot be inspected, so compile it anew.
    fresh = jit.kernel(getattr(simulate, name).py_func)
    fresh._cache = NullCache()
    monkeypatch.setattr(ppsfp, name, fresh)
    circuit = random_circuit(0)
    digital.grade(circuit, digital.random_patterns(circuit, 1))
    (assembly,) = fresh.inspect_asm().values()
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    vector = r"\bv?(?:{0}ps|p{0}[dq]?|pternlog[dq])\s.*%[xyz]mm" if x86 else r"\b{1}(?:\s+v\d+)?\.16b"
    for instruction in (("and", "and"), ("xor", "eor"), ("or", "orr")):
        assert len(re.findall(vector.format(*instruction), assembly)) >= 4
