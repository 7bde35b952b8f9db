"""BrainVision, EEGLAB and FIF through MNE, and BIDS through mne-bids."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from edge.arrays import Floats
from edge.errors import InputError
from trainer.readers.channels import MAX_VALUES, as_trials, kind_of
from trainer.readers.markers import trigger_events, with_ratings
from trainer.readers.options import ReadOptions
from trainer.recording import Event, Gap, Kind, Recording

_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs")
_OTHER_TYPES: dict[str, Kind] = {"eog": "eog", "ecg": "ecg", "emg": "emg", "stim": "trigger"}
_BREAK = re.compile(r"New Segment/.*|(BAD |EDGE )?boundary")
_QUIET = "critical"


def read_brainvision(path: Path, options: ReadOptions) -> list[Recording]:
    return [from_raw(path, mne.io.read_raw_brainvision(path, verbose=_QUIET), "brainvision")]


def eeglab_recordings(path: Path, options: ReadOptions) -> list[Recording]:
    try:
        return [from_raw(path, mne.io.read_raw_eeglab(path, verbose=_QUIET), "eeglab")]
    except TypeError:  # how MNE says that the file holds trials
        return from_epochs(mne.read_epochs_eeglab(path, verbose=_QUIET), "eeglab")


def fif_recordings(path: Path, options: ReadOptions) -> list[Recording]:
    try:
        raw = mne.io.read_raw_fif(path, verbose=_QUIET)
    except ValueError:  # how MNE says that the file holds no continuous signal
        return from_epochs(mne.read_epochs(path, verbose=_QUIET), "fif")
    return [from_raw(path, raw, "fif")]


def read_bids(path: Path, options: ReadOptions) -> list[Recording]:
    """The sidecars give channel types, events and the time of acquisition."""
    import mne_bids

    with mne.use_log_level(_QUIET):
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path.absolute(), check=False), verbose=_QUIET)
    recording = from_raw(path, raw, "bids")
    if path.suffix.lower() in (".edf", ".bdf"):
        from trainer.readers.edf import read_edf

        [signal] = read_edf(path, options)  # for its units, rates and gaps
        kinds = dict(zip(recording.channels, recording.kinds, strict=True))
        merged = tuple(kinds.get(name, kind) for name, kind in zip(signal.channels, signal.kinds, strict=True))
        recording = replace(signal, format="bids", events=recording.events, start=recording.start, kinds=merged)
    if any(path.absolute().parents[1].glob("*_scans.tsv")) and raw.info["meas_date"]:
        recording = replace(recording, start=_acquired(path) or recording.start)
    return [recording]


def _acquired(path: Path) -> Any:
    """BIDS means local time unless `acq_time` ends in Z; mne-bids would apply this computer's zone to it."""
    from trainer.tables import read_table

    scans = read_table(min(path.absolute().parents[1].glob("*_scans.tsv")))
    if not scans.find("acq_time"):
        return None
    names = [Path(name).name for name in scans.text("filename")]
    return dict(zip(names, scans.times("acq_time"), strict=True)).get(path.name)


def _kinds(info: Any) -> tuple[Kind, ...]:
    """A channel that the file marks as bad is not taken for brain signal."""
    return tuple(
        kind_of(name) if kind in _BRAIN_TYPES and name not in info["bads"] else _OTHER_TYPES.get(kind, "other")
        for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True)
    )


def _to_microvolts(data: Floats, info: Any) -> Floats:
    in_volts = [
        channel["unit"] == FIFF.FIFF_UNIT_V and channel["kind"] != FIFF.FIFFV_STIM_CH for channel in info["chs"]
    ]
    return data * np.where(in_volts, 1e6, 1.0)[:, None]


def from_raw(path: Path, raw: Any, format: str) -> Recording:
    if raw.n_times * len(raw.ch_names) > MAX_VALUES:
        raise InputError(f"{path} holds over the limit of {MAX_VALUES:,} values. Split it.")
    sfreq, kinds = float(raw.info["sfreq"]), _kinds(raw.info)
    data_uv = _to_microvolts(raw.get_data(verbose=_QUIET), raw.info)
    notes = [
        Event(float(note["onset"] - raw.first_time), str(note["description"]), duration_s=float(note["duration"]))
        for note in raw.annotations
    ]
    # A recording that was paused or spliced does not say for how long; one sample keeps frames from spanning the join.
    joins = sorted({round(note.onset_s * sfreq) for note in notes if _BREAK.fullmatch(note.label)})
    joins = [index for index in joins if 0 < index < raw.n_times]
    events = [note for note in notes if not _BREAK.fullmatch(note.label)]
    if not events and "trigger" in kinds:
        events = trigger_events(data_uv[kinds.index("trigger")], sfreq)
    events = [
        replace(event, onset_s=event.onset_s + int(np.searchsorted(joins, event.onset_s * sfreq + 0.5)) / sfreq)
        for event in events
    ]
    start = raw.info["meas_date"]
    if start and format == "fif":
        start += np.timedelta64(round(raw.first_time * 1e6), "us").item()
    elif start:
        start = start.replace(tzinfo=None)  # MNE calls the recorder's wall clock UTC
    return Recording(
        data_uv,
        sfreq,
        tuple(raw.ch_names),
        format,
        start=start,
        gaps=tuple(Gap(index, 1) for index in joins),
        events=with_ratings(events),
        simulated="simulated" in (raw.info["description"] or "").lower(),
        kinds=kinds,
    )


def from_epochs(epochs: Any, format: str) -> list[Recording]:
    labels = {code: label for label, code in epochs.event_id.items()}
    trials = as_trials(
        _to_microvolts(epochs.get_data(verbose=_QUIET), epochs.info),
        float(epochs.info["sfreq"]),
        epochs.ch_names,
        format,
        float(epochs.tmin),
        [labels[code] for code in epochs.events[:, 2]],
    )
    simulated = "simulated" in (epochs.info["description"] or "").lower()
    kinds = _kinds(epochs.info)
    return [replace(trial, kinds=kinds, simulated=simulated) for trial in trials]
