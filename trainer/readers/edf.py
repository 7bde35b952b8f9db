"""EDF, EDF+ and BDF, through edfio.

edfio gives each channel's unit and rate as stored, where MNE leaves nV unscaled and resamples mixed rates,
and it opens a short clip many times faster.
"""

import logging
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.readers._stored import Stored, unread
from trainer.readers.channels import distinct, kind_of, microvolts_per, stated_scale, warn_of_scale
from trainer.readers.markers import _holds_codes, _scanned_triggers, with_ratings
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import as_gaps
from trainer.recording import Event, Kind, Recording

_HEADER_BYTES = 256
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the bits above
_NOTES = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*|\.\d+)?)?\x14([^\0]*)")
_BLOCK_BYTES = 2**22
_OPENING_SAMPLES = 10_000

log = logging.getLogger(__name__)


def _mended(header: bytes) -> bytes:
    """Recorders pad with zero bytes, and write decimal commas and `-32768.0`. edfio would then leave data unscaled."""
    n_signals = len(header) // _HEADER_BYTES - 1
    mended = bytearray(header.replace(b"\0", b" "))
    mended[184:192] = b"%-8d" % len(header)
    physical, digital, end = (_HEADER_BYTES + offset * n_signals for offset in (104, 120, 136))
    for numbers in (slice(244, 252), slice(physical, end)):
        mended[numbers] = mended[numbers].replace(b",", b".")
    mended[digital:end] = re.sub(rb"\.0*", lambda decimals: b" " * len(decimals[0]), mended[digital:end])
    return bytes(mended)


@dataclass(frozen=True)
class _File:
    """`sizes` are the bytes that each signal takes of one record."""

    path: Path
    header: bytes
    sizes: tuple[int, ...]
    n_records: int

    @classmethod
    def open(cls, path: Path) -> "_File":
        with path.open("rb") as stream:
            header = stream.read(_HEADER_BYTES)
            n_signals = int(header[252:256].replace(b"\0", b" "))
            header += stream.read(_HEADER_BYTES * n_signals)
            opening = header + stream.read(2**16)
        if len(header) < _HEADER_BYTES * (n_signals + 1):
            raise EOFError("it ends within its header")
        header, width, counts_at = _mended(header), 3 if header[0] == 0xFF else 2, _HEADER_BYTES + 216 * n_signals
        sizes = tuple(width * int(header[at : at + 8]) for at in range(counts_at, counts_at + 8 * n_signals, 8))
        n_records, n_spare = divmod(path.stat().st_size - len(header), sum(sizes))
        _check_length(path, int(header[236:244]), n_records, n_spare, opening)
        return cls(path, header, sizes, n_records)

    @property
    def is_bdf(self) -> bool:
        return self.header[0] == 0xFF

    def signals(self, first: int, count: int) -> Sequence[Any]:
        """Some records, read as a short file under the same header."""
        with self.path.open("rb") as stream:
            stream.seek(len(self.header) + first * sum(self.sizes))
            content = self.header[:236] + b"%-8d" % count + self.header[244:] + stream.read(count * sum(self.sizes))
        read: Any = edfio.read_bdf if self.is_bdf else edfio.read_edf
        return read(content, header_encoding="latin-1").signals

    def each_record_of(self, index: int) -> Iterator[bytes]:
        """One signal's bytes, without reading the others'."""
        first, stride = len(self.header) + sum(self.sizes[:index]), sum(self.sizes)
        with self.path.open("rb", buffering=0) as stream:
            for at in range(first, first + self.n_records * stride, stride):
                stream.seek(at)
                yield stream.read(self.sizes[index])


def _check_length(path: Path, n_stated: int, n_records: int, n_spare: int, opening: bytes) -> None:
    """A recorder that was stopped leaves -1 or an old count. Bytes that were put in shift every later sample."""
    if n_records < 1:
        raise InputError(f"{path} holds no samples. Export it again.")
    if n_records < n_stated:
        log.warning("%s is cut short: it holds %d of %d records.", path.name, n_records, n_stated)
    elif (n_spare or 0 < n_stated < n_records) and opening.count(b"\n") == opening.count(b"\r\n") > 1:
        raise InputError(
            f"{path} is longer than its header says, and each line feed in it follows a carriage return: it was "
            "copied in text mode, which turns its samples into noise. Copy it again, in binary mode."
        )
    elif n_stated > 0 and (n_spare or n_records > n_stated + 1):
        log.warning(
            "%s is longer than the %d records that its header states. If bytes were put in, as by a copy in text "
            "mode, its samples are noise: look with `painedge inspect --plot`.",
            *(path.name, n_stated),
        )


def read_edf(path: Path, options: ReadOptions) -> list[Recording]:
    return [_open_edf(path, options).whole()]


def edf_blocks(path: Path, options: ReadOptions) -> Iterator[Recording]:
    return _open_edf(path, options).blocks()


