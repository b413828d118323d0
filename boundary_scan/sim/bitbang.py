"""The server's side of OpenOCD's remote_bitbang protocol, on the loopback interface."""

from __future__ import annotations

import os
import socket
from collections.abc import Iterator
from contextlib import suppress

from dftcore.errors import InputError

HOST = "127.0.0.1"


class BitbangServer:
    """Commands are `0` to `7` (TCK, TMS, TDI), `r` to `u` (TRST, SRST), and `R`, which wants a `reply`."""

    def __init__(self, port: int) -> None:
        try:
            self._listener = socket.create_server((HOST, port))
        except OSError as error:
            cause = f"cannot listen on port {port}: {os.strerror(error.errno or 0)}"
            raise InputError(cause, hint="Choose another port, or 0 for any free one.") from None
        self.port: int = self._listener.getsockname()[1]
        self._replies = bytearray()

    def close(self) -> None:
        self._listener.close()

    def reply(self, level: int) -> None:
        self._replies += b"1" if level else b"0"

    def commands(self, keep_serving: bool = False) -> Iterator[str]:
        """From one client after another, until one of them quits."""
        with self._listener:
            while True:
                client = self._listener.accept()[0]
                with client, suppress(ConnectionError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    for command in self._read(client):
                        if command != "Q":
                            yield command
                        elif not keep_serving:
                            return

    def _read(self, client: socket.socket) -> Iterator[str]:
        self._replies.clear()
        while received := client.recv(1 << 16).decode("latin-1"):
            commands, quit_command, _ = received.partition("Q")
            if not set(commands) <= set("01234567RrstuBbZz\r\n"):
                return  # Not OpenOCD: a browser, say, or a port scanner.
            yield from (command for command in commands if command in "01234567Rrstu")
            client.sendall(self._replies)
            self._replies.clear()
            yield from quit_command
