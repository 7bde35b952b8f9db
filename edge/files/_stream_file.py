"""The file that `run --record` writes: every sample and every silence, as text that reads back exactly.

# painedge stream 3 {"sfreq": 250.0, "channels": ["C3", "C4"], "start": "...", "simulated": false, "rail_uv": null}
12.5,-3.25
# skip 3 lost-packets
# overdue 260 no-data
# late
# live
# time 0.52 2026-03-29T01:59:58.250000+01:00 0.0

A `time` line is a `Stamp`. Version 2 has none, and version 1 has no rail and no `overdue` lines either.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Self, TextIO

import numpy as np
from pydantic import AwareDatetime, Field

from edge.errors import InputError
from edge.features._front_end import MAX_CHANNELS, MAX_SFREQ
from edge.files._atomic import open_growing
from edge.schema import Record
from edge.sinks._sink import OverdueThinner, Sink
from edge.sources._stream import Overdue, Piece, Signal, Silence, Source, Stamp

MAGIC = "# painedge stream"
STREAM_VERSION = 3
MAX_LINE = 2**16
MAX_SKIP_S = 7 * 86_400
MAX_RUN_S = 10 * 365 * 86_400
_BLOCK_SAMPLES = 4096

log = logging.getLogger(__name__)


class StreamHeader(Record):
    sfreq: float = Field(gt=0, le=MAX_SFREQ)
    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    start: datetime | None = None
    simulated: bool = False
    rail_uv: float | None = Field(None, gt=0)


class StoredStamp(Record):
    t: float = Field(ge=0, le=MAX_RUN_S)
    time: AwareDatetime
    step_s: float = 0.0

    def stamp(self, shift_s: float = 0.0) -> Stamp:
        return Stamp(self.t - shift_s, self.time, self.step_s)


class Recorder(Sink):
    """Appends whole lines and flushes them, so that a run that is killed leaves a file that plays."""

    def __init__(self, path: Path, header: StreamHeader, rows: Sequence[int], force: bool = False) -> None:
        self._rows, self._late = list(rows), False
        self._thinner = OverdueThinner(header.sfreq)
        self._stream = open_growing(path, force)
        self._stream.write(f"{MAGIC} {STREAM_VERSION} {header.model_dump_json()}\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, piece: Piece) -> None:
        self._append(self._thinner.take(piece))

    def close(self) -> None:
        with self._stream:
            self._append(self._thinner.flush())

    def _append(self, pieces: list[Piece]) -> None:
        lines = []
        for piece in pieces:
            if isinstance(piece, Stamp):
                lines.append(f"# time {piece.t} {piece.time.isoformat()} {piece.step_s}")
            elif isinstance(piece, Silence | Overdue) and piece.n_samples:
                word = "skip" if isinstance(piece, Silence) else "overdue"
                lines.append(f"# {word} {piece.n_samples} {piece.reason}")
            elif isinstance(piece, Signal) and piece.n_samples:
                lines += [] if piece.late == self._late else ["# late" if piece.late else "# live"]
                lines += [",".join(map(repr, sample)) for sample in piece.data_uv[self._rows].T.tolist()]
                self._late = piece.late
        if lines:
            self._stream.write("".join(f"{line}\n" for line in lines))
            self._stream.flush()


def is_stream_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(64).removeprefix(b"\xef\xbb\xbf").startswith(MAGIC.encode())


def _lines(stream: TextIO) -> Iterator[str]:
    """A power cut can leave zero bytes where the last lines were to be. Those are dropped, and no others."""
    zeroed = ""
    for line in iter(lambda: stream.readline(MAX_LINE), ""):
        if zeroed and line.strip("\0"):
            yield zeroed + "\n"
        if line.endswith("\0"):
            zeroed = zeroed or line
        else:
            yield line
    if zeroed:
        yield zeroed.rstrip("\0")


class StreamFile(Source):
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
            for number, line in enumerate(_lines(stream), start=2):
                if block and (line.startswith("#") or len(block) == _BLOCK_SAMPLES):
                    yield Signal(np.array(block).T, late)
                    block = []
                if not line.endswith("\n") and len(line) < MAX_LINE:
                    log.warning("%s, line %d was cut short and is left out.", self._path, number)
                elif line.strip() in ("# late", "# live"):
                    late = line.strip() == "# late"
                elif line.startswith("# time"):
                    yield self._stamp(line, number)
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

    def _stamp(self, line: str, number: int) -> Stamp:
        try:
            t, time, step_s = line.split()[2:]
            return StoredStamp.model_validate({"t": t, "time": time, "step_s": step_s}).stamp()
        except ValueError:
            raise self._damaged(number, "'# time SECONDS TIME STEP'") from None

    def _sample(self, line: str, number: int) -> list[float]:
        try:
            values = [float(cell) for cell in line.split(",")]
        except ValueError:
            values = []
        if len(values) != len(self.channels):
            raise self._damaged(number, f"{len(self.channels)} numbers")
        return values
