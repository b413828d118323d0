"""What we need from the machine: programs, a cache folder and cores."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from dftcore.errors import MissingToolError

_INSTALLERS = {
    "apt-get": "sudo apt-get install",
    "dnf": "sudo dnf install",
    "pacman": "sudo pacman -S",
    "brew": "brew install",
    "conda": "conda install -c conda-forge",
}
# In the order of the installers. libngspice's code models are in the package of the program.
_PACKAGES = {
    "libngspice": ("libngspice0 ngspice", "libngspice ngspice", "ngspice", "libngspice ngspice", "ngspice"),
    "iverilog": ("iverilog", "iverilog", "iverilog", "icarus-verilog", "iverilog"),
    "openocd": ("openocd", "openocd", "openocd", "open-ocd", "openocd"),
    "libpython": ("python3-dev", "python3-devel", "python", "python", "python"),
    "ld": ("binutils", "binutils", "binutils", "binutils", "binutils"),
}
_PACKAGES["vvp"] = _PACKAGES["iverilog"]


def _installer() -> str:
    if Path(sys.prefix, "conda-meta").is_dir():
        return "conda"
    if sys.platform == "darwin":
        return "brew"
    return next((name for name in _INSTALLERS if shutil.which(name)), "apt-get")


def install_command(tool: str) -> str:
    """The command that installs a program or a library on this system."""
    installer = _installer()
    packages = dict(zip(_INSTALLERS, _PACKAGES.get(tool, ()), strict=False))
    return f"{_INSTALLERS[installer]} {packages.get(installer, tool)}"


def require_program(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        hint = f"Install it: {install_command(name)}"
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
