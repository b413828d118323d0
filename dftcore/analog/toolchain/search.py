"""Finding libngspice, without starting it."""

from __future__ import annotations

import contextlib
import ctypes
import ctypes.util
import functools
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from dftcore.errors import MissingToolError
from dftcore.tools import install_command

_NAMES = ("libngspice.so.0", "libngspice.0.dylib")
# Homebrew on Apple silicon, on Intel and on Linux, and MacPorts. The loader searches none of them by itself.
_PREFIXES = ("/opt/homebrew", "/usr/local", "/home/linuxbrew/.linuxbrew", "/opt/local")


def _under(*prefixes: str | Path | None) -> Iterator[str]:
    return (str(Path(prefix, "lib", name)) for prefix in prefixes if prefix for name in _NAMES)


def _candidates() -> Iterator[str]:
    # Where scripts/install-ngspice puts a newer one than the system's.
    yield from _under(Path(sys.prefix, "ngspice"))
    yield from _NAMES
    yield from _under(sys.prefix, os.environ.get("CONDA_PREFIX"), os.environ.get("HOMEBREW_PREFIX"))
    yield from _under(*_PREFIXES)
    yield ctypes.util.find_library("ngspice") or "libngspice"


@functools.cache
def find_library() -> ctypes.CDLL:
    """libngspice, opened but not started; `DFTBENCH_NGSPICE` names another file."""
    chosen = os.environ.get("DFTBENCH_NGSPICE")
    for name in [chosen] if chosen else _candidates():
        with contextlib.suppress(OSError):
            return ctypes.CDLL(name)
    raise MissingToolError(
        f"the library {chosen or 'libngspice'} cannot be loaded",
        hint=f"Install it: {install_command('libngspice')}",
    )


def beside_library(path: str) -> Path | None:
    """A file of the same installation, such as `bin/ngspice`, unless the loader found the library itself."""
    library = Path(find_library()._name)
    found = library.parent.parent / path
    return found if library.is_absolute() and found.exists() else None
