"""Telling systemd that the run is alive, by the protocol of sd_notify(3)."""

import os
import socket
import time
from contextlib import suppress

from edge.sinks._sink import Sink
from edge.sources._stream import Piece

_MAX_INTERVAL_S = 1.0


class Heartbeat(Sink):
    """It beats for as long as the loop turns, even with no board: a restart would not bring a board back."""

    def __init__(self, address: str) -> None:
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        self._interval_s = min(_MAX_INTERVAL_S, int(timeout_us) / 4e6) if timeout_us.isdecimal() else _MAX_INTERVAL_S
        self._due = 0.0
        self._notify(b"READY=1")

    def write(self, piece: Piece) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._interval_s
            self._notify(b"WATCHDOG=1")

    def close(self) -> None:
        self._socket.close()

    def _notify(self, message: bytes) -> None:
        with suppress(OSError):  # systemd acts on the silence
            self._socket.sendto(message, self._address)
