"""The worker processes of this process. They stay for the next campaign, and end when it does."""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from dftcore.analog.ngspice.protocol import Reply, Request
from dftcore.analog.toolchain.osdi import split_libraries
from dftcore.errors import SimulationError
from dftcore.process import Child, ending, start

# A worker that uses no CPU time never meets its deadline, so it is given up after this many idle looks.
LOOK_EVERY_S = 2.0
IDLE_LOOKS = 15
# Where its CPU time cannot be read, the wall clock must do, with room for a busy machine.
WALL_CLOCK_FACTOR = 20


def _cpu_ticks(pid: int) -> str | None:
    """Changes while a process runs, or only waits for a core."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return str(time.monotonic()) if state == "R" else " ".join(fields[10:12])


def _wait_until_ready(stream: IO[bytes], event: int, pid: int, timeout: float) -> None:
    """Raises TimeoutError if the worker hangs."""
    ready = select.poll()
    ready.register(stream, event)
    idle, ticks = 0, None
    while not ready.poll(1000 * LOOK_EVERY_S):
        before, ticks = ticks, _cpu_ticks(pid)
        idle = idle + 1 if ticks == before else 0
        if idle > IDLE_LOOKS + (ticks is None) * WALL_CLOCK_FACTOR * timeout / LOOK_EVERY_S:
            raise TimeoutError


class Worker:
    """One ngspice process at a time, replaced when it has hung, died or grown."""

    def __init__(self) -> None:
        self._process: Child | None = None
        self._folder = ""
        self._libraries: tuple[str, ...] = ()
        self._lock = threading.Lock()
        self.cancelled = False

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> Child:
        if self._process and self._process.poll() is not None:
            self.stop()
        with self._lock:
            if self.cancelled:
                raise SimulationError("the simulation was stopped")
            if self._process is None:
                self._folder = tempfile.mkdtemp(prefix="dftbench-ngspice-")
                root = str(Path(__file__).parents[3])
                path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), root]))
                threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
                with Path(self._folder, "stderr").open("wb") as log:
                    self._process = start(
                        [sys.executable, "-P", "-m", "dftcore.analog.ngspice.worker", self._folder],
                        # The worker times each request itself, and outlives the thread that starts it.
                        cpu_seconds=None,
                        watches_parent=True,
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        stderr=log,
                        env={**os.environ, **threads, "PYTHONPATH": path},
                        # Ctrl-C is for the parent, which then stops its workers in order.
                        process_group=0,
                    )
                assert self._process.stdin
                os.set_blocking(self._process.stdin.fileno(), False)
            return self._process

    def ask(self, request: Request) -> Reply:
        if libraries := split_libraries(request.circuit.text)[1]:
            # ngspice cannot unload a library, whose modules would hide those of the same name in another.
            if self._libraries not in ((), libraries):
                self.stop()
            self._libraries = libraries
        process = self.start()
        assert process.stdin and process.stdout
        try:
            unsent = memoryview(pickle.dumps(request))
            while unsent:
                _wait_until_ready(process.stdin, select.POLLOUT, process.pid, request.timeout)
                unsent = unsent[os.write(process.stdin.fileno(), unsent) :]
            _wait_until_ready(process.stdout, select.POLLIN, process.pid, request.timeout)
            reply: Reply = pickle.load(process.stdout)
        except TimeoutError:
            self.stop()
            return Reply("died", "the worker stopped answering")
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return self._last_words(process, request)
        if reply.retire:
            self.stop()
        if reply.missing_tool:
            raise reply.missing_tool
        return reply

    def _last_words(self, process: Child, request: Request) -> Reply:
        ending(process, 5)
        log = Path(self._folder, "stderr")
        words = log.read_text(errors="replace").strip()[-300:] if log.exists() else ""
        self.stop()
        if process.returncode == -signal.SIGPROF:
            return Reply(
                "timed out", f"no answer in {request.timeout:.3g} s of CPU time", cpu_s=request.timeout
            )
        if "Error: " in words and process.returncode == 1:
            raise SimulationError(f"the ngspice worker cannot run: {words.splitlines()[-1]}")
        return Reply("died", f"ngspice crashed (status {process.returncode}) {words}".strip())

    def cancel(self) -> None:
        """From another thread: end the current request, and refuse more."""
        with self._lock:
            self.cancelled = True
            if self._process:
                self._process.kill()

    def stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()
            for stream in (process.stdin, process.stdout):
                with contextlib.suppress(OSError):
                    assert stream
                    stream.close()
            shutil.rmtree(self._folder, ignore_errors=True)


_idle: list[Worker] = []
_busy: dict[Worker, str] = {}
_lock = threading.Lock()


def warm_up(count: int) -> None:
    with _lock:
        _idle.extend(Worker() for _ in range(count - len(_idle) - len(_busy)))
        for worker in _idle[-count:]:
            worker.start()


@contextlib.contextmanager
def lease(owner: str) -> Iterator[Worker]:
    with _lock:
        worker = _idle.pop() if _idle else Worker()
        _busy[worker] = owner
    try:
        yield worker
    except BaseException:
        worker.cancel()
        raise
    finally:
        with _lock:
            del _busy[worker]
            if not worker.cancelled:
                _idle.append(worker)
        if worker.cancelled:
            worker.stop()


def cancel(owner: str) -> None:
    with _lock:
        for worker in (worker for worker, holder in _busy.items() if holder == owner):
            worker.cancel()


def worker_pids() -> list[int]:
    with _lock:
        return [worker.pid for worker in (*_idle, *_busy) if worker.pid]


@atexit.register
def stop_idle() -> None:
    with _lock:
        while _idle:
            _idle.pop().stop()
