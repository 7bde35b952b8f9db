"""Plain arrays in NumPy and MATLAB files."""

import logging
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.readers.brainflow import from_brainflow, is_brainflow
from trainer.readers.channels import (
    MAX_VALUES,
    _kinds_of,
    as_trials,
    distinct,
    kind_of,
    microvolts_per,
    stated_scale,
    warn_of_scale,
)
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import rate_and_gaps, unix_seconds
from trainer.recording import Recording
from trainer.tables.times import readings

_SIGNAL = ("data_uv", "data", "signal", "signals", "trial", "x", "eeg", "lfp")
_RATE = (
    *("sfreq", "fs", "srate", "fsample", "rate", "sample_rate", "samplerate"),
    *("sampling_rate", "samplingrate", "sampling_frequency", "samplingfrequency"),
)
_NAMES = ("channels", "ch_names", "channel_names", "labels", "label")

log = logging.getLogger(__name__)


def numpy_recordings(path: Path, options: ReadOptions) -> list[Recording]:
    if not zipfile.is_zipfile(path):
        return _recordings(path, {"data": np.load(path, mmap_mode="r")}, "npy", options)
    with np.load(path) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > 8 * MAX_VALUES:
            raise InputError(f"{path} unpacks to over the limit of {MAX_VALUES:,} values. Split it.")
        try:
            variables = dict(archive)
        except ValueError:
            raise InputError(f"{path} is damaged, or holds Python objects. Save only numbers and text in it.") from None
    return _recordings(path, variables, "npz", options)


def mat_recordings(path: Path, options: ReadOptions) -> list[Recording]:
    import pymatreader

    variables = {name: value for name, value in pymatreader.read_mat(path).items() if not name.startswith("__")}
    structs = [value for value in variables.values() if isinstance(value, dict)]
    structs = [struct for struct in structs if {*map(str.casefold, struct)} & {*_SIGNAL}] or structs
    if len(structs) != 1:
        return _recordings(path, variables, "mat", options)
    struct = structs[0]
    variables = struct if "trial" in struct and "label" in struct else variables | struct
    if not isinstance(trials := struct.get("trial"), list):
        return _recordings(path, variables, "mat", options)
    # FieldTrip keeps trials in cells, each with its own times.
    times = struct.get("time") or [np.arange(np.shape(trial)[-1]) / struct["fsample"] for trial in trials]
    if (
        len({(np.shape(trial), round(own[0], 6)) for trial, own in zip(trials, times, strict=True)}) == 1
        and times[0][0] <= 0
    ):
        stacked = np.array([np.atleast_2d(trial) for trial in trials])
        return _recordings(path, variables | {"trial": stacked, "time": times[0]}, "mat", options)
    parts = (variables | {"trial": trial, "time": own} for trial, own in zip(trials, times, strict=True))
    return [recording for part in parts for recording in _recordings(path, part, "mat", options)]


