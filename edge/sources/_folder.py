"""A recording folder played back, as one source for each run. `edge.files._segments` describes the folder."""

import logging
import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path

from edge.decision import NO_DATA
from edge.files._bdf import BdfLayout
from edge.files._segments import SIGNAL, Entry, Segment, SegmentHeader, segments_at
from edge.files._stream_file import MAX_SKIP_S
from edge.sources._stream import Marker, Overdue, Piece, Signal, Silence, Source

_BLOCK_RECORDS = 60

log = logging.getLogger(__name__)


def runs_at(path: Path) -> list["RecordedRun"]:
    """In the order of recording. A run of which over a week is missing plays on as another."""
    runs: dict[str, list[tuple[Segment, SegmentHeader]]] = {}
    for segment in segments_at(path):
        header = segment.header()
        runs.setdefault(header.run, []).append((segment, header))
    found = []
    for segments in runs.values():
        first = 0
        for index, (_, header) in enumerate(segments[1:], start=1):
            before = segments[index - 1][1]
            apart_s = (header.begin - before.begin) / header.stream.sfreq
            if header.stream != before.stream or not 0 <= apart_s <= MAX_SKIP_S:
                found.append(RecordedRun(segments[first:index]))
                first = index
        found.append(RecordedRun(segments[first:]))
    return found


class RecordedRun(Source):
    """The pieces that the run's decoder was given. If its first segments are gone, `t` counts from the first left."""

    def __init__(self, segments: Sequence[tuple[Segment, SegmentHeader]]) -> None:
        self._segments = segments
        header = segments[0][1]
        stream, self.history = header.stream, header.history
        self.channels, self.sfreq = stream.channels, stream.sfreq
        self.simulated, self.rail_uv = stream.simulated, stream.rail_uv
        self._layout = BdfLayout(stream)
        self._first = self._position = self._first_sample(header)
        self.start = stream.start and stream.start + timedelta(seconds=self._first / self.sfreq)

    def __iter__(self) -> Iterator[Piece]:
        self._position = self._first
        for index, (segment, header) in enumerate(self._segments):
            if header.begin > (self._position if index else 0):
                log.warning(
                    "The signal just before %s is not here, so decisions that rest on it differ from the live ones.",
                    segment.stem,
                )
            if header.begin > self._position:  # recording had stopped, or a segment was deleted
                yield Silence(header.begin - self._position, NO_DATA)
            self._position = header.begin
            if header.stamp:
                yield header.stamp.stamp(self._first / self.sfreq)
            yield from self._played(segment, self._first_sample(header))

    def _first_sample(self, header: SegmentHeader) -> int:
        return header.begin - header.begin % self._layout.record_samples

    def _played(self, segment: Segment, first: int) -> Iterator[Piece]:
        """A journal with no end is that of a run that was killed, and plays for as long as there are samples."""
        is_late = False
        for number, entry in segment.entries():
            if entry.at < self._position or max(entry.skip or 0, entry.overdue or 0) > MAX_SKIP_S * self.sfreq:
                raise segment.damaged(number)
            yield from self._signal(segment, first, entry.at, is_late)
            if (missing_s := (entry.at - self._position) / self.sfreq) > self._layout.record_s:
                log.warning("%s lacks %.0f s of its signal.", segment.path(SIGNAL), missing_s)
            if missing_s or entry.end:
                return
            is_late = is_late if entry.late is None else entry.late
            yield from self._pieces_of(entry)
        yield from self._signal(segment, first, float("inf"), is_late)

    def _pieces_of(self, entry: Entry) -> Iterator[Piece]:
        if entry.skip:
            self._position += entry.skip
            yield Silence(entry.skip, entry.reason)
        if entry.overdue:
            yield Overdue(entry.overdue, entry.reason)
        if entry.stamp:
            yield entry.stamp.stamp(self._first / self.sfreq)
        if entry.marker is not None:
            yield Marker(entry.marker, entry.duration_s)

    def _signal(self, segment: Segment, first: int, stop: float, is_late: bool) -> Iterator[Signal]:
        layout = self._layout
        if self._position >= stop or not segment.path(SIGNAL).is_file():
            return
        with segment.path(SIGNAL).open("rb") as stream:
            while self._position < stop:
                index, offset = divmod(self._position - first, layout.record_samples)
                n_wanted = int(min(stop - self._position, _BLOCK_RECORDS * layout.record_samples))
                stream.seek(layout.header_bytes + index * layout.record_bytes)
                content = stream.read(math.ceil((offset + n_wanted) / layout.record_samples) * layout.record_bytes)
                if not (data_uv := layout.decode(content)[:, offset : offset + n_wanted]).size:
                    return
                self._position += data_uv.shape[1]
                yield Signal(data_uv, is_late)
