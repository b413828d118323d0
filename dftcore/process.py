"""Starts every child process: each has a deadline and a memory cap, and ends with its parent."""

from __future__ import annotations

import math
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from dftcore.errors import InputError
from dftcore.logs import log_ending, log_output, log_step

Child = subprocess.Popen[bytes]

LONGEST_RUN_S = 24 * 3600
"""The deadline of a simulation whose length grows with the design."""
MEMORY_VARIABLE = "DFTBENCH_MEMORY_GIB"
_DEFAULT_MEMORY_GIB = 8
_WALL_CLOCK_FACTOR, _WALL_CLOCK_GRACE_S = 10, 10
_MAX_LINE_BYTES = 1 << 16
_is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)

# A launcher in place of `preexec_fn`, which is not safe in a parent with threads. Its settings survive exec.
# The cap is on data, not on address space, of which wasmtime and numba reserve far more than they use.
_LAUNCHER = """
import ctypes, os, resource, sys
parent, seconds, size = map(int, sys.argv[1:4])
if parent and sys.platform == "linux":
    ctypes.CDLL(None).prctl(1, 9)  # PR_SET_PDEATHSIG, SIGKILL
    if os.getppid() != parent:
        sys.exit(1)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
for kind, limit in (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_DATA, size):
    hard = resource.getrlimit(kind)[1]
    if 0 < limit < (sys.maxsize if hard == resource.RLIM_INFINITY else hard):
        resource.setrlimit(kind, (limit, hard))
os.execvp(sys.argv[4], sys.argv[4:])
"""


def memory_cap_gib() -> float:
    setting = os.environ.get(MEMORY_VARIABLE) or _DEFAULT_MEMORY_GIB
    with suppress(ValueError):
        if 0 < float(setting) < math.inf:
            return float(setting)
    raise InputError(f"{MEMORY_VARIABLE} cannot be '{setting}'", hint="Give a number of GiB, such as 16.")


def memory_hint() -> str:
    """For the message about a child that crashed."""
    return f"If it ran out of its {memory_cap_gib():g} GiB of memory, raise {MEMORY_VARIABLE}."


def patience_s(cpu_seconds: float | None) -> float:
    """Deadlines count CPU time, so a busy machine fails nothing. This catches a child that only waits."""
    return _WALL_CLOCK_FACTOR * cpu_seconds + _WALL_CLOCK_GRACE_S if cpu_seconds else math.inf


def python_environment() -> dict[str, str]:
    """This process's environment, for a Python child that imports what this process would."""
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"}


def start(
    command: Sequence[str], *, cpu_seconds: float | None, watches_parent: bool = False, **options: Any
) -> Child:
    """Start a child that is killed when its CPU time is spent. The `options` are those of `Popen`.

    Linux also kills it when the calling *thread* ends. A child that must outlive that thread has to notice
    its parent's end by itself, which the caller states with `watches_parent`.
    """
    parent = 0 if watches_parent else os.getpid()
    limits = (parent, math.ceil(cpu_seconds or 0), math.ceil(memory_cap_gib() * 2**30))
    launcher = [sys.executable, "-I", "-S", "-c", _LAUNCHER, *map(str, limits)]
    return subprocess.Popen([*launcher, *command], **{"stdin": subprocess.DEVNULL, **options})


def ending(child: Child, wait_s: float) -> int | None:
    """The exit status of a child that has stopped answering; None if it hangs or has spent its CPU time."""
    with suppress(subprocess.TimeoutExpired):
        child.wait(wait_s)
    return None if child.returncode == -signal.SIGXCPU else child.returncode


@contextmanager
def stopped_when(is_cancelled: Callable[[], bool]) -> Iterator[None]:
    """Within the block, `run` gives up its child once this is true. Ctrl-C reaches only the main thread."""
    token = _is_cancelled.set(is_cancelled)
    try:
        yield
    finally:
        _is_cancelled.reset(token)


def run(
    tool: str,
    command: Sequence[str],
    on_line: Callable[[str], None],
    *,
    cpu_seconds: float | None,
    folder: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> int | None:
    """Run to the end, giving each line of output to `on_line` and to the stage's log.

    Returns the exit status, or None past the deadline.
    """

    def receive(line: str) -> None:
        log_output(line)
        on_line(line)

    log_step(tool)
    end = time.monotonic() + patience_s(cpu_seconds)
    with start(
        command,
        cpu_seconds=cpu_seconds,
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as child:
        assert child.stdout is not None
        try:
            is_done = _relay(child, child.stdout.fileno(), end, receive)
            status = ending(child, end - time.monotonic()) if is_done else None
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
    log_ending(tool, status)
    return status


def _relay(child: Child, pipe: int, end: float, on_line: Callable[[str], None]) -> bool:
    rest = b""
    while time.monotonic() < end:
        if _is_cancelled.get()():
            raise CancelledError
        readable = select.select([pipe], [], [], 0.5)[0]
        chunk = os.read(pipe, _MAX_LINE_BYTES) if readable else b""
        # A grandchild may hold the pipe open after the child has gone.
        if not chunk and (readable or child.poll() is not None):
            if rest:
                on_line(rest.decode(errors="replace"))
            return True
        *lines, rest = (rest + chunk).split(b"\n")
        # A long line is cut at fixed places, so that its pieces do not depend on how it arrived.
        while len(rest) > _MAX_LINE_BYTES:
            lines, rest = [*lines, rest[:_MAX_LINE_BYTES]], rest[_MAX_LINE_BYTES:]
        for line in lines:
            for first in range(0, len(line) or 1, _MAX_LINE_BYTES):
                on_line(line[first : first + _MAX_LINE_BYTES].decode(errors="replace"))
    return False
