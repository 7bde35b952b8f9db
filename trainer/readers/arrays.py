"""Plain arrays in NumPy and MATLAB files."""

import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import InputError
from trainer.readers.channels import MAX_VALUES, distinct, join_trials, kind_of, microvolts_per, warn_of_scale
from trainer.readers.delimited import rate_and_gaps
from trainer.readers.options import ReadOptions
from trainer.recording import Recording
from trainer.tables.times import readings

_SIGNAL = ("data_uv", "data", "signal", "signals", "x", "eeg", "lfp")
_RATE = ("sfreq", "fs", "srate", "fsample", "rate", "sampling_rate", "sample_rate", "samplerate")
_NAMES = ("channels", "ch_names", "channel_names", "labels", "label")


def read_numpy(path: Path, options: ReadOptions) -> list[Recording]:
    if not zipfile.is_zipfile(path):
        return [_recording(path, {"data": np.load(path, mmap_mode="r")}, "npy", options)]
    with np.load(path) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > 8 * MAX_VALUES:
            raise InputError(f"{path} unpacks to over the limit of {MAX_VALUES:,} values. Split it.")
        try:
            variables = dict(archive)
        except ValueError:
            raise InputError(f"{path} is damaged, or holds Python objects. Save only numbers and text in it.") from None
    return [_recording(path, variables, "npz", options)]


def read_mat(path: Path, options: ReadOptions) -> list[Recording]:
    import pymatreader

    variables = {name: value for name, value in pymatreader.read_mat(path).items() if not name.startswith("__")}
    structs = [value for value in variables.values() if isinstance(value, dict)]
    return [_recording(path, variables | structs[0] if len(structs) == 1 else variables, "mat", options)]


def _recording(path: Path, variables: Mapping[str, Any], format: str, options: ReadOptions) -> Recording:
    named = {name.casefold(): value for name, value in variables.items()}

    def first(*names: str) -> Any:
        return next((np.asarray(named[name]).ravel() for name in names if name in named), None)

    times_s, rate, labels, unit = first("t", "time", "times"), first(*_RATE), first(*_NAMES), first("units", "unit")
    signal = _signal(path, named)
    sfreq = options.sfreq or (None if rate is None else float(rate[0]))
    if sfreq and times_s is not None and len(times_s) > 1 and np.median(np.diff(times_s)) * sfreq > 500:
        times_s = times_s / 1000  # milliseconds
    sfreq, gaps = rate_and_gaps(path, times_s, sfreq)
    scale = microvolts_per(str(unit[0]) if unit is not None else "uV" if "data_uv" in named else options.units or "uV")
    if scale is None:
        raise InputError(f"{path}: its unit '{str(unit[0])[:20]}' is not a voltage. Use uV, mV, V or nV.")
    # Time is the axis as long as `t`, or the one that the names do not count, or else the longest.
    lengths = np.array(signal.shape)
    is_time = lengths == len(times_s) if times_s is not None else lengths != (0 if labels is None else len(labels))
    signal_uv = np.moveaxis(signal, int(np.argmax(lengths * is_time if is_time.any() else lengths)), -1) * scale
    if signal_uv.ndim == 2 and labels is None and times_s is not None and times_s[0] < 0:
        signal_uv = signal_uv[:, None]  # times around a stimulus: these are one channel's trials
    elif signal_uv.ndim == 3 and (format == "mat" if labels is None else len(labels) != signal_uv.shape[1]):
        signal_uv = signal_uv.swapaxes(0, 1)  # MATLAB users keep channels x samples x trials
    names = distinct([""] * signal_uv.shape[-2] if labels is None else labels.astype(str))
    if len(names) != signal_uv.shape[-2]:
        raise InputError(f"{path} names {len(names)} channels, but its signal is shaped {signal.shape}. Correct one.")
    if signal_uv.ndim == 3:
        first_s = 0.0 if times_s is None else float(times_s[0])
        recording = join_trials(signal_uv, sfreq, names, format, first_s, ["trial"] * len(signal_uv))
    else:
        fits = times_s is not None and len(times_s) == signal_uv.shape[1]
        recording = Recording(np.ascontiguousarray(signal_uv), sfreq, names, format, gaps=gaps if fits else ())
    if unit is None and not options.units:
        warn_of_scale(path, recording.data_uv)
    start, simulated = first("start", "start_time"), first("simulated")
    return replace(
        recording,
        start=None if start is None else readings(str(start[0])).get("ymd"),
        simulated=simulated is not None and bool(simulated[0]),
        kinds=tuple(map(kind_of, names)),
    )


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
