"""A worker process: pickled requests on standard input, replies on standard output."""

from __future__ import annotations

import itertools
import os
import pickle
import resource
import select
import shutil
import signal
import sys
import threading
from dataclasses import replace
from pathlib import Path

from dftcore.analog.ngspice.protocol import Reply
from dftcore.analog.ngspice.session import NgspiceSession
from dftcore.errors import DftError, MissingToolError

# ngspice leaks a little with every circuit, so a worker that has grown makes way for a fresh one: at once if
# it has grown much, and otherwise when it has done enough to repay its start.
MUCH_GROWTH_KIB, SOME_GROWTH_KIB = 32 * 1024, 2 * 1024
ENOUGH_REQUESTS = 1000


def _resident_kib() -> int:
    statm = Path("/proc/self/statm")
    if statm.exists():
        return int(statm.read_text().split()[1]) * resource.getpagesize() // 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def _end_with_parent(folder: str) -> None:
    """Even in the middle of an analysis, and even if the parent was killed."""
    hangup = select.poll()
    hangup.register(0, select.POLLHUP)
    hangup.poll()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # BSIM models write their parameter checks to the current folder.
    folder = sys.argv[1]
    os.chdir(folder)
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    session, settled_kib = NgspiceSession(), 0
    for served in itertools.count():
        try:
            request = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):
            _end_with_parent(folder)
        # The default action of this timer's signal ends the process, wherever ngspice is stuck.
        signal.setitimer(signal.ITIMER_PROF, request.timeout)
        try:
            reply = session.run(request)
        except MissingToolError as error:
            reply = Reply("refused", str(error), retire=True, missing_tool=error)
        except (DftError, MemoryError) as error:
            reply = Reply("failed", str(error) or "out of memory", retire=True)
        except (TypeError, ValueError, LookupError) as error:
            reply = Reply("refused", f"a measure cannot be worked out: {error}")
        signal.setitimer(signal.ITIMER_PROF, 0)
        settled_kib = settled_kib or _resident_kib()
        allowed_kib = SOME_GROWTH_KIB if served >= ENOUGH_REQUESTS else MUCH_GROWTH_KIB + settled_kib // 4
        if _resident_kib() > settled_kib + allowed_kib:
            reply = replace(reply, retire=True)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
