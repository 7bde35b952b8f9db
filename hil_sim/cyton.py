"""An OpenBCI Cyton on a pseudo-terminal, close enough for BrainFlow's real driver. It needs Linux or macOS."""

import contextlib
import os
import select
import threading
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from firmware_params.options import CYTON_UV_PER_COUNT
from firmware_params.params import FULL_SCALE_COUNTS

SFREQ = 250.0
N_CHANNELS = 8

_FRAME_BYTES, _FIRST_BYTE, _LAST_BYTE = 33, 0xA0, 0xC0
_BANNER = b"OpenBCI V3 8-16 channel, emulated by painedge\n$$$"
_WAIT_S = 0.02


def cyton_frames(data_uv: Floats, first_count: int) -> np.ndarray:
    """Bytes (samples, 33) for up to eight channels: a counter, 24-bit big-endian values, and no auxiliary data."""
    counts = np.clip(np.rint(np.nan_to_num(data_uv.T) / CYTON_UV_PER_COUNT), -FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS)
    values = np.ascontiguousarray(counts, dtype=">i4").view(np.uint8).reshape(*counts.shape, 4)[..., 1:]
    frames = np.zeros((len(counts), _FRAME_BYTES), dtype=np.uint8)
    frames[:, 0], frames[:, 1], frames[:, -1] = _FIRST_BYTE, (first_count + np.arange(len(counts))) % 256, _LAST_BYTE
    frames[:, 2 : 2 + 3 * len(data_uv)] = values.reshape(len(counts), 3 * len(data_uv))
    return frames


class Cyton:
    """`port` becomes a link to the terminal, and vanishes when unplugged. The caller sets the pace."""

    def __init__(self, port: Path) -> None:
        self.port, self.streaming, self._count = port, threading.Event(), 0
        self._listener: threading.Thread | None = None
        self._stop = threading.Event()
        self.plug_in()

    def plug_in(self) -> None:
        import tty

        if self._listener is None:
            self._master, self._slave = os.openpty()  # with the slave open, the master outlives the driver's sessions
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            self.port.symlink_to(os.ttyname(self._slave))
            self._stop.clear()
            self._listener = threading.Thread(target=self._listen, daemon=True)
            self._listener.start()

    def unplug(self) -> None:
        if self._listener is not None:
            self._stop.set()
            self._listener.join()
            self._listener = None
            self.port.unlink()
            os.close(self._master)
            os.close(self._slave)
        self.reset()

    def reset(self) -> None:
        """After a loss of power, a Cyton sends nothing until it is told to."""
        self.streaming.clear()
        self._count = 0

    def send(self, data_uv: Floats, *, repeat: bool = False, corrupt: bool = False) -> None:
        """Microvolts (channels, samples), with NaN for frames lost on the way. `corrupt` damages the first frame."""
        if not self.streaming.is_set():
            return
        frames = cyton_frames(data_uv, self._count)
        self._count += len(frames)
        if corrupt:
            frames[:1, -1] = 0
        self._write(np.repeat(frames, ~np.isnan(data_uv[0]) * (1 + repeat), axis=0).tobytes())

    def _write(self, content: bytes) -> None:
        """What the reader leaves no room for is lost, as on a serial port."""
        while content and select.select([], [self._master], [], _WAIT_S)[1]:
            with contextlib.suppress(BlockingIOError):
                content = content[os.write(self._master, content) :]

    def _listen(self) -> None:
        while not self._stop.is_set():
            if select.select([self._master], [], [], _WAIT_S)[0]:
                for command in os.read(self._master, 256).decode("latin-1"):
                    if command == "v":
                        self.reset()
                        self._write(_BANNER)
                    elif command == "b":
                        self.streaming.set()
                    elif command == "s":
                        self.streaming.clear()
