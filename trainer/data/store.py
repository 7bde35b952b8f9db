"""Holds the signal that was read while listing a data set, so that no file is read twice and memory stays flat."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from trainer.recording import Recording

MEMORY_BYTES = 8 * 2**20
MAX_BYTES = 4 * 2**30

_RECENT = 2  # rows come in time order, so the last recording of each of two implants is the next one wanted


class Store:
    """Past MEMORY_BYTES, signal goes to a temporary file that has no name and ends with the process.

    What does not fit within MAX_BYTES, or on the disk, is not kept, and its file is read again.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._size, self._lock = 0, threading.Lock()
        self._recent: dict[int, Recording] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets an empty store."""
        return Store, ()

    def keep(self, recording: Recording) -> Callable[[], Recording | None] | None:
        """A function that gives the recording back, or None if it cannot be kept."""
        data = np.ascontiguousarray(recording.data_uv)
        with self._lock:
            offset = self._size
            if offset + data.nbytes > MAX_BYTES:
                return None
            if self._file is None:
                self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES, buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            try:
                self._file.seek(offset)
                is_whole = self._file.write(data.data.cast("B")) == data.nbytes
            except OSError:
                is_whole = False
            self._size = offset + data.nbytes if is_whole else MAX_BYTES
            if not is_whole:  # leave the disk's last room to the outputs
                with suppress(OSError):
                    self._file.close()
                self._file = None
                return None
        return partial(self._fetch, replace(recording, data_uv=np.empty((0, 0), data.dtype)), offset, data.shape)

    def _fetch(self, shell: Recording, offset: int, shape: tuple[int, ...]) -> Recording | None:
        with self._lock:
            if self._file is None:
                return None
            if (recording := self._recent.pop(offset, None)) is None:
                data = np.empty(shape, shell.data_uv.dtype)
                self._file.seek(offset)
                if self._file.readinto(data.data.cast("B")) != data.nbytes:  # type: ignore[attr-defined]
                    return None
                recording = replace(shell, data_uv=data)
            self._recent = dict([*self._recent.items(), (offset, recording)][-_RECENT:])
            return recording
