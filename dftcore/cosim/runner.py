"""Builds Verilog with Icarus and runs a module of cocotb tests on it, in a child process."""

from __future__ import annotations

import json
import os
import pickle
import re
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

from dftcore import errors, process
from dftcore.cosim import exchange
from dftcore.cosim.vcd import merge_vcd
from dftcore.errors import DftError, InputError, MissingToolError, SimulationError, suggest
from dftcore.files import AnyPath, require_file
from dftcore.progress import Progress, silent
from dftcore.tools import install_command, require_program

MAX_LOG_LINES = 20_000
COMPILED = "simulation.vvp"
_RESULTS = "results.xml"
_DUMP_MODULE = "dftbench_dump"


@dataclass(frozen=True)
class CaseResult:
    """The outcome of one cocotb test."""

    name: str
    status: Literal["passed", "failed", "skipped"]
    message: str = ""
    error_type: str = ""
    traceback: str = ""
    sim_time: float = 0.0
    """Simulated seconds."""

    @property
    def passed(self) -> bool:
        return self.status == "passed"


@dataclass(frozen=True)
class RunResult:
    tests: Mapping[str, CaseResult]
    outputs: Mapping[str, Any]
    """What the tests gave to `publish`."""
    log: str

    @property
    def failures(self) -> list[CaseResult]:
        return [test for test in self.tests.values() if test.status == "failed"]

    @property
    def passed(self) -> bool:
        return not self.failures and any(test.passed for test in self.tests.values())

    def check(self, name: str | None = None) -> RunResult:
        """Raise unless the named test, or else the whole run, passed. Our own errors keep their type."""
        if name is not None and name not in self.tests:
            raise InputError(f"no cocotb test named '{name}' was run", hint=suggest(name, self.tests))
        if self.passed if name is None else self.tests[name].passed:
            return self
        test = self.tests[name] if name else (self.failures or list(self.tests.values()))[0]
        error: DftError
        if test.error_type in errors.__all__:
            error = getattr(errors, test.error_type)(test.message)
        else:
            error = SimulationError(f"cocotb test {test.name} {test.status}: {test.message}")
        error.add_note(test.traceback)
        raise error


def run_tests(
    module: AnyPath,
    sources: Iterable[AnyPath] = (),
    *,
    top: str,
    verilog: str = "",
    inputs: Any = None,
    tests: Sequence[str] | None = None,
    defines: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
    includes: Iterable[AnyPath] = (),
    timescale: str = "1ns/1ps",
    generation: str = "2005",
    timeout: float | None = 600,
    seed: int = 1,
    vcd: AnyPath | None = None,
    progress: Progress = silent,
    on_log: Callable[[str], None] | None = None,
) -> RunResult:
    """Run the cocotb tests of `module`, a dotted name or a `.py` file, on the Verilog module `top`.

    `verilog` is source text to compile after the `sources`. `timeout` counts CPU seconds. A failed test is
    part of the result; Verilog that does not compile, a crash and a timeout raise.
    """
    files = [require_file(source).absolute() for source in sources]
    with tempfile.TemporaryDirectory(prefix="dftbench-cosim-") as scratch:
        folder = Path(scratch)
        environment = _environment(module, top, tests, seed, folder)
        options = [f"-g{generation}", "-s", top]
        options += [f"-D{name}={value}" for name, value in (defines or {}).items()]
        options += [f"-P{top}.{name}={value}" for name, value in (parameters or {}).items()]
        searched = [*(Path(path).absolute() for path in includes), *(file.parent for file in files)]
        options += [f"-I{path}" for path in dict.fromkeys(searched)]
        if vcd is not None:
            dump = f'initial begin $dumpfile("{exchange.DUMP_FILE}"); $dumpvars(0, \\{top} ); end'
            verilog += f"\nmodule {_DUMP_MODULE}; {dump} endmodule\n"
            options += ["-s", _DUMP_MODULE]
        build(folder, files, verilog, options, timescale, timeout)

        (folder / exchange.INPUTS_FILE).write_bytes(pickle.dumps(inputs))
        (folder / exchange.OUTPUTS_FILE).touch()
        log = _simulate(folder, environment, timeout, progress, on_log)
        if vcd is not None and (folder / exchange.DUMP_FILE).exists():
            merge_vcd(folder / exchange.DUMP_FILE, exchange.analog_dumps(folder), Path(vcd))
        cases = {case.name: case for case in _read_results(folder / _RESULTS)}
        if not cases:
            raise InputError(f"no cocotb test of {module} was run", hint="Check the names of the tests.")
        return RunResult(cases, exchange.read_outputs(folder), log)


