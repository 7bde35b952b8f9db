"""Recording into a folder of segments, for weeks. `edge.files._segments` describes the folder."""

import csv
import errno
import io
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from edge.arrays import Floats
from edge.decision import Decision
from edge.files._appending import GrowingFile
from edge.files._bdf import COUNT_OFFSET, BdfEncoder, BdfLayout
from edge.files._history import History
from edge.files._segments import (
    DECISION_COLUMNS,
    DECISIONS,
    JOURNAL,
    SEGMENT_VERSION,
    SIGNAL,
    Entry,
    Segment,
    SegmentHeader,
    next_number,
    segments_at,
)
from edge.files._stream_file import StoredStamp, StreamHeader
from edge.sinks._sink import OverdueThinner, Sink
from edge.sources._stream import Marker, Overdue, Piece, Signal, Silence, Stamp

SEGMENT_S = 3600.0
MAX_FILLED_GAP_S = 10.0  # a longer one ends the BDF, so that a night with the board off takes no room
SYNC_S = 2.0  # what a power cut can cost, beside the record in hand; more often would wear an SD card
RETRY_S = 60.0  # of stream, after a failure
_ROW_S = 0.099  # between rows that tell of no change; all of an onset detector's 50 a second take 300 MB a day
_QUOTA_SHARE = 1 / 8  # the most that one segment takes, so that pruning frees a little at a time
_RESERVE_BYTES = 4096  # for a new segment's journal, and the lines of one second

log = logging.getLogger(__name__)


class FolderRecorder(Sink):
    """A full disk or quota stops it with a warning, and it starts a new segment once there is room again."""

    def __init__(
        self,
        folder: Path,
        stream: StreamHeader,
        rows: Sequence[int],
        quota_bytes: float | None = None,
        prune: bool = False,
        history: History | None = None,
    ) -> None:
        self._folder, self._rows, self._history = folder, list(rows), history
        self._layout = BdfLayout(stream)
        self._quota = _Quota(folder, quota_bytes, prune, self._layout)
        self._thinner = OverdueThinner(stream.sfreq)
        self._writer: _SegmentWriter | None = None
        self._run: str | None = None
        self._stamp: Stamp | None = None
        self._position = 0
        self._clock_has_changed = False
        self._state = 0
        self._listed: Decision | None = None
        self._retry_at: float | None = None  # a position; set while recording is stopped

    def write(self, piece: Piece) -> None:
        for each in self._thinner.take(piece):
            self._put(each)

    def send(self, decision: Decision) -> None:
        last = self._listed
        if last and (last.state, last.reason) == (decision.state, decision.reason) and decision.t - last.t < _ROW_S:
            return
        self._listed = decision
        if self._writer:
            with self._guarded():
                self._quota.make_room(self._writer)
                self._writer.add_decision(decision)
                if decision.state != self._state:
                    position = round(decision.t * self._layout.stream.sfreq)
                    self._writer.annotate(position, Marker("state high" if decision.state else "state low"))
        self._state = decision.state

    def close(self) -> None:
        for piece in self._thinner.flush():
            self._put(piece)
        with self._guarded():
            self._end_segment()

    def _put(self, piece: Piece) -> None:
        if isinstance(piece, Stamp):
            last, self._stamp = self._stamp, piece
            if last and (piece.step_s or piece.time.utcoffset() != last.time.utcoffset()):
                self._clock_has_changed = True  # a BDF has one start, from which all its times are counted
        for part in self._by_record(piece) if isinstance(piece, Signal) else [piece]:
            if self._retry_at is None or self._position >= self._retry_at:
                with self._guarded():
                    carried = self._end_segment() if isinstance(part, Signal) and self._is_segment_over() else []
                    self._quota.make_room(self._writer)
                    self._writer = self._writer or self._begin_segment()
                    for marker in carried:
                        self._writer.annotate(self._position, marker)
                    self._writer.add(self._position, part)
            if not isinstance(part, Overdue):
                self._position += part.n_samples

    def _by_record(self, signal: Signal) -> Iterator[Signal]:
        data_uv, size = signal.data_uv[self._rows], self._layout.record_samples
        while data_uv.shape[1]:
            n_left = size - self._position % size
            yield Signal(data_uv[:, :n_left], signal.late)
            data_uv = data_uv[:, n_left:]

    def _is_segment_over(self) -> bool:
        if (writer := self._writer) is None:
            return False
        is_long = self._position - writer.first >= SEGMENT_S * self._layout.stream.sfreq
        is_due = is_long or self._clock_has_changed or writer.size >= self._quota.segment_bytes
        return writer.has_long_gap or (is_due and self._position % self._layout.record_samples == 0)

    def _begin_segment(self) -> "_SegmentWriter":
        stream = self._layout.stream
        first = self._position - self._position % self._layout.record_samples
        origin = self._stamp or (Stamp(0.0, stream.start) if stream.start else None)
        start = origin.time_at(first / stream.sfreq) if origin else None
        self._folder.mkdir(parents=True, exist_ok=True)
        segment = Segment.named(self._folder, next_number(self._folder), start)
        header = SegmentHeader(
            painedge_segment=SEGMENT_VERSION,
            run=self._run or segment.stem.name,
            begin=self._position,
            stream=stream,
            stamp=StoredStamp(**asdict(self._stamp)) if self._stamp else None,
            history=None if self._run else self._history,
        )
        writer = _SegmentWriter(segment, header, self._layout, BdfEncoder(self._layout, start), first)
        if self._retry_at is not None:
            log.info("Recording to %s has resumed.", self._folder)
        self._run, self._clock_has_changed, self._retry_at = header.run, False, None
        return writer

    def _end_segment(self) -> list[Marker]:
        if (writer := self._writer) is None:
            return []
        writer.finish(self._position)
        writer.close()
        self._writer = None
        return writer.unwritten_markers()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._retry_at is None:
                log.warning("Recording to %s has stopped: %s. It resumes when it can.", self._folder, error.strerror)
            self._retry_at = self._position + RETRY_S * self._layout.stream.sfreq
            if self._writer:
                self._writer.close()
                self._writer = None


