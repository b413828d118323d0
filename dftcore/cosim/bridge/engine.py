"""The bridge's end of the link to its ngspice process."""

from __future__ import annotations

import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from dftcore.cosim.bridge.protocol import Failure, Reply, Request, Setup
from dftcore.cosim.process import WALL_CLOCK_FACTOR, tethered


class Engine:
    """ngspice can hang or crash, so it runs in a process that can be given a deadline and killed."""

    def __init__(self, folder: Path, timeout: float | None) -> None:
        self._timeout = timeout
        self._log = folder / "ngspice.log"
        self._link, theirs = socket.socketpair()
        if timeout:
            patience = struct.pack("ll", int(WALL_CLOCK_FACTOR * timeout) + 10, 0)
            self._link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, patience)
        self._incoming = os.fdopen(self._link.fileno(), "rb", closefd=False)
        command = [sys.executable, "-m", "dftcore.cosim.bridge.worker", str(theirs.fileno())]
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        with theirs, self._log.open("wb") as log:
            self._process = subprocess.Popen(
                tethered(command, timeout),
                cwd=folder,
                env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    def ask(self, message: Setup | Request) -> Reply | Failure | str:
        """The reply, or else in words why none came."""
        try:
            self._link.sendall(pickle.dumps(message))
            reply: Reply | Failure = pickle.load(self._incoming)
        except (EOFError, OSError, TypeError, pickle.UnpicklingError):
            return self._post_mortem()
        return reply

    def _post_mortem(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        status = self._process.returncode
        if status is None or status == -signal.SIGXCPU:
            return f"it did not finish within the bridge's timeout of {self._timeout:g} s"
        ending = signal.strsignal(-status) if status < 0 else f"status {status}"
        last_words = self._log.read_text(errors="replace").strip().splitlines()[-1:]
        return ": ".join([f"it crashed ({ending})", *last_words])

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._incoming.close()
        self._link.close()
