"""The stream that `run --record` writes."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.files._stream_file import StreamFile
from edge.sources._stream import Signal, Silence, Stamp
from trainer.readers.options import ReadOptions
from trainer.recording import Gap, Recording

_MAX_GAP_S = 600.0  # within one recording of a stream


def read_stream(path: Path, options: ReadOptions) -> list[Recording]:
    """A long silence, such as a night with the board off, parts one recording from the next."""
    stream = StreamFile(path)
    stamp = Stamp(0.0, stream.start) if stream.start else None
    stretches: list[_Stretch] = []
    position = n_silent = 0
    for piece in stream:
        if isinstance(piece, Stamp):
            stamp = piece
        elif isinstance(piece, Silence):
            n_silent += piece.n_samples
        elif isinstance(piece, Signal):
            if n_silent > _MAX_GAP_S * stream.sfreq:
                position, n_silent = position + n_silent, 0
                stretches.append(_Stretch(stamp.time_at(position / stream.sfreq) if stamp else None))
            elif not stretches:
                stretches.append(_Stretch(stamp.time_at(0.0) if stamp else None))
            stretches[-1].add(n_silent, piece.data_uv)
            position, n_silent = position + n_silent + piece.n_samples, 0
    stretches = stretches or [_Stretch(None)]
    if n_silent <= _MAX_GAP_S * stream.sfreq:
        stretches[-1].add(n_silent, np.empty((len(stream.channels), 0)))
    device = {"rail_uv": stream.rail_uv} if stream.rail_uv else {}
    return [
        Recording(
            np.hstack(each.blocks or [np.empty((len(stream.channels), 0))]),
            stream.sfreq,
            stream.channels,
            "stream",
            each.start,
            tuple(each.gaps),
            simulated=stream.simulated,
            device=device,
        )
        for each in stretches
    ]


@dataclass
class _Stretch:
    start: datetime | None
    blocks: list[Floats] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    n_received: int = 0

    def add(self, n_missing: int, data_uv: Floats) -> None:
        if n_missing:
            self.gaps.append(Gap(self.n_received, n_missing))
        self.blocks.append(data_uv)
        self.n_received += data_uv.shape[1]
