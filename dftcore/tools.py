"""What we need from the machine: programs, a cache folder and cores."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from dftcore.errors import MissingToolError

DEBIAN_PACKAGES = {"iverilog": "iverilog", "vvp": "iverilog", "ngspice": "ngspice", "openocd": "openocd"}


def require_program(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        hint = f"Install it: sudo apt-get install {DEBIAN_PACKAGES.get(name, name)}"
        raise MissingToolError(f"the program {name} is not on the PATH", hint=hint)
    return path


def cache_dir(purpose: str) -> Path:
    """A writable folder for what can be computed again; `DFTBENCH_CACHE` moves it."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("DFTBENCH_CACHE") or home / "dftbench") / purpose
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="dftbench-"))


def worker_count(requested: int | None = None) -> int:
    """The request, else `DFTBENCH_WORKERS`, else the cores that this process may use."""
    setting = os.environ.get("DFTBENCH_WORKERS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, requested or (int(setting) if setting.isdecimal() else cores or 1))
