"""One byte on a serial port for each decision, for markers and laboratory equipment."""

import logging
import os
import time
from contextlib import suppress

import serial

from edge.decision import Decision
from edge.errors import InputError
from edge.sinks._sink import Sink

ON, OFF = b"1", b"0"
RETRY_S = 1.0
_WRITE_TIMEOUT_S = 0.1  # a receiver that has stopped reading must not make decisions late

log = logging.getLogger(__name__)


class Trigger(Sink):
    """A port that fails is a warning, and is opened again when it returns. With `wait`, it may be absent at first."""

    def __init__(self, port: str, baud: int, wait: bool = False) -> None:
        self._serial = serial.Serial(baudrate=baud, write_timeout=_WRITE_TIMEOUT_S)
        self._serial.port = port
        self._retry_at: float | None = None  # set while the port is lost
        try:
            self._serial.open()
        except (OSError, ValueError) as error:
            if not wait:
                raise InputError(
                    f"--trigger: could not open {port} ({_cause(error)}). Give a serial port that you may write to."
                ) from None
            self._lose(error)

    def send(self, decision: Decision) -> None:
        if self._retry_at is None or time.monotonic() >= self._retry_at:
            self._put(ON if decision.valid and decision.state == 1 else OFF)

    def close(self) -> None:
        self._put(OFF)
        self._serial.close()

    def _put(self, byte: bytes) -> None:
        try:
            if not self._serial.is_open:
                self._serial.open()
            self._serial.write(byte)
        except (OSError, ValueError) as error:
            self._lose(error)
            return
        if self._retry_at is not None:
            self._retry_at = None
            log.info("The trigger on %s is back.", self._serial.port)

    def _lose(self, error: Exception) -> None:
        if self._retry_at is None:
            log.warning("The trigger on %s is lost (%s). Trying again each second.", self._serial.port, _cause(error))
        self._retry_at = time.monotonic() + RETRY_S
        # Unsent bytes are stale, and closing would wait for them. On a vanished port this raises termios's own error.
        with suppress(Exception):
            self._serial.reset_output_buffer()
        self._serial.close()


def _cause(error: Exception) -> str:
    return os.strerror(number) if (number := getattr(error, "errno", None)) else str(error)
