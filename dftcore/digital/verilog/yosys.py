"""Runs Yosys in a child process, since its errors end the process, and caches what it gives."""

from __future__ import annotations

import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from dftcore.digital.verilog.source import VerilogSource
from dftcore.errors import InputError, MissingToolError
from dftcore.files import write_text
from dftcore.tools import cache_dir

CPU_LIMIT_S = 3600
MEMORY_LIMIT_GIB = 8
DESIGN_FILE = "design.v"

_CHILD = f"""
import ctypes, resource, sys
if sys.platform == "linux":
    ctypes.CDLL(None).prctl(1, 9)  # PR_SET_PDEATHSIG, SIGKILL
for name, limit in ("CORE", 0), ("CPU", {CPU_LIMIT_S}), ("DATA", {MEMORY_LIMIT_GIB} << 30):
    kind = getattr(resource, "RLIMIT_" + name)
    hard = resource.getrlimit(kind)[1]
    if hard == resource.RLIM_INFINITY or limit < hard:
        resource.setrlimit(kind, (limit, hard))
from pyosys import libyosys
design = libyosys.Design()
for command in open("script.ys", encoding="utf-8").read().splitlines():
    libyosys.run_pass(command, design)
"""
_ERROR = re.compile(rf"(?m)^(?:{DESIGN_FILE}:(\d+)\S*: )?.*?ERROR: (.*)")
_WARNING = re.compile(r"(?m)^.*Warning: .*(?:\n +.*)*")


def run_yosys(
    script: list[str], files: Mapping[str, str], results: Sequence[str], source: VerilogSource
) -> tuple[str, list[str]]:
    """The Verilog that the script writes to the files `results`, and Yosys's warnings.

    The script runs in a scratch folder that holds `files`, so that it never names a user's path.
    """
    try:
        version = metadata.version("pyosys")
    except metadata.PackageNotFoundError:
        raise MissingToolError("Yosys is not installed", hint="Install it: pip install pyosys") from None
    files = {**files, "script.ys": "\n".join(script)}
    key = hashlib.sha256(json.dumps([version, files], sort_keys=True).encode()).hexdigest()
    cached = cache_dir("yosys") / f"{key}.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads(cached.read_text(encoding="utf-8"))
        return entry["verilog"], entry["warnings"]
    with tempfile.TemporaryDirectory(prefix="dftbench-yosys-") as scratch:
        folder = Path(scratch)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        status, log = _run_child(folder)
        if status != 0:
            raise _failure(status, log, source)
        verilog = "".join((folder / name).read_text(encoding="utf-8", errors="replace") for name in results)
    warnings = _WARNING.findall(log)
    with suppress(InputError):
        write_text(cached, json.dumps({"format": 1, "verilog": verilog, "warnings": warnings}))
    return verilog, warnings


def _run_child(folder: Path) -> tuple[int, str]:
    # ABC is started through a shell, with its temporary folder in the command.
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    environment = os.environ | {"TMPDIR": ".", "PYTHONPATH": search_path}
    with subprocess.Popen(
        [sys.executable, "-c", _CHILD],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as child:
        try:
            log = child.communicate()[0].decode(errors="replace")
        finally:
            if child.returncode != 0:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)
    return child.returncode, log


def _failure(status: int, log: str, source: VerilogSource) -> InputError:
    if match := _ERROR.search(log):
        place = re.search(rf"{DESIGN_FILE}:(\d+)", match[0])
        cause = (
            re.sub(rf"(?: at)? ?{DESIGN_FILE}:[\d.-]+", "", match[2]).replace("`\\", "'").replace("`", "'")
        )
        return source.error(f"Yosys: {cause.strip()[:400]}", int(place[1]) if place else None)
    limits = f"It gets {CPU_LIMIT_S} s of CPU time and {MEMORY_LIMIT_GIB} GiB; make memories black boxes."
    last = "".join(log.strip().splitlines()[-1:])[:200]
    return source.error(f"Yosys stopped with status {status} after '{last}'", None, limits)
