"""XDF, which Lab Streaming Layer's recorders write, through pyxdf. Each stream of brain signal is a recording."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from trainer.readers.channels import NoSignalError, _kinds_of, distinct, microvolts_per, stated_scale, warn_of_scale
from trainer.readers.markers import _past_gaps, trigger_events
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import UNIX_1990_S, _lost_by_arrival, _with_drift, as_gaps
from trainer.recording import Event, Kind, Recording

_BRAIN = re.compile(r"(?i)(i|s)?eeg|exg|ecog|lfp|dbs|signals?|data|")
_TYPES: dict[str, Kind] = {"eog": "eog", "ecg": "ecg", "emg": "emg", "trigger": "trigger", "stim": "trigger"}
_QUIET = logging.getLogger("pyxdf")


def read_xdf(path: Path, options: ReadOptions) -> list[Recording]:
    _QUIET.setLevel(logging.ERROR)  # it remarks on sound files
    # pyxdf would spread a loss evenly over the samples around it.
    streams, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    regular = [
        s for s in streams if float(_field(s["info"], "nominal_srate")) and not isinstance(s["time_series"], list)
    ]
    signals = [stream for stream in regular if _BRAIN.fullmatch(_field(stream["info"], "type"))]
    if not signals:
        raise NoSignalError(f"{path} holds no stream of EEG at a regular rate. Record the headset's stream too.")
    markers = [s for s in streams if re.search("(?i)marker|event|trig|stim", _field(s["info"], "type"))]
    first_s, opened = min(stream["time_stamps"][0] for stream in streams), None
    with suppress(ValueError, TypeError):
        opened = datetime.fromisoformat(_field(header["info"], "datetime"))
    recordings = []
    for stream in signals:
        own_s = float(stream["time_stamps"][0])
        # Stamps count from when the computer started, so only the header's time ties them to the calendar.
        start = opened and opened + timedelta(seconds=own_s - first_s if own_s - first_s < UNIX_1990_S else 0)
        recordings.append(replace(_recording(path, stream, markers, options), start=start))
    return recordings


def _child(node: Any, tag: str) -> Any:
    """pyxdf gives XML as dicts of lists."""
    return (node.get(tag) or [None])[0] if isinstance(node, dict) else None


def _field(node: Any, tag: str) -> str:
    return str(_child(node, tag) or "").strip()


def _recording(path: Path, stream: Any, markers: Sequence[Any], options: ReadOptions) -> Recording:
    times_s, data_uv = stream["time_stamps"], np.array(stream["time_series"].T, dtype=float, order="C")
    described = (_child(_child(stream["info"], "desc"), "channels") or {}).get("channel") or []
    described = described if len(described) == len(data_uv) else [None] * len(data_uv)
    names = distinct(_field(channel, "label") or _field(channel, "name") for channel in described)
    types = [_field(channel, "type").lower() for channel in described]
    kinds = tuple(
        kind if _BRAIN.fullmatch(stated) else _TYPES.get(stated, "other")
        for kind, stated in zip(_kinds_of(names, data_uv), types, strict=True)
    )
    scales = [stated_scale(path, _field(channel, "unit"), options.units) for channel in described]
    for row_uv, scale, kind in zip(data_uv, scales, kinds, strict=True):
        row_uv *= 1 if kind in ("trigger", "other") else scale or microvolts_per(options.units or "uV")
    if not any(scales) and not options.units:
        warn_of_scale(path, data_uv)
    sfreq = options.sfreq or float(_field(stream["info"], "nominal_srate"))
    recording = Recording(data_uv, sfreq, names, "xdf", gaps=as_gaps(_lost_by_arrival(times_s, sfreq)), kinds=kinds)
    recording = _with_drift(recording, times_s)
    events = trigger_events(data_uv[kinds.index("trigger")], sfreq) if "trigger" in kinds else []
    for each in markers:
        samples = np.interp(each["time_stamps"], np.maximum.accumulate(times_s), np.arange(len(times_s)), -1, -1)
        events += [
            Event(round(sample) / sfreq, cells[0] if isinstance(cells[0], str) else f"{cells[0]:g}")
            for sample, cells in zip(samples, each["time_series"], strict=True)
            if sample >= 0 and cells[0]
        ]
    return replace(recording, events=tuple(sorted(_past_gaps(events, recording), key=lambda event: event.onset_s)))
