"""A recording, a file of epochs or a set of clips, as stretches of signal and the trials in them."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.onset.montage import check_rate
from trainer.data.memory import as_recordings
from trainer.onset.options import TrialOptions, Window
from trainer.onset.trials import Trial, assign_classes, stimuli
from trainer.readers import ReadOptions, read_recordings
from trainer.readers.formats import list_files, recognise
from trainer.recording import Event, Recording
from trainer.tables import read_table

log = logging.getLogger(__name__)

_LIST_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class Session:
    """`segments` are microvolts (channels, samples), NaN where lost: one for each epoch, clip or recording.

    `channels` are those that carry signal, EOG included; `brain` names the rest of them.
    """

    name: str
    channels: tuple[str, ...]
    brain: tuple[str, ...]
    sfreq: float
    segments: tuple[Floats, ...]
    trials: tuple[Trial, ...] = ()
    epoched: bool = False
    simulated: bool = False

    @cached_property
    def hashes(self) -> tuple[str, ...]:
        return tuple(hashlib.sha256(np.ascontiguousarray(each, np.float32).data).hexdigest() for each in self.segments)

    @property
    def scale_note(self) -> str:
        """For refusals: in the wrong unit, every bin looks flat or like artefact."""
        rows = np.ma.masked_invalid(self.segments[0][self.rows(self.brain)])
        return (
            f"Its median channel has an SD of {float(np.ma.median(rows.std(axis=1))):.2g} uV; if wrong, check --units."
        )

    def rows(self, channels: Sequence[str]) -> list[int]:
        return [self.channels.index(name) for name in channels]

    def cut(self, trial: Trial, window: Window) -> Floats | None:
        """A trial's window, or None if the recording does not hold all of it."""
        start = trial.onset + round(window[0] * self.sfreq)
        stop = start + round((window[1] - window[0]) * self.sfreq)
        signal = self.segments[trial.segment][:, max(start, 0) : max(stop, 0)]
        return signal if signal.shape[1] == stop - start and np.isfinite(signal).all() else None


def load_session(path: Any, options: TrialOptions, read: ReadOptions | None = None) -> Session:
    """Read a recording, a folder of clips, or a clip list with the columns `file` and optionally `onset_s`.

    In place of a path, it takes MNE Raw or Epochs, a Recording, or a list of these.
    """
    path = Path(path) if isinstance(path, str) else path
    name, on_disk = (str(path), True) if isinstance(path, Path) else ("The signal", False)
    if on_disk and path.is_dir() and not recognise(path):
        recordings = _folder_clips(path, read)
    elif on_disk and path.suffix.lower() in _LIST_SUFFIXES and path.is_file() and _is_clip_list(path):
        recordings = _listed_clips(path, options, read)
    elif options.target:
        raise InputError(f"--target names a column of a clip list, and {name} is none. Use --by-rating for markers.")
    else:
        recordings = as_recordings(path, read)
    if not recordings:
        raise InputError(f"{name} holds no recordings. Give a recording, a folder of clips or a clip list.")
    return from_recordings(recordings, options, name)


def from_recordings(recordings: Sequence[Recording], options: TrialOptions, name: str) -> Session:
    first = recordings[0]
    check_rate(first.sfreq, name)
    alike = [each for each in recordings if (each.sfreq, set(each.channels)) == (first.sfreq, set(first.channels))]
    if left_out := len(recordings) - len(alike):
        log.warning("%s: left out %d recordings whose rate or channels differ from the first's.", name, left_out)
    kinds = dict(zip(first.channels, first.kinds or ["brain"] * len(first.channels), strict=True))
    alike = [each.pick(first.channels) for each in alike]
    varies = np.any([np.fmax.reduce(each.data_uv, axis=1) > np.fmin.reduce(each.data_uv, axis=1) for each in alike], 0)
    channels = tuple(c for c, live in zip(first.channels, varies, strict=True) if live and kinds[c] in ("brain", "eog"))
    if not (brain := tuple(channel for channel in channels if kinds[channel] == "brain")):
        raise InputError(f"{name} has no brain channel that varies. Check the electrodes and the export.")

    segments: list[Floats] = []
    trials: list[Trial] = []
    for recording, found in zip(alike, stimuli(alike, options, name), strict=True):
        signal = recording.pick(channels).on_time_axis()
        if (epochs := recording.device.get("epochs")) and epochs["n"] > 1:
            stride = epochs["n_samples"] + 1  # a caller read them end to end, with one lost sample between epochs
            trials += [replace(t, segment=len(segments) + k, onset=t.onset - k * stride) for k, t in enumerate(found)]
            segments += [signal[:, k * stride : (k + 1) * stride - 1] for k in range(epochs["n"])]
        else:
            trials += [replace(trial, segment=len(segments)) for trial in found]
            segments.append(signal)
    return Session(
        name,
        channels,
        brain,
        first.sfreq,
        tuple(segments),
        assign_classes(trials, options, name),
        epoched=all("epochs" in each.device for each in alike),
        simulated=any(each.simulated for each in alike),
    )


def _folder_clips(folder: Path, read: ReadOptions | None) -> list[Recording]:
    """Every recording in a folder, by name. A table among recordings of another format is passed over."""
    formats = {each.path: each.format for each in list_files(folder) if each.format and "/" not in each.name}
    clips = []
    for file, format in formats.items():
        try:
            clips += as_recordings(file, read)
        except InputError as error:
            if format != "csv" or set(formats.values()) == {"csv"}:
                raise
            log.warning("Left out: %s", error)
    return clips


def _is_clip_list(path: Path) -> bool:
    if recognise(path) not in (None, "csv"):
        return False
    try:
        return read_table(path).find("file") is not None
    except InputError:
        if recognise(path):
            return False  # signal that is too large, or too bare, to be a table
        raise


def _listed_clips(path: Path, options: TrialOptions, read: ReadOptions | None) -> list[Recording]:
    """A clip's `onset_s`, `label` and rating become its one event. In a list with no onsets, they are 0."""
    table = read_table(path)
    blank = np.full(len(table), np.nan)
    ratings = table.ratings(options.target) if options.target else blank
    onsets = table.numbers("onset_s") if table.find("onset_s") else blank
    labels = table.text("label") if table.find("label") else [""] * len(table)
    clips = []
    for row, name in enumerate(table.text("file")):
        file = path.parent / name.replace("\\", "/")
        if not name or not file.exists():
            raise table.error("file", row, "does not exist. Give paths relative to the list.")
        clip, *others = read_recordings(file, read, auxiliary=True)
        if others or "epochs" in clip.device:
            raise table.error("file", row, "holds several recordings or trials. Give that file by itself.")
        if onsets[row] < 0 or onsets[row] >= clip.duration_s:
            raise table.error(
                "onset_s", row, f"is outside the clip's {clip.duration_s:g} s. Give seconds from its start."
            )
        if np.isnan(onsets[row]) and not np.isnan(onsets).all() and not clip.events and not np.isnan(ratings[row]):
            raise table.error("onset_s", row, "gives no time for a rated clip. Fill it in, or remove the row.")
        rating = None if np.isnan(ratings[row]) else float(ratings[row])
        if not np.isnan(onsets[row]) or (
            np.isnan(onsets).all() and not clip.events and (rating is not None or labels[row])
        ):
            label = f"stimulus/{labels[row]}" if labels[row] else "stimulus"
            clip = replace(clip, events=(Event(float(np.nan_to_num(onsets[row])), label, rating),))
        elif rating is not None:
            clip = replace(clip, events=tuple(replace(event, rating=rating) for event in clip.events))
        clips.append(clip)
    return clips
