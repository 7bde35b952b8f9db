"""Continuous BDF+, encoded a record at a time. BDF+ is EDF+ (Kemp and Olivan 2003) with 24-bit samples.

The libraries that write it need the whole signal at once, or leave a file that does not open until it is closed.
A lost sample is stored as 0 under the annotation BAD_ACQ_SKIP, as MNE marks one, since MNE ignores the gaps of BDF+D.
"""

import logging
import math
from collections import deque
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from edge.arrays import Floats
from edge.files._stream_file import StreamHeader
from edge.sources._stream import Marker

GAP_LABEL = "BAD_ACQ_SKIP"
MAX_MARKER_BYTES = 40
COUNT_OFFSET = 236  # of the header's count of records

_FULL_SCALE = 2**23 - 1
_NOT_FINITE = -(2**23)  # the one code that a symmetric range leaves over; other readers see it as the rail
_CYTON_RANGE_UV = 187_500  # 4.5 V at a gain of 24
_MOST_RANGES = 53  # more would not fit the header's eight characters
_ANNOTATION_BYTES = 120  # of a record: its time, one gap and one marker
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"  # strftime's would follow the locale

log = logging.getLogger(__name__)


class BdfLayout:
    """A stream's samples as BDF records of about a second.

    The range is the least multiple of a Cyton's that holds the rail, so a Cyton's counts are kept exactly at any gain.
    """

    def __init__(self, stream: StreamHeader) -> None:
        self.stream = stream
        self.range_uv = _CYTON_RANGE_UV * min(math.ceil((stream.rail_uv or 1) / _CYTON_RANGE_UV), _MOST_RANGES)
        self.record_samples = max(1, round(stream.sfreq))
        self.record_s = float(f"{self.record_samples / stream.sfreq:.6f}"[:8])
        self.header_bytes = 256 * (len(stream.channels) + 2)
        self.record_bytes = 3 * len(stream.channels) * self.record_samples + _ANNOTATION_BYTES
        self._has_warned = False

    def counts(self, data_uv: Floats) -> np.ndarray:
        scaled = np.rint(np.asarray(data_uv, np.float64) * (_FULL_SCALE / self.range_uv))
        if not self._has_warned and (np.isfinite(scaled) & (abs(scaled) > 1.01 * _FULL_SCALE)).any():
            self._has_warned = True
            log.warning("The recording clips at %g uV, and the signal goes beyond. Give --rail-uv.", self.range_uv)
        return np.where(np.isfinite(scaled), scaled.clip(-_FULL_SCALE, _FULL_SCALE), _NOT_FINITE).astype("<i4")

    def microvolts(self, counts: np.ndarray) -> Floats:
        return np.where(counts == _NOT_FINITE, np.nan, counts * (self.range_uv / _FULL_SCALE))

    def decode(self, content: bytes) -> Floats:
        """Microvolts (channels, samples) of the whole records in `content`."""
        n_records, n_channels = len(content) // self.record_bytes, len(self.stream.channels)
        records = np.frombuffer(content, np.uint8, n_records * self.record_bytes).reshape(-1, self.record_bytes)
        words = np.zeros((n_records, n_channels, self.record_samples, 4), np.uint8)
        words[..., 1:] = records[:, :-_ANNOTATION_BYTES].reshape(*words.shape[:3], 3)
        counts = words.view("<i4")[..., 0] >> 8  # the shift extends the sign
        return self.microvolts(counts.transpose(1, 0, 2).reshape(n_channels, -1))

    def header(self, start: datetime | None, n_records: int) -> bytes:
        """EDF+ has no field for the zone or the rail, so they follow the equipment in the recording's field."""
        date = f"{start:%d}-{_MONTHS[3 * start.month - 3 : 3 * start.month]}-{start.year}" if start else "X"
        words = [f"Startdate {date} X X painedge_1"]
        words += [f"utc={start:%z}"] if start and start.tzinfo else []
        words += [f"rail_uv={self.stream.rail_uv:.7g}"] if self.stream.rail_uv else []
        words += ["simulated"] if self.stream.simulated else []
        n_channels = len(self.stream.channels)
        fields: list[tuple[int, Sequence[object]]] = [
            (80, ["X X X X", " ".join(words)]),
            (16, [f"{start or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}"]),
            (8, [self.header_bytes]),
            (44, ["BDF+C"]),
            (8, [n_records, f"{self.record_s:.7g}"]),
            (4, [n_channels + 1]),
            (16, [*self.stream.channels, "BDF Annotations"]),
            (80, [""] * (n_channels + 1)),
            (8, ["uV"] * n_channels + [""]),
            (8, [-self.range_uv] * n_channels + [-1]),
            (8, [self.range_uv] * n_channels + [1]),
            (8, [-_FULL_SCALE] * n_channels + [_NOT_FINITE]),
            (8, [_FULL_SCALE] * (n_channels + 1)),
            (80, [""] * (n_channels + 1)),
            (8, [self.record_samples] * n_channels + [_ANNOTATION_BYTES // 3]),
            (32, [""] * (n_channels + 1)),
        ]
        text = "".join(f"{value!s:{width}.{width}}" for width, values in fields for value in values)
        return b"\xffBIOSEMI" + _printable(text).encode("ascii", "replace")


class BdfEncoder:
    """Takes samples by their position in the file, and gives back the records that they complete."""

    def __init__(self, layout: BdfLayout, start: datetime | None) -> None:
        self._layout, self._start = layout, start
        self._start_s = start.microsecond // 1000 / 1000 if start else 0.0  # EDF+ puts the fraction in each onset
        self._counts = np.zeros((len(layout.stream.channels), layout.record_samples), "<i4")
        self._lost = np.ones(layout.record_samples, bool)
        self.markers: deque[tuple[int, Marker]] = deque()
        """Those that wait for a record with room, by their position."""
        self.n_records = 0

    def header(self) -> bytes:
        return self._layout.header(self._start, self.n_records)

    def add(self, position: int, data_uv: Floats) -> bytes:
        """Whatever is skipped before `position` is a gap."""
        counts, size, records = self._layout.counts(data_uv), self._layout.record_samples, []
        while counts.shape[1]:
            index, offset = divmod(position, size)
            records += [self._record() for _ in range(index - self.n_records)]
            taken, counts = counts[:, : size - offset], counts[:, size - offset :]
            span = slice(offset, offset + taken.shape[1])
            self._counts[:, span] = taken
            self._lost[span] = False
            position += taken.shape[1]
            if span.stop == size:
                records.append(self._record())
        return b"".join(records)

    def finish(self) -> bytes:
        """The record that has been begun, if any, completed with a gap."""
        return b"" if self._lost.all() else self._record()

    def _record(self) -> bytes:
        """One annotation spans all of a record's gaps, since there is no room for more. Markers wait for room."""
        first = self.n_records * self._layout.record_samples
        notes = self._annotation(first, 0.0, "")
        if (lost := np.flatnonzero(self._lost)).size:
            notes += self._annotation(first + lost[0], (np.ptp(lost) + 1) / self._layout.stream.sfreq, GAP_LABEL)
        while self.markers:
            position, marker = self.markers[0]
            text = _printable(marker.text).encode()[:MAX_MARKER_BYTES].decode(errors="ignore")
            note = self._annotation(position, marker.duration_s, text)
            if len(notes) + len(note) > _ANNOTATION_BYTES:
                break
            notes += note
            self.markers.popleft()
        samples = self._counts.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
        self._counts.fill(0)
        self._lost.fill(True)
        self.n_records += 1
        return samples + notes.ljust(_ANNOTATION_BYTES, b"\0")

    def _annotation(self, position: int, duration_s: float, text: str) -> bytes:
        onset_s = self._start_s + position / self._layout.record_samples * self._layout.record_s
        duration = f"\x15{_decimal(duration_s)}" if duration_s > 0 else ""
        return f"+{_decimal(onset_s)}{duration}\x14{text}\x14\0".encode()


def _decimal(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def _printable(text: str) -> str:
    """Control characters are the format's separators."""
    return "".join(char if char.isprintable() else " " for char in text)
