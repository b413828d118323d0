"""The process that holds ngspice for one bridge. Its arguments are the pipes to read and to write."""

from __future__ import annotations

import os
import sys
from typing import Any, NoReturn

from dftcore.cosim.bridge.protocol import PipeLink, WorkerFailure
from dftcore.cosim.bridge.stepper import Stepper


def main() -> NoReturn:
    link = PipeLink(*map(int, sys.argv[1:]))

    # There is no way out of a transient analysis but the end of the process.
    def exchange(message: Any) -> Any:
        try:
            link.send(message)
            return link.receive()
        except (EOFError, OSError):
            os._exit(0)

    def fail(failure: WorkerFailure) -> NoReturn:
        exchange(failure)
        os._exit(1)

    Stepper(link.receive(), exchange, fail).run()


if __name__ == "__main__":
    main()
