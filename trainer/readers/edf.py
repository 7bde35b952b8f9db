"""EDF, EDF+ and BDF, through edfio.

edfio gives each channel's unit and rate as stored, where MNE leaves nV unscaled and resamples mixed rates,
and it opens a short clip many times faster.
"""

import logging
import re
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from edge.errors import InputError
from trainer.readers.channels import distinct, kind_of, microvolts_per, warn_of_scale
from trainer.readers.markers import trigger_events, with_ratings
from trainer.readers.options import ReadOptions
from trainer.recording import Event, Gap, Kind, Recording

_HEADER_BYTES = 256
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the bits above

log = logging.getLogger(__name__)


def read_edf(path: Path, options: ReadOptions) -> list[Recording]:
    content = path.read_bytes()
    is_bdf = content[0] == 0xFF
    edf: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(content, header_encoding="latin-1")
    if 0 < edf.num_data_records < int(content[236:244]):
        log.warning(
            "%s is cut short: it holds %d of %d records.", path.name, edf.num_data_records, int(content[236:244])
        )
    rates = Counter(signal.sampling_frequency for signal in edf.signals if _kind(signal) == "brain")
    if not rates or not edf.num_data_records:
        raise InputError(f"{path} holds no brain signal in a unit of voltage. Export it again with its signals.")
    sfreq = max(rates, key=lambda rate: (rates[rate], rate))
    signals = [signal for signal in edf.signals if signal.sampling_frequency == sfreq]
    if others := [signal.label for signal in edf.signals if signal.sampling_frequency != sfreq]:
        log.info("%s: left out %s, not sampled at %g Hz.", path.name, ", ".join(others), sfreq)
    kinds = tuple(map(_kind, signals))
    data_uv = np.empty((len(signals), len(signals[0].digital)))
    events = [Event(note.onset, note.text) for note in edf.annotations]
    for row, signal, kind in zip(data_uv, signals, kinds, strict=True):
        if kind == "trigger":
            row[:] = signal.digital & _TRIGGER_BITS if is_bdf else signal.data.round()
            events += trigger_events(row, sfreq)
        else:
            row[:] = signal.data * (microvolts_per(signal.physical_dimension.strip() or options.units or "uV") or 1)
    if not all(signal.physical_dimension.strip() for signal in signals):
        warn_of_scale(path, data_uv)
    recording = Recording(
        data_uv,
        sfreq,
        distinct(signal.label for signal in signals),
        "bdf" if is_bdf else "edf",
        start=_start(edf),
        gaps=_gaps(content, edf.num_data_records, data_uv.shape[1], sfreq) if content[195:197] == b"+D" else (),
        events=with_ratings(events),
        simulated=b"simulated" in content[8:168].lower(),
        kinds=kinds,
    )
    return [recording]


def _kind(signal: Any) -> Kind:
    kind, unit = kind_of(signal.label), signal.physical_dimension.strip()
    return "other" if kind == "brain" and unit and not microvolts_per(unit) else kind


def _start(edf: Any) -> datetime | None:
    try:
        start = datetime.combine(edf.startdate, edf.starttime)
    except ValueError:  # anonymised, or not a date
        return None
    return None if start.date().isoformat() == "1985-01-01" else start  # EDF's stand-in for no date


def _gaps(content: bytes, n_records: int, n_samples: int, sfreq: float) -> tuple[Gap, ...]:
    """In a discontinuous file, each record's annotations open with the record's own onset."""
    n_signals, width = int(content[252:256]), 3 if content[0] == 0xFF else 2
    labels = [content[at : at + 16] for at in range(_HEADER_BYTES, _HEADER_BYTES + 16 * n_signals, 16)]
    counts_at = _HEADER_BYTES + 216 * n_signals
    sizes = [width * int(content[counts_at + 8 * index : counts_at + 8 * index + 8]) for index in range(n_signals)]
    notes = next(index for index, label in enumerate(labels) if b"Annotations" in label)
    first = _HEADER_BYTES * (n_signals + 1) + sum(sizes[:notes])
    onsets_s = [
        float(re.split(rb"[\x14\x15]", content[at : at + sizes[notes]])[0])
        for at in range(first, first + n_records * sum(sizes), sum(sizes))
    ]
    per_record = n_samples // n_records
    missing = np.round(np.diff(onsets_s) * sfreq).astype(int) - per_record
    return tuple(Gap(int(record + 1) * per_record, int(missing[record])) for record in np.flatnonzero(missing > 0))