class _Quota:
    """A limit on the bytes in the folder's segments. Other files are neither counted nor touched."""

    def __init__(self, folder: Path, limit_bytes: float | None, prune: bool, layout: BdfLayout) -> None:
        self._folder, self._prune = folder, prune
        self._limit_bytes = limit_bytes or float("inf")
        self.segment_bytes = self._limit_bytes * _QUOTA_SHARE if prune else float("inf")
        most_records = MAX_FILLED_GAP_S / layout.record_s + 2  # that one piece can complete
        self._reserve_bytes = _RESERVE_BYTES + layout.header_bytes + most_records * layout.record_bytes
        self._closed: list[tuple[Segment, int]] = []
        self._closed_bytes = 0

    def make_room(self, writer: "_SegmentWriter | None") -> None:
        """Raises OSError if there is none. The folder is measured between segments, when there is no `writer`."""
        if writer is None and self._limit_bytes < float("inf"):
            segments = segments_at(self._folder)
            self._closed = [(each, sum(path.stat().st_size for path in each.files())) for each in segments]
            self._closed_bytes = sum(size for _, size in self._closed)
        needed_bytes = self._reserve_bytes + (writer.size if writer else 0)
        while self._closed_bytes + needed_bytes > self._limit_bytes:
            if not (self._prune and self._closed) or needed_bytes > self._limit_bytes:
                raise OSError(errno.ENOSPC, f"its quota of {self._limit_bytes / 1e6:g} MB is full")
            oldest, size = self._closed.pop(0)
            for path in oldest.files():
                path.unlink()
            self._closed_bytes -= size
            log.info("Deleted %s, to keep within the quota.", oldest.stem)


class _SegmentWriter:
    """One segment's files. Positions are those of the run, and the BDF starts at `first`."""

    def __init__(
        self, segment: Segment, header: SegmentHeader, layout: BdfLayout, encoder: BdfEncoder, first: int
    ) -> None:
        self._segment, self._layout, self._encoder = segment, layout, encoder
        self.first = self._signal_end = first
        self.has_long_gap = self._is_late = False
        self._files = {JOURNAL: GrowingFile(segment.path(JOURNAL), _line(header))}
        self._sync_at = time.monotonic() + SYNC_S

    @property
    def size(self) -> int:
        return sum(file.size for file in self._files.values())

    def add(self, position: int, piece: Piece) -> None:
        match piece:
            case Signal():
                self._add_signal(position, piece.data_uv, piece.late)
            case Silence():
                self._note(position, skip=piece.n_samples, reason=piece.reason)
                if position + piece.n_samples - self._signal_end > MAX_FILLED_GAP_S * self._layout.stream.sfreq:
                    self.has_long_gap = True
                    self._add_records(self._encoder.finish())
            case Overdue():
                self._note(position, overdue=piece.n_samples, reason=piece.reason)
            case Stamp():
                self._note(position, stamp=StoredStamp(**asdict(piece)))
            case Marker():
                self._note(position, marker=piece.text, duration_s=piece.duration_s)
                self.annotate(position, piece)
        if time.monotonic() >= self._sync_at:
            for file in self._files.values():
                file.sync()
            self._sync_at = time.monotonic() + SYNC_S

    def annotate(self, position: int, marker: Marker) -> None:
        if not self.has_long_gap:
            self._encoder.markers.append((max(position - self.first, 0), marker))

    def unwritten_markers(self) -> list[Marker]:
        """Those that the next segment should begin with, as it follows at once."""
        return [] if self.has_long_gap else [marker for _, marker in self._encoder.markers]

    def add_decision(self, decision: Decision) -> None:
        if DECISIONS not in self._files:
            self._files[DECISIONS] = GrowingFile(self._segment.path(DECISIONS), _row(DECISION_COLUMNS))
        self._files[DECISIONS].append(_row(_cell(name, getattr(decision, name)) for name in DECISION_COLUMNS))

    def finish(self, position: int) -> None:
        self._note(position, end=True)
        self._add_records(self._encoder.finish())

    def close(self) -> None:
        for file in self._files.values():
            with suppress(OSError):
                file.close()

    def _add_signal(self, position: int, data_uv: Floats, is_late: bool) -> None:
        if is_late != self._is_late:
            self._note(position, late=is_late)
            self._is_late = is_late
        self._signal_end = position + data_uv.shape[1]
        self._add_records(self._encoder.add(position - self.first, data_uv))

    def _note(self, position: int, **what: Any) -> None:
        self._files[JOURNAL].append(_line(Entry(at=position, **what)))

    def _add_records(self, records: bytes) -> None:
        """The header counts a record only once it is there, so the file opens whenever the run is killed."""
        if records and SIGNAL not in self._files:
            self._files[SIGNAL] = GrowingFile(self._segment.path(SIGNAL), self._encoder.header() + records)
        elif records:
            self._files[SIGNAL].append(records)
            self._files[SIGNAL].overwrite(COUNT_OFFSET, b"%-8d" % self._encoder.n_records)


def _line(record: SegmentHeader | Entry) -> bytes:
    return record.model_dump_json(exclude_defaults=True).encode() + b"\n"


def _cell(name: str, value: object) -> object:
    """Short cells, so that even ten decisions a second take an eighth of the signal's room."""
    if isinstance(value, float):
        return round(value, 3) if name == "t" else f"{value:.6g}"
    return int(value) if isinstance(value, bool) else value


def _row(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()