def build(
    folder: Path, files: list[Path], verilog: str, options: list[str], timescale: str, timeout: float | None
) -> None:
    """Compiles to `folder / COMPILED`."""
    (folder / "timescale.f").write_text(f"+timescale+{timescale.replace(' ', '')}\n")
    names = [str(file) for file in files]
    if verilog:
        (folder / "inline.v").write_text(verilog + "\n", encoding="utf-8")
        names.append("inline.v")
    lines: list[str] = []
    command = [require_program("iverilog"), "-o", COMPILED, "-f", "timescale.f", *options, *names]
    # Icarus names its temporary files in a shell command, so they must have plain names.
    environment = os.environ | dict.fromkeys(("TMP", "TMPDIR", "TEMP"), ".")
    seconds = max(timeout or process.LONGEST_RUN_S, 60)
    status = process.run(
        "iverilog", command, lines.append, cpu_seconds=seconds, folder=folder, environment=environment
    )
    if status is None:
        raise SimulationError("Icarus Verilog did not finish compiling in time", hint="Raise the timeout.")
    if status != 0:
        lines = [line for line in lines if line.strip() and "warning:" not in line] or [f"status {status}"]
        place = re.match(r"(.+?):(\d+): (?:error: )?(.*)", lines[0])
        path, line, lines[0] = (place[1], int(place[2]), place[3]) if place else (None, None, lines[0])
        raise InputError("Icarus Verilog cannot compile this: " + "\n".join(lines[:8]), path, line)


def _environment(
    module: AnyPath, top: str, tests: Sequence[str] | None, seed: int, folder: Path
) -> dict[str, str]:
    import find_libpython
    from cocotb_tools import config

    libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython.find_libpython()
    if libpython is None:
        hint = f"Install it: {install_command('libpython')}"
        raise MissingToolError("cocotb needs Python's shared library, which was not found", hint=hint)
    environment = process.python_environment()
    name = os.fspath(module)
    if name.endswith(".py"):
        file = require_file(name).absolute()
        name = file.stem
        environment["PYTHONPATH"] = f"{file.parent}{os.pathsep}{environment['PYTHONPATH']}"
    inherited = {
        key: value
        for key, value in environment.items()
        if key == "COCOTB_LOG_LEVEL" or not key.startswith(("COCOTB_", "PYTEST_", "PYGPI_", "GPI_"))
    }
    # Rewriting asserts costs seconds if it covers every imported library, and the product's tests need none.
    ours = name.partition(".")[0] in ("dftbench", "bist", "boundary_scan", "dftcore")
    return inherited | {
        "GPI_USERS": f"{libpython};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONUNBUFFERED": "1",
        # So that a simulator that is killed leaves no files behind.
        "TMPDIR": str(folder),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": name,
        "COCOTB_TEST_FILTER": rf"\.({'|'.join(map(re.escape, tests))})(/.*)?$" if tests is not None else "",
        "COCOTB_RANDOM_SEED": str(seed),
        "COCOTB_RESULTS_FILE": str(folder / _RESULTS),
        "COCOTB_ANSI_OUTPUT": "0",
        "COCOTB_REWRITE_ASSERTION_FILES": "" if ours else name.rpartition(".")[2] + ".py",
        exchange.FOLDER_VARIABLE: str(folder),
    }


def _simulate(
    folder: Path,
    environment: Mapping[str, str],
    timeout: float | None,
    progress: Progress,
    on_log: Callable[[str], None] | None,
) -> str:
    from cocotb_tools import config

    lines: deque[str] = deque(maxlen=MAX_LOG_LINES)

    def receive(line: str) -> None:
        line, mark, report = line.partition(exchange.PROGRESS_MARK)
        if mark:
            progress(*json.loads(report))
        if line or not mark:
            lines.append(line)
            if on_log:
                on_log(line)

    command = [require_program("vvp"), "-n", "-m", config.lib_entry("vpi", "icarus"), COMPILED]
    status = process.run("vvp", command, receive, cpu_seconds=timeout, folder=folder, environment=environment)
    if status is None:
        cause = f"the simulation did not finish within {timeout:g} s of CPU time"
        raise SimulationError(cause, hint="Look for a loop without delay, or raise the timeout.")
    if not (folder / _RESULTS).exists():
        tail = "\n".join(list(lines)[-25:])
        hint = process.memory_hint() if status < 0 else None
        raise SimulationError(f"the simulator ended with status {status} and no results:\n{tail}", hint=hint)
    return "\n".join(lines)


def _read_results(path: Path) -> Iterable[CaseResult]:
    for case in ElementTree.parse(path).iter("testcase"):
        name = case.attrib["name"]
        properties = {entry.get("name"): entry.get("value", "") for entry in case.iter("property")}
        seconds = float(properties.get("sim_time_duration") or 0) * 1e-9
        problem = next((entry for entry in case if entry.tag in ("failure", "error")), None)
        if problem is not None:
            kind = problem.get("type", "")
            yield CaseResult(
                name, "failed", problem.get("message") or kind, kind, problem.text or "", seconds
            )
        else:
            yield CaseResult(name, "passed" if case.find("skipped") is None else "skipped", sim_time=seconds)
