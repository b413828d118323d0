"""The mark by which stored outcomes and a cluster's workers tell one simulator from another."""

from __future__ import annotations

import functools
import re
import zlib
from pathlib import Path

from dftcore.analog.toolchain.search import find_library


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
