"""Child processes that have a deadline and never outlive their parent."""

from __future__ import annotations

import math
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

# Deadlines count CPU time, so that a busy machine fails nothing. This catches a child that only waits.
WALL_CLOCK_FACTOR = 10
_MAX_LINE_BYTES = 1 << 16

# A launcher in place of `preexec_fn`, which is not safe in a parent with threads. Both settings survive exec.
_LAUNCHER = """
import ctypes, os, resource, sys
if sys.platform == "linux":
    ctypes.CDLL(None).prctl(1, 9)  # PR_SET_PDEATHSIG, SIGKILL
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
seconds, hard = int(sys.argv[1]), resource.getrlimit(resource.RLIMIT_CPU)[1]
if seconds and (hard == resource.RLIM_INFINITY or seconds < hard):
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, hard))
os.execv(sys.argv[2], sys.argv[2:])
"""


def tethered(command: Sequence[str], cpu_seconds: float | None = None) -> list[str]:
    """`command`, changed so that it ends with its parent or when its CPU time is spent."""
    return [sys.executable, "-I", "-S", "-c", _LAUNCHER, str(math.ceil(cpu_seconds or 0)), *command]


def run_logged(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str] | None,
    cpu_seconds: float | None,
    on_line: Callable[[str], None],
) -> int | None:
    """Run to the end, handing over each line of output. The exit status, or None past the deadline."""
    end = time.monotonic() + (WALL_CLOCK_FACTOR * cpu_seconds + 10 if cpu_seconds else math.inf)
    with subprocess.Popen(
        tethered(command, cpu_seconds),
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as child:
        assert child.stdout is not None
        try:
            if not _relay(child, child.stdout.fileno(), end, on_line):
                return None
            status = child.wait()
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
    return None if status == -signal.SIGXCPU else status


def _relay(child: subprocess.Popen[bytes], pipe: int, end: float, on_line: Callable[[str], None]) -> bool:
    rest = b""
    while time.monotonic() < end:
        readable = select.select([pipe], [], [], 0.5)[0]
        chunk = os.read(pipe, _MAX_LINE_BYTES) if readable else b""
        # A grandchild may hold the pipe open after the child has gone.
        if not chunk and (readable or child.poll() is not None):
            if rest:
                on_line(rest.decode(errors="replace"))
            return True
        *lines, rest = (rest + chunk).split(b"\n")
        if len(rest) > _MAX_LINE_BYTES:
            lines, rest = [*lines, rest], b""
        for line in lines:
            on_line(line.decode(errors="replace"))
    return False