def _recordings(path: Path, variables: Mapping[str, Any], format: str, options: ReadOptions) -> list[Recording]:
    named = {name.casefold(): value for name, value in variables.items()}

    def first(*names: str) -> Any:
        return next((np.asarray(named[name]).ravel() for name in names if name in named), None)

    times_s, rate, labels, units = first("t", "time", "times"), first(*_RATE), first(*_NAMES), first("units", "unit")
    signal, start = _signal(path, named), first("start", "start_time")
    if signal.ndim == 2 and labels is None and len(signal) < signal.shape[1] and is_brainflow(signal.T):
        return [from_brainflow(path, signal.T, options)]  # as `get_board_data` returns it
    if times_s is not None and len(times_s) == 1:  # a moment or a duration, not the samples' times
        start, times_s = times_s if start is None and times_s.dtype.kind in "UM" else start, None
    started = None if start is None else _start(path, start[0])
    if times_s is not None and (unix_s := unix_seconds(times_s)) is not None:
        times_s, started = unix_s, started or datetime.fromtimestamp(unix_s[0], UTC)
    if (
        labels is not None
        and labels.dtype.kind in "fiub"
        and len(labels) not in set(signal.shape) - {max(signal.shape)}
    ):
        labels = None  # a class for the clip or for each sample, or a count of channels
    sfreq = options.sfreq or (None if rate is None else float(rate[0]))
    if sfreq and times_s is not None and len(times_s) > 1 and np.median(np.diff(times_s)) * sfreq > 500:
        times_s = times_s / 1000  # milliseconds
    sfreq, gaps = rate_and_gaps(path, times_s, sfreq)
    # Time is the axis as long as `t`, or the one that the names do not count, or else the longest.
    lengths = np.array(signal.shape)
    is_time = lengths == len(times_s) if times_s is not None else lengths != (0 if labels is None else len(labels))
    signal_uv = np.moveaxis(signal, int(np.argmax(lengths * is_time if is_time.any() else lengths)), -1)
    if signal_uv.ndim == 2 and labels is None and times_s is not None and times_s[0] < 0:
        signal_uv = signal_uv[:, None]  # times around a stimulus: these are one channel's trials
    elif signal_uv.ndim == 3 and (format == "mat" if labels is None else len(labels) != signal_uv.shape[1]):
        signal_uv = signal_uv.swapaxes(0, 1)  # MATLAB users keep channels x samples x trials
    names = distinct([""] * signal_uv.shape[-2] if labels is None else labels.astype(str))
    if len(names) != signal_uv.shape[-2]:
        raise InputError(f"{path} names {len(names)} channels, but its signal is shaped {signal.shape}. Correct one.")
    default = "uV" if "data_uv" in named else options.units or "uV"
    signal_uv = signal_uv * _scales(path, [default] if units is None else units.astype(str), names, options.units)
    if signal_uv.ndim == 3:
        first_s = 0.0 if times_s is None else float(times_s[0])
        found = as_trials(signal_uv, sfreq, names, format, first_s, ["trial"] * len(signal_uv))
    else:
        fits = times_s is not None and len(times_s) == signal_uv.shape[1]
        found = [Recording(np.ascontiguousarray(signal_uv), sfreq, names, format, gaps=gaps if fits else ())]
    if units is None and not options.units:
        warn_of_scale(path, found[0].data_uv)
    simulated, kinds = (
        (stated := first("simulated")) is not None and bool(stated[0]),
        _kinds_of(names, found[0].data_uv),
    )
    return [replace(each, start=started, simulated=simulated, kinds=kinds) for each in found]


def _scales(path: Path, units: Sequence[str], names: Sequence[str], asked: str | None) -> Floats:
    """Microvolts for each unit of each channel, as a column."""
    if len(set(units)) == 1:
        units = [units[0]] * len(names)
    if len(units) != len(names):
        raise InputError(f"{path} has {len(units)} units for {len(names)} channels. Give one, or one for each.")
    for name, unit in zip(names, units, strict=True):
        if microvolts_per(unit) is None and kind_of(name) == "brain":
            raise InputError(f"{path}: its unit '{unit[:20]}' is not a voltage. Use uV, mV, V or nV.")
    return np.array([[stated_scale(path, unit, asked) or 1.0] for unit in units])


def _start(path: Path, value: Any) -> datetime | None:
    try:
        [start] = set(readings(value.decode() if isinstance(value, bytes) else str(value)).values())
    except ValueError:
        log.warning("%s: its start is no clear date, and is left out. Write it as 2024-03-31 14:05:00.", path.name)
        return None
    return start


def _signal(path: Path, named: Mapping[str, Any]) -> Any:
    arrays = {
        name: value
        for name, value in named.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 16 and value.ndim <= 3
        if name not in ("t", "time", "times")
    }
    found = [name for name in _SIGNAL if name in arrays][:1] or list(arrays)
    if len(found) != 1:
        held = f"several arrays ({', '.join(found[:10])})" if found else "no array of samples"
        raise InputError(f"{path} holds {held}. Save the signal under the name `data`.")
    if arrays[found[0]].size > MAX_VALUES:
        raise InputError(f"{path} holds over the limit of {MAX_VALUES:,} values. Split it.")
    return np.array(arrays[found[0]], dtype=float, ndmin=2)
