"""A live stream as whole seconds, and some of those as a clip."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from edge.arrays import Floats
from edge.files._bdf import BdfEncoder, BdfLayout
from edge.files._stream_file import StreamHeader
from edge.sources._stream import Marker, Piece, Signal, Silence, Stamp, by_second


@dataclass(frozen=True)
class Second:
    """Microvolts (channels, samples), with NaN for those that were lost."""

    data_uv: Floats
    start: datetime

    @property
    def received(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.data_uv).all(axis=0))


def seconds_of(pieces: Iterable[Piece], rows: Sequence[int], sfreq: float) -> Iterator[Second]:
    """The pieces must have been dated."""
    parts: list[Floats] = []
    n_samples, size = 0, max(1, round(sfreq))
    for piece in by_second(pieces, sfreq):
        if isinstance(piece, Stamp):
            stamp = piece
        elif isinstance(piece, Signal | Silence):
            lost_uv = np.full((len(rows), piece.n_samples), np.nan)
            parts.append(piece.data_uv[list(rows)] if isinstance(piece, Signal) else lost_uv)
            n_samples += piece.n_samples
            if n_samples % size == 0:
                yield Second(np.hstack(parts), stamp.time_at((n_samples - size) / sfreq))
                parts = []


def as_bdf(seconds: Sequence[Second], stream: StreamHeader, label: str | None = None) -> bytes:
    """`label` becomes an annotation as long as the clip."""
    layout = BdfLayout(stream)
    encoder = BdfEncoder(layout, seconds[0].start)
    if label:
        encoder.markers.append((0, Marker(label, len(seconds) * layout.record_s)))
    data_uv = np.hstack([second.data_uv for second in seconds])
    received = np.concatenate([second.received for second in seconds])
    runs = np.flatnonzero(np.diff(received, prepend=False, append=False)).reshape(-1, 2).tolist()
    records = b"".join(encoder.add(begin, data_uv[:, begin:end]) for begin, end in runs) + encoder.finish()
    return encoder.header() + records
