"""The bridge's end of the link to its ngspice process."""

from __future__ import annotations

import logging
import os
import select
import signal
import sys
from pathlib import Path

from dftcore import process
from dftcore.cosim.bridge.protocol import BridgeSetup, PipeLink, Reply, Request, WorkerFailure


class Engine:
    """ngspice can hang or crash, so it runs in a process that can be given a deadline and killed."""

    def __init__(self, folder: Path, timeout: float | None) -> None:
        self._timeout = timeout
        self._log = folder / "ngspice.log"
        (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
        self._link = PipeLink(our_in, our_out)
        self._replies = select.poll()
        self._replies.register(our_in, select.POLLIN)
        self._patience_ms = min(1000 * process.patience_s(timeout), 2e9) if timeout else None
        command = [sys.executable, "-m", "dftcore.cosim.bridge.worker", str(their_in), str(their_out)]
        with self._log.open("wb") as log:
            self._process = process.start(
                command,
                cpu_seconds=timeout,
                cwd=folder,
                env=process.python_environment(),
                pass_fds=[their_in, their_out],
                stdout=log,
                stderr=log,
            )
        os.close(their_in)
        os.close(their_out)

    @property
    def pid(self) -> int:
        return self._process.pid

    def ask(self, message: BridgeSetup | Request) -> Reply | WorkerFailure | str:
        """The reply, or else in words why none came."""
        try:
            self._link.send(message)
            if self._replies.poll(self._patience_ms):
                reply: Reply | WorkerFailure = self._link.receive()
                return reply
        except (EOFError, OSError):
            pass
        return self._post_mortem()

    def _post_mortem(self) -> str:
        status = process.ending(self._process, 2)
        printed = self._log.read_text(errors="replace").strip()
        if printed:
            # cocotb's output is what reaches the stage's log.
            logging.getLogger("cocotb.bridge").error("ngspice printed:\n%s", printed)
        if status is None:
            return f"it did not finish within the bridge's timeout of {self._timeout:g} s"
        ending = signal.strsignal(-status) if status < 0 else f"status {status}"
        return ": ".join([f"it crashed ({ending})", *printed.splitlines()[-1:]])

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._link.incoming)
        os.close(self._link.outgoing)
