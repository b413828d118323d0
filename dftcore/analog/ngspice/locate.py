"""Finding libngspice, without starting it."""

from __future__ import annotations

import contextlib
import ctypes
import ctypes.util
import functools
import os
import re
import zlib
from pathlib import Path

from dftcore.errors import MissingToolError


@functools.cache
def find_library() -> ctypes.CDLL:
    """libngspice, opened but not started; `DFTBENCH_NGSPICE` names another file."""
    chosen = os.environ.get("DFTBENCH_NGSPICE")
    for name in [chosen] if chosen else ["libngspice.so.0", "libngspice.0.dylib", None]:
        with contextlib.suppress(OSError):
            return ctypes.CDLL(name or ctypes.util.find_library("ngspice") or "libngspice")
    raise MissingToolError(
        f"the library {chosen or 'libngspice'} cannot be loaded",
        hint="Install it: sudo apt-get install libngspice0 ngspice",
    )


@functools.cache
def library_stamp() -> str:
    """Differs between builds of ngspice, and between releases of the code that drives it."""
    name = find_library()._name
    maps = Path("/proc/self/maps")
    mapped = re.search(r"/.*libngspice.*", maps.read_text()) if maps.exists() else None
    library = Path(mapped[0] if mapped else name)
    checksum = library.stat().st_size if library.exists() else 0
    here = Path(__file__).parent
    for source in sorted(
        [*here.glob("*.py"), *here.with_name("measures").glob("*.py"), here.with_name("expressions.py")]
    ):
        checksum = zlib.crc32(source.read_bytes(), checksum)
    return f"{checksum:08x}"
