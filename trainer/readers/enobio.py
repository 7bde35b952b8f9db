"""Neuroelectrics' `.easy` files, from an Enobio or a Starstim, with the `.info` file that describes them.

A row holds each EEG channel in nanovolts, then the accelerometer if it was on, a marker, and Unix time in ms.
"""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from edge.errors import InputError
from trainer.readers.channels import check_span, distinct, kind_of, microvolts_per
from trainer.readers.formats import companion
from trainer.readers.markers import trigger_events
from trainer.readers.number_rows import number_rows
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import as_gaps, unix_seconds
from trainer.recording import Recording
from trainer.tables.text import read_text

_MAX_INFO_BYTES = 2**20
_AXES = ("accel_x", "accel_y", "accel_z")


def _described(info: Path) -> tuple[list[str], float, float]:
    """The EEG channels, their rate, and microvolts for each unit."""
    text = read_text(info, _MAX_INFO_BYTES)
    montage = re.search(r"(?i)EEG montage:[ \t]*((?:\s*Channel \d+:.*)+)", text)
    rate, unit = re.search(r"(?i)EEG sampling rate: *(\d+)", text), re.search(r"(?i)EEG units: *(\S+)", text)
    scale = microvolts_per(unit[1] if unit else "nV")
    if not (montage and rate and scale):
        raise InputError(f"{info} does not state an Enobio's EEG montage, rate and units. Export the session again.")
    return re.findall(r"(?i)Channel \d+:(.*)", montage[1]), float(rate[1]), scale


def read_easy(path: Path, options: ReadOptions) -> list[Recording]:
    if (info := companion(path, ".info")) is None:
        raise InputError(
            f"{path} is an Enobio .easy file, which does not name its channels. Put its {path.stem}.info beside it."
        )
    names, sfreq, uv_per_unit = _described(info)
    rows = number_rows(path, read_text(path), None)
    n_extra, times_s = rows.shape[1] - len(names) - 2, unix_seconds(rows[:, -1])
    if n_extra not in (0, 1, 3, 4) or times_s is None:
        raise InputError(
            f"{path} has {rows.shape[1]} columns, which are not the {len(names)} channels of {info.name}, "
            "a marker and a time. Give the Enobio's two files as it saved them."
        )
    steps = np.round(np.diff(times_s) * sfreq)
    if not (steps >= 1).all():
        sample = int(np.argmin(steps >= 1)) + 2
        raise InputError(f"{path}: the time of sample {sample} is missing or does not advance. Export it again.")
    rows[:, : len(names)] *= uv_per_unit
    others = [*_AXES * (n_extra >= 3), *["aux"] * (n_extra % 3), "marker"]
    channels = distinct([*names, *others])
    # Live channels never all repeat to the nanovolt: such a row only fills the place of a lost one.
    is_new = np.r_[True, np.diff(rows[:, : len(names)], axis=0).any(axis=1)]
    is_new |= (np.ptp(rows[:, : len(names)], axis=0) > 0).sum() < 2
    places = np.r_[0, steps.cumsum()]
    recording = Recording(
        np.ascontiguousarray(rows[is_new, :-1].T),
        sfreq,
        channels,
        "enobio",
        datetime.fromtimestamp(times_s[0], UTC),
        as_gaps(np.diff(places[is_new]) - 1),
        kinds=tuple(map(kind_of, channels)),
    )
    check_span(path, recording)
    markers = np.zeros(int(places[-1]) + 1)
    markers[places[is_new].astype(int)] = rows[is_new, -2]
    return [replace(recording, events=tuple(trigger_events(markers, sfreq)))]