def _samples(
    file: _File, scales: Sequence[tuple[int, float | None]], per_record: int, rows: Sequence[int], first: int, stop: int
) -> Floats:
    """`scales` gives each channel's place among the signals, and its microvolts for each unit or None for codes."""
    data_uv = np.empty((len(rows), stop - first))
    per_block, last_record = max(1, _BLOCK_BYTES // sum(file.sizes)), -(-stop // per_record)
    for record in range(first // per_record, last_record, per_block):
        count, at = min(per_block, last_record - record), record * per_record
        signals, low, high = file.signals(record, count), max(first, at), min(stop, at + count * per_record)
        for row_uv, row in zip(data_uv, rows, strict=True):
            index, scale = scales[row]
            values = _codes(file, signals[index]) if scale is None else signals[index].data * scale
            row_uv[low - first : high - first] = values[low - at : high - at]
    return data_uv


def _codes(file: _File, signal: Any) -> Floats:
    return signal.digital & _TRIGGER_BITS if file.is_bdf else signal.data.round()


def _open_edf(path: Path, options: ReadOptions) -> Stored:
    file = _File.open(path)
    signals = file.signals(0, min(file.n_records, max(1, 2 * _OPENING_SAMPLES // max(file.sizes))))
    scales = [_microvolts_per(path, signal, options) for signal in signals]
    kinds = [_kind(file, signal, scale) for signal, scale in zip(signals, scales, strict=True)]
    rates = Counter(signal.sampling_frequency for signal, kind in zip(signals, kinds, strict=True) if kind == "brain")
    if not rates:
        raise InputError(f"{path} holds no brain signal in a unit of voltage. Export it again, or give --units.")
    sfreq = max(rates, key=lambda rate: (rates[rate], rate))
    if others := [signal.label for signal in signals if signal.sampling_frequency != sfreq]:
        log.info("%s: left out %s, not sampled at %g Hz.", path.name, ", ".join(others), sfreq)
    kept = [index for index, signal in enumerate(signals) if signal.sampling_frequency == sfreq]
    if not all(signals[index].physical_dimension.strip() for index in kept if kinds[index] == "brain"):
        warn_of_scale(path, np.array([signals[index].data * (scales[index] or 1) for index in kept]))
    per_record = signals[kept[0]].samples_per_data_record
    read = partial(_samples, file, [(i, None if kinds[i] == "trigger" else scales[i] or 1) for i in kept], per_record)
    onsets_s, events = _annotations(file)
    is_discontinuous = file.header[195:197] == b"+D" and len(onsets_s) == file.n_records
    gaps = as_gaps((np.round(np.diff(onsets_s) * sfreq) - per_record).clip(0)) if is_discontinuous else ()
    rail = re.search(rb"\brail_uv=(\d+\.?\d*)", file.header[88:168])  # our own recorder's
    outline = Recording(
        unread(len(kept), per_record * file.n_records),
        sfreq,
        distinct(signals[index].label for index in kept),
        "bdf" if file.is_bdf else "edf",
        start=_start(file.header, onsets_s[0] if onsets_s else 0),
        gaps=tuple(replace(gap, index=gap.index * per_record) for gap in gaps),
        simulated=b"simulated" in file.header[8:168].lower(),
        device={"rail_uv": float(rail[1])} if rail else {},
        kinds=tuple(kinds[index] for index in kept),
    )
    for row, kind in enumerate(outline.kinds):
        events += _scanned_triggers(outline, read, row) if kind == "trigger" else []
    return Stored(path, replace(outline, events=with_ratings(events)), read)


def _microvolts_per(path: Path, signal: Any, options: ReadOptions) -> float | None:
    """None for a channel that holds no voltage, or whose ranges give no scale."""
    if signal.physical_min == signal.physical_max or signal.digital_min == signal.digital_max:
        return None
    unit = signal.physical_dimension.strip()
    return stated_scale(path, unit or options.units or "uV", options.units) or microvolts_per(options.units or "")


def _kind(file: _File, signal: Any, scale: float | None) -> Kind:
    kind = kind_of(signal.label)
    if kind == "trigger" and not _holds_codes(_codes(file, signal)):
        return "other"
    return "other" if kind == "brain" and scale is None else kind


def _start(header: bytes, offset_s: float) -> datetime | None:
    """EDF+ repeats the date with four digits for the year, which alone can tell one outside 1985 to 2084."""
    full = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", header[88:168])
    offset = re.search(rb" painedge_1 utc=([+-]\d{4})", header[88:168])  # EDF itself has no zone
    try:
        day, month, hour, minute, second = (int(header[at : at + 2]) for at in (168, 171, 176, 179, 182))
        year = int(full[1]) if full else 1985 + (int(header[174:176]) - 85) % 100
        zone = datetime.strptime(offset[1].decode(), "%z").tzinfo if offset else None
        start = datetime(year, month, day, hour, minute, second, tzinfo=zone)
    except ValueError:
        return None
    # 1 January 1985 is EDF's stand-in for no date.
    return None if (day, month, year) == (1, 1, 1985) else start + timedelta(seconds=offset_s)


def _annotations(file: _File) -> tuple[Sequence[float], list[Event]]:
    """Each record's own onset, which opens its annotations, and the events. edfio would insist on UTF-8."""
    labels = [file.header[at : at + 16] for at in range(_HEADER_BYTES, _HEADER_BYTES + 16 * len(file.sizes), 16)]
    onsets_s = array("d")
    notes: list[tuple[float, float, bytes]] = []
    for count, index in enumerate(index for index, label in enumerate(labels) if b"DF Annotations" in label):
        for lists in map(_NOTES.findall, file.each_record_of(index)):
            if lists and count == 0:
                onsets_s.append(float(lists[0][0]))
            for onset, length, texts in lists:
                notes += [(float(onset), float(length or 0), text) for text in texts.split(b"\x14") if text]
    zero_s = onsets_s[0] if onsets_s else 0.0
    return onsets_s, [Event(onset_s - zero_s, _text(text), duration_s=length_s) for onset_s, length_s, text in notes]


def _text(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeError:
        return content.decode("latin-1")
