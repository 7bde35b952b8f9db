"""What carries the link's bytes, and the serial port of a physical board."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from edge.errors import InputError

_POLL_S = 0.05


class Wire(Protocol):
    name: str

    def write(self, content: bytes) -> None: ...

    def read(self, timeout_s: float = 0.0) -> bytes:
        """What has arrived. Empty only if nothing came within `timeout_s`."""

    def wait(self, duration_s: float) -> None:
        """Let the device's own time pass."""

    def power_cycle(self) -> None:
        """Cut the device's power for a moment, where that can be done."""

    def close(self) -> None: ...


class SerialWire:
    """Eight data bits, no parity, one stop bit and no flow control."""

    def __init__(self, port: str, baud: int) -> None:
        import serial

        self.name = port
        with self._explained():
            self._port = serial.Serial(port, baud, timeout=_POLL_S, write_timeout=5, exclusive=True)

    def write(self, content: bytes) -> None:
        with self._explained():
            self._port.write(content)

    def read(self, timeout_s: float = 0.0) -> bytes:
        deadline = time.monotonic() + timeout_s
        with self._explained():
            content = self._port.read(self._port.in_waiting)
            while not content and time.monotonic() < deadline:
                content = self._port.read(1)
        return bytes(content)

    def wait(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def power_cycle(self) -> None:
        """A serial port cannot. The greeting that follows restarts the decoder."""

    def close(self) -> None:
        self._port.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot use the serial port {self.name} ({error}). Check --port and --baud, the cable, "
                "and that no other program holds the port."
            ) from None
