"""EDF, EDF+ and BDF, through edfio.

edfio gives each channel's unit and rate as stored, where MNE leaves nV unscaled and resamples mixed rates,
and it opens a short clip many times faster.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from edge.errors import InputError
from trainer.readers.channels import MAX_VALUES, distinct, kind_of, microvolts_per, stated_scale, warn_of_scale
from trainer.readers.markers import trigger_events, with_ratings
from trainer.readers.options import ReadOptions
from trainer.recording import Event, Gap, Kind, Recording

_HEADER_BYTES = 256
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the bits above
_NOTES = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*|\.\d+)?)?\x14([^\0]*)")
_BLOCK_BYTES = 2**20

log = logging.getLogger(__name__)


def _mended(content: bytes) -> bytes:
    """Recorders pad with zero bytes, and write decimal commas and `-32768.0`. edfio would then leave data unscaled."""
    n_signals = int(content[252:256].replace(b"\0", b" "))
    length = _HEADER_BYTES * (n_signals + 1)
    header = bytearray(content[:length].replace(b"\0", b" "))
    header[184:192] = b"%-8d" % length
    physical, digital, end = (_HEADER_BYTES + offset * n_signals for offset in (104, 120, 136))
    for numbers in (slice(244, 252), slice(physical, end)):
        header[numbers] = header[numbers].replace(b",", b".")
    header[digital:end] = re.sub(rb"\.0*", lambda decimals: b" " * len(decimals[0]), header[digital:end])
    return content if content.startswith(header) else bytes(header) + content[length:]


def read_edf(path: Path, options: ReadOptions) -> list[Recording]:
    return [_parse(path, _mended(path.read_bytes()), options)[0]]


def edf_blocks(path: Path, options: ReadOptions) -> Iterator[Recording]:
    """The recording in blocks of whole records, each read as a short file under the same header."""
    with path.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        header = _mended(header + stream.read(_HEADER_BYTES * int(header[252:256].replace(b"\0", b" "))))
        record_bytes = sum(_signal_bytes(header))
        n_records = (path.stat().st_size - len(header)) // record_bytes
        _check_records(path, n_records, header)
        per_block, last_onset_s = max(1, _BLOCK_BYTES // record_bytes), None
        for first in range(0, n_records, per_block):
            count = min(per_block, n_records - first)
            content = header[:236] + b"%-8d" % count + header[244:] + stream.read(count * record_bytes)
            block, onsets_s = _parse(path, content, options, is_first=not first)
            if onsets_s and last_onset_s is not None:
                lost = _gaps([last_onset_s, onsets_s[0]], 2 * block.n_samples // count, block.sfreq)
                block = replace(block, gaps=(*(Gap(0, gap.n_missing) for gap in lost), *block.gaps))
            last_onset_s = onsets_s[-1] if onsets_s else None
            yield replace(block, start=None) if first else block


def _check_records(path: Path, n_records: int, header: bytes) -> None:
    if n_records < 1:
        raise InputError(f"{path} holds no samples. Export it again.")
    if n_records < (n_stated := int(header[236:244])):
        log.warning("%s is cut short: it holds %d of %d records.", path.name, n_records, n_stated)


def _parse(path: Path, content: bytes, options: ReadOptions, is_first: bool = True) -> tuple[Recording, list[float]]:
    """The recording and, if it is discontinuous, each record's onset. Only a file's first block gives notices."""
    is_bdf = content[0] == 0xFF
    if len(content) > MAX_VALUES * (3 if is_bdf else 2):
        raise InputError(f"{path} holds over the limit of {MAX_VALUES:,} values. Split it.")
    edf: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(content, header_encoding="latin-1")
    _check_records(path, edf.num_data_records, content)
    scales = [_microvolts_per(path, signal, options) for signal in edf.signals]
    found = [(signal, scale, _kind(signal, scale)) for signal, scale in zip(edf.signals, scales, strict=True)]
    rates = Counter(signal.sampling_frequency for signal, _, kind in found if kind == "brain")
    if not rates:
        raise InputError(f"{path} holds no brain signal in a unit of voltage. Export it again, or give --units.")
    sfreq = max(rates, key=lambda rate: (rates[rate], rate))
    if is_first and (others := [signal.label for signal in edf.signals if signal.sampling_frequency != sfreq]):
        log.info("%s: left out %s, not sampled at %g Hz.", path.name, ", ".join(others), sfreq)
    found = [each for each in found if each[0].sampling_frequency == sfreq]
    data_uv = np.empty((len(found), len(found[0][0].digital)))
    onsets_s, events = _annotations(content, edf.num_data_records)
    for row, (signal, scale, kind) in zip(data_uv, found, strict=True):
        if kind == "trigger":
            row[:] = signal.digital & _TRIGGER_BITS if is_bdf else signal.data.round()
            events += trigger_events(row, sfreq)
        else:
            row[:] = signal.data * (scale or 1)
    if is_first and not all(signal.physical_dimension.strip() for signal, _, kind in found if kind == "brain"):
        warn_of_scale(path, data_uv)
    discontinuous = content[195:197] == b"+D" and len(onsets_s) == edf.num_data_records
    recording = Recording(
        data_uv,
        sfreq,
        distinct(signal.label for signal, _, _ in found),
        "bdf" if is_bdf else "edf",
        start=_start(content, onsets_s[0] if onsets_s else 0),
        gaps=_gaps(onsets_s, data_uv.shape[1], sfreq) if discontinuous else (),
        events=with_ratings(events),
        simulated=b"simulated" in content[8:168].lower(),
        kinds=tuple(kind for _, _, kind in found),
    )
    return recording, onsets_s if discontinuous else []


def _microvolts_per(path: Path, signal: Any, options: ReadOptions) -> float | None:
    """None for a channel that holds no voltage, or whose ranges give no scale."""
    if signal.physical_min == signal.physical_max or signal.digital_min == signal.digital_max:
        return None
    unit = signal.physical_dimension.strip()
    return stated_scale(path, unit or options.units or "uV", options.units) or microvolts_per(options.units or "")


def _kind(signal: Any, scale: float | None) -> Kind:
    kind = kind_of(signal.label)
    return "other" if kind == "brain" and scale is None else kind


def _start(content: bytes, offset_s: float) -> datetime | None:
    try:
        day, month, year, hour, minute, second = (int(content[at : at + 2]) for at in (168, 171, 174, 176, 179, 182))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
    # 1 January 1985 is EDF's stand-in for no date.
    return None if (day, month, year) == (1, 1, 85) else start + timedelta(seconds=offset_s)


def _signal_bytes(header: bytes) -> list[int]:
    """What each signal takes of one record."""
    n_signals, width = int(header[252:256]), 3 if header[0] == 0xFF else 2
    counts_at = _HEADER_BYTES + 216 * n_signals
    return [width * int(header[at : at + 8]) for at in range(counts_at, counts_at + 8 * n_signals, 8)]


def _annotations(content: bytes, n_records: int) -> tuple[list[float], list[Event]]:
    """Each record's own onset, which opens its annotations, and the events. edfio would insist on UTF-8."""
    n_signals, sizes = int(content[252:256]), _signal_bytes(content)
    labels = [content[at : at + 16] for at in range(_HEADER_BYTES, _HEADER_BYTES + 16 * n_signals, 16)]
    onsets_s: list[float] = []
    notes: list[tuple[float, float, bytes]] = []
    for count, index in enumerate(index for index, label in enumerate(labels) if b"DF Annotations" in label):
        first = _HEADER_BYTES * (n_signals + 1) + sum(sizes[:index])
        for at in range(first, first + n_records * sum(sizes), sum(sizes)):
            lists = _NOTES.findall(content, at, at + sizes[index])
            onsets_s += [float(onset) for onset, _, _ in lists[:1] if count == 0]
            notes += [
                (float(onset), float(length or 0), text)
                for onset, length, texts in lists
                for text in texts.split(b"\x14")
                if text
            ]
    zero_s = onsets_s[0] if onsets_s else 0.0
    return onsets_s, [Event(onset_s - zero_s, _text(text), duration_s=length_s) for onset_s, length_s, text in notes]


def _text(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeError:
        return content.decode("latin-1")


def _gaps(onsets_s: list[float], n_samples: int, sfreq: float) -> tuple[Gap, ...]:
    per_record = n_samples // len(onsets_s)
    missing = np.round(np.diff(onsets_s) * sfreq).astype(int) - per_record
    return tuple(Gap(int(record + 1) * per_record, int(missing[record])) for record in np.flatnonzero(missing > 0))
