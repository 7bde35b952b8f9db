"""Features kept by the content that they came from, so that a retrain computes only new clips."""

import contextlib
import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.bundle import sha256
from edge.version import __version__

_CHECKSUM_BYTES = 64


@dataclass(frozen=True)
class Measured:
    """What one clip gave: `values`, or the `reason` that it gave none, and its quality flags."""

    values: np.ndarray  # one record, with the fields `values` and `spectrum`
    reason: str = ""
    flags: tuple[str, ...] = ()


def default_folder() -> Path:
    if chosen := os.environ.get("PAINEDGE_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "painedge"


class FeatureCache:
    """A cache never fails a run: an entry that is damaged or cannot be written is simply computed again."""

    def __init__(self, definition: str, folder: Path | None = None) -> None:
        self._folder = (folder or default_folder()) / "features"
        self._definition = f"{__version__}\n{definition}\n"

    def _path(self, key: str) -> Path:
        return self._folder / f"{sha256((self._definition + key).encode())}.npz"

    def get(self, key: str) -> Measured | None:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        archive, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
        if checksum != sha256(archive).encode():  # an archive's own checksum leaves its headers unguarded
            return None
        with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
            reason, *flags = stored["notes"].tolist()
            return Measured(stored["values"], reason, tuple(flags))

    def put(self, key: str, measured: Measured) -> None:
        stream = io.BytesIO()
        np.savez(stream, values=measured.values, notes=[measured.reason, *measured.flags])
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._path(key).write_bytes(stream.getvalue() + sha256(stream.getvalue()).encode())
