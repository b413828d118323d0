"""The process that holds ngspice for one bridge; its argument is the descriptor of a socket."""

from __future__ import annotations

import os
import pickle
import socket
import sys
from typing import Any, NoReturn

from dftcore.cosim.bridge.protocol import Failure
from dftcore.cosim.bridge.stepper import Stepper


def main() -> NoReturn:
    link = socket.socket(fileno=int(sys.argv[1]))
    incoming = os.fdopen(link.fileno(), "rb")

    # There is no way out of a transient analysis but the end of the process.
    def exchange(message: Any) -> Any:
        try:
            link.sendall(pickle.dumps(message))
            return pickle.load(incoming)
        except (EOFError, OSError):
            os._exit(0)

    def fail(failure: Failure) -> NoReturn:
        exchange(failure)
        os._exit(1)

    Stepper(pickle.load(incoming), exchange, fail).run()


if __name__ == "__main__":
    main()
