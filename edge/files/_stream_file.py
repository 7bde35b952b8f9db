"""The file that `run --record` writes: every sample and every silence, as text that reads back exactly.

# painedge stream 2 {"sfreq": 250.0, "channels": ["C3", "C4"], "start": "...", "simulated": false, "rail_uv": null}
12.5,-3.25
# skip 3 lost-packets
# overdue 260 no-data
# late
# live

Version 1 has no rail and no `overdue` lines.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field

from edge.errors import InputError
from edge.features._front_end import MAX_CHANNELS, MAX_SFREQ
from edge.files._atomic import open_growing
from edge.schema import Record
from edge.sources._stream import Overdue, Piece, Signal, Silence

MAGIC = "# painedge stream"
STREAM_VERSION = 2
MAX_LINE = 2**16
MAX_SKIP_S = 7 * 86_400
_BLOCK_SAMPLES = 4096

log = logging.getLogger(__name__)


class StreamHeader(Record):
    sfreq: float = Field(gt=0, le=MAX_SFREQ)
    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    start: datetime | None = None
    simulated: bool = False
    rail_uv: float | None = Field(None, gt=0)


class Recorder:
    """Appends whole lines and flushes them, so that a run that is killed leaves a file that plays."""

    def __init__(self, path: Path, header: StreamHeader, rows: Sequence[int], force: bool = False) -> None:
        self._rows, self._late = list(rows), False
        self._stream = open_growing(path, force)
        self._stream.write(f"{MAGIC} {STREAM_VERSION} {header.model_dump_json()}\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()

    def write(self, piece: Piece) -> None:
        if not piece.n_samples:
            return
        if not isinstance(piece, Signal):
            lines = [f"# {'skip' if isinstance(piece, Silence) else 'overdue'} {piece.n_samples} {piece.reason}"]
        else:
            lines = [] if piece.late == self._late else ["# late" if piece.late else "# live"]
            lines += [",".join(map(repr, sample)) for sample in piece.data_uv[self._rows].T.tolist()]
            self._late = piece.late
        self._stream.write("".join(f"{line}\n" for line in lines))
        self._stream.flush()


def is_stream_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(64).removeprefix(b"\xef\xbb\xbf").startswith(MAGIC.encode())


class StreamFile:
    """A recorded stream as a source."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open(encoding="utf-8-sig", errors="replace") as stream:
            version, _, rest = stream.readline(MAX_LINE).removeprefix(MAGIC).strip().partition(" ")
        if version not in map(str, range(1, STREAM_VERSION + 1)):
            raise InputError(f"{path} is a stream of version {version[:10]}, unknown here. Upgrade painedge.")
        try:
            header = StreamHeader.model_validate(json.loads(rest))
        except (ValueError, RecursionError):
            raise InputError(f"{path}, line 1: the header is damaged. Copy the file again from its source.") from None
        self.channels, self.sfreq, self.start = header.channels, header.sfreq, header.start
        self.simulated, self.rail_uv = header.simulated, header.rail_uv

    def __iter__(self) -> Iterator[Piece]:
        block: list[list[float]] = []
        late = False
        with self._path.open(encoding="utf-8-sig", errors="replace") as stream:
            stream.readline(MAX_LINE)
            for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE), ""), start=2):
                if block and (line.startswith("#") or len(block) == _BLOCK_SAMPLES):
                    yield Signal(np.array(block).T, late)
                    block = []
                if not line.endswith("\n") and len(line) < MAX_LINE:
                    log.warning("%s, line %d was cut short and is left out.", self._path, number)
                elif line.strip() in ("# late", "# live"):
                    late = line.strip() == "# late"
                elif line.startswith("#"):
                    yield self._silence(line, number)
                elif line.strip():
                    block.append(self._sample(line, number))
        if block:
            yield Signal(np.array(block).T, late)

    def _damaged(self, number: int, expected: str) -> InputError:
        return InputError(f"{self._path}, line {number}: expected {expected}. Copy the file again from its source.")

    def _silence(self, line: str, number: int) -> Silence | Overdue:
        match line.split():
            case ["#", "skip" | "overdue" as word, n, reason] if n.isdecimal() and float(n) <= MAX_SKIP_S * self.sfreq:
                return (Silence if word == "skip" else Overdue)(int(n), reason)
        raise self._damaged(number, "'# skip SAMPLES REASON', for at most a week")

    def _sample(self, line: str, number: int) -> list[float]:
        try:
            values = [float(cell) for cell in line.split(",")]
        except ValueError:
            values = []
        if len(values) != len(self.channels):
            raise self._damaged(number, f"{len(self.channels)} numbers")
        return values
