"""BrainVision, EEGLAB, FIF and whatever else MNE reads, and BIDS through mne-bids."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from edge.arrays import Floats
from edge.channels import electrodes
from edge.errors import InputError
from trainer.readers._stored import Stored, unread
from trainer.readers.channels import as_trials, kind_of, microvolts_per, stated_scale, warn_of_scale
from trainer.readers.formats import companion
from trainer.readers.markers import _past_gaps, _scanned_triggers, with_ratings
from trainer.readers.options import ReadOptions
from trainer.recording import Event, Gap, Kind, Recording
from trainer.tables import read_table
from trainer.tables.text import read_text

_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs")
_OTHER_TYPES: dict[str, Kind] = {"eog": "eog", "ecg": "ecg", "emg": "emg", "stim": "trigger"}
_BREAK = re.compile(r"New Segment/.*|(BAD |EDGE )?boundary")
_DATED_SEGMENT = re.compile(r"(?m)^Mk\d+=New Segment,[^,]*,(\d+),[^,]*,[^,]*,((?:19|20)\d{18})")
_QUIET = "critical"
_GDF_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 0: "", 512: ""}  # 0 is unknown, and 512 no dimension


def _open_brainvision(path: Path, options: ReadOptions) -> Stored:
    return _stored(path, mne.io.read_raw_brainvision(path, verbose=_QUIET), "brainvision")


def _open_eeglab(path: Path, options: ReadOptions) -> Stored | None:
    with suppress(TypeError):  # how MNE says that the file holds trials
        return _stored(path, mne.io.read_raw_eeglab(path, verbose=_QUIET), "eeglab")
    return None


def _open_fif(path: Path, options: ReadOptions) -> Stored | None:
    try:
        raw = mne.io.read_raw_fif(path, verbose=_QUIET)
    except ValueError:  # how MNE says that the file holds no continuous signal
        return None
    return _stored(path, raw, "fif")


def _open_other(path: Path, options: ReadOptions) -> Stored:
    """MNE chooses its reader by the suffix, and the format is named for that reader."""
    suffix = path.suffix.lower()
    read = {".raw": mne.io.read_raw_egi, ".eeg": mne.io.read_raw_nihon}.get(suffix, mne.io.read_raw)
    try:
        raw = read(companion(path, ".data") if suffix == ".head" else path, verbose=_QUIET)
    except RuntimeError as error:
        if needed := re.search(r"pip install \S+", str(error)):
            raise InputError(f"{path}: MNE needs another package to read it. Run: {needed[0]}") from None
        raise
    format = type(raw).__name__.removeprefix("Raw").lower()
    if format == "gdf":
        _mend_gdf_units(path, raw, options)
    elif format == "nihon":  # MNE takes any name with a Z in it, such as CZ, for an auxiliary input
        midline = [name for name in raw.ch_names if name.endswith("Z") and electrodes([name])[0]]
        raw.set_channel_types(dict.fromkeys(midline, "eeg"), on_unit_change="ignore", verbose=_QUIET)
    return _stored(path, raw, format)


def _mend_gdf_units(path: Path, raw: Any, options: ReadOptions) -> None:
    """MNE 1.13 takes for volts all but a few spellings, so a micro sign makes the signal a million times too large."""
    n_channels = len(raw.ch_names)
    with path.open("rb") as stream:
        width = 8 if float(stream.read(8)[4:]) < 1.9 else 6  # later versions follow the texts with codes
        stream.seek(256 + 96 * n_channels)
        units = [stream.read(width).strip(b" \0").decode("latin-1") for _ in range(n_channels)]
        if width == 6:
            codes = np.frombuffer(stream.read(2 * n_channels), "<u2").tolist()
            units = [_GDF_UNITS.get(code, "other") or text for code, text in zip(codes, units, strict=True)]
    unstated = []
    for row in mne.pick_types(raw.info, eeg=True, exclude=()):
        scale = stated_scale(path, units[row], options.units) if units[row] else microvolts_per(options.units or "uV")
        raw._raw_extras[0]["units"][row] = 1e-6 * (scale or 1)
        unstated += [row] * (not units[row])
        if scale is None:
            raw.info["bads"].append(raw.ch_names[row])
    if unstated:
        warn_of_scale(path, 1e6 * raw.get_data(unstated, 0, min(raw.n_times, 10_000), verbose=_QUIET))


def _read_other(path: Path, options: ReadOptions) -> list[Recording]:
    return [_open_other(path, options).whole()]


def read_brainvision(path: Path, options: ReadOptions) -> list[Recording]:
    return [_open_brainvision(path, options).whole()]


def eeglab_recordings(path: Path, options: ReadOptions) -> list[Recording]:
    stored = _open_eeglab(path, options)
    return [stored.whole()] if stored else from_epochs(mne.read_epochs_eeglab(path, verbose=_QUIET), "eeglab")


def fif_recordings(path: Path, options: ReadOptions) -> list[Recording]:
    stored = _open_fif(path, options)
    return [stored.whole()] if stored else from_epochs(mne.read_epochs(path, verbose=_QUIET), "fif")


def read_bids(path: Path, options: ReadOptions) -> list[Recording]:
    return [_open_bids(path, options).whole()]


def _open_bids(path: Path, options: ReadOptions) -> Stored:
    """The sidecars give channel types, events and the time of acquisition."""
    import mne_bids

    with mne.use_log_level(_QUIET):
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path.absolute(), check=False), verbose=_QUIET)
    stored = _stored(path, raw, "bids")
    outline = stored.outline
    if path.suffix.lower() in (".edf", ".bdf"):
        from trainer.readers.edf import _open_edf

        stored = _open_edf(path, options)  # for its units, rates and gaps
        signal, kinds = stored.outline, dict(zip(outline.channels, outline.kinds, strict=True))
        merged = tuple(kinds.get(name, kind) for name, kind in zip(signal.channels, signal.kinds, strict=True))
        outline = replace(signal, format="bids", events=outline.events, start=outline.start, kinds=merged)
    if any(path.absolute().parents[1].glob("*_scans.tsv")) and raw.info["meas_date"]:
        outline = replace(outline, start=_acquired(path) or outline.start)
    return replace(stored, outline=outline)


def _acquired(path: Path) -> datetime | None:
    """BIDS means local time unless `acq_time` ends in Z; mne-bids would apply this computer's zone to it.

    Anonymised dates are shifted to before 1925, and often by centuries, which no diary's date could be.
    """
    scans = read_table(min(path.absolute().parents[1].glob("*_scans.tsv")))
    names = [Path(name).name for name in scans.text("filename")]
    if scans.find("acq_time") and path.name in names:
        with suppress(ValueError):
            return datetime.fromisoformat(scans.text("acq_time")[names.index(path.name)])
    return None


def _kinds(info: Any) -> tuple[Kind, ...]:
    """A channel that the file marks as bad is not taken for brain signal."""
    return tuple(
        kind_of(name) if kind in _BRAIN_TYPES and name not in info["bads"] else _OTHER_TYPES.get(kind, "other")
        for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True)
    )


def _microvolts_per_unit(info: Any) -> Floats:
    in_volts = [
        channel["unit"] == FIFF.FIFF_UNIT_V and channel["kind"] != FIFF.FIFFV_STIM_CH for channel in info["chs"]
    ]
    return np.where(in_volts, 1e6, 1.0)[:, None]


def _samples(raw: Any, joins: Sequence[int], rows: Sequence[int], first: int, stop: int) -> Floats:
    """No read spans a join: MNE 1.13 misplaces Nihon Kohden's samples in one that starts within a block."""
    edges = [first, *(join for join in joins if first < join < stop), stop]
    parts = [raw.get_data(list(rows), low, high, verbose=_QUIET) for low, high in pairwise(edges)]
    data_uv = np.hstack(parts) if len(parts) > 1 else parts[0]
    data_uv *= _microvolts_per_unit(raw.info)[list(rows)]
    return data_uv


def _brainvision_segments(path: Path) -> list[tuple[int, datetime]]:
    """The first sample of each `New Segment`, and the date on its marker."""
    named = re.search(r"(?m)^MarkerFile=(.+)", read_text(path)) if path.suffix.lower() == ".vhdr" else None
    files = (path.parent / named[1].strip(), companion(path, ".vmrk")) if named else ()
    markers = next((read_text(file) for file in files if file and file.is_file()), "")
    return [(int(at) - 1, datetime.strptime(date, "%Y%m%d%H%M%S%f")) for at, date in _DATED_SEGMENT.findall(markers)]


def _nihon_segments(path: Path, raw: Any) -> list[tuple[int, datetime]]:
    """The first sample of each block, and its start, which its header holds in binary-coded decimal."""
    dated, first = [], 0
    with path.open("rb") as stream:
        for block in raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]:
            stream.seek(int(block["address"]) + 0x14)
            with suppress(ValueError):
                dated.append((first, datetime.strptime(stream.read(6).hex(), "%y%m%d%H%M%S")))
            first += int(block["n_samples"])
    return dated


def _pauses(dated: Sequence[tuple[int, datetime]], sfreq: float) -> dict[int, int]:
    """The samples that the recorder missed before each dated segment."""
    return {
        later: round((resumed - began).total_seconds() * sfreq) - (later - first)
        for (first, began), (later, resumed) in pairwise(dated)
    }


def from_raw(path: Path, raw: Any, format: str) -> Recording:
    return _stored(path, raw, format).whole()


def _stored(path: Path, raw: Any, format: str) -> Stored:
    sfreq, kinds = float(raw.info["sfreq"]), _kinds(raw.info)
    notes = [
        Event(float(note["onset"] - raw.first_time), str(note["description"]), duration_s=float(note["duration"]))
        for note in raw.annotations
    ]
    # Where a pause or a splice does not say how long it was, one sample keeps frames from spanning the join.
    # Its marker lies on the first sample after it, or half a sample before that.
    joins = {int(note.onset_s * sfreq + 0.75): 1 for note in notes if _BREAK.fullmatch(note.label)}
    dated = _nihon_segments(path, raw) if format == "nihon" else _brainvision_segments(path)
    joins |= _pauses(dated, sfreq)
    start = raw.info["meas_date"] or dict(dated).get(0)
    if start and format == "fif":
        start += np.timedelta64(round(raw.first_time * 1e6), "us").item()
    elif start:
        start = start.replace(tzinfo=None)  # MNE calls the recorder's wall clock UTC
    outline = Recording(
        unread(len(kinds), int(raw.n_times)),
        sfreq,
        tuple(raw.ch_names),
        format,
        start=start,
        gaps=tuple(Gap(index, max(joins[index], 1)) for index in sorted(joins) if 0 < index < raw.n_times),
        simulated="simulated" in (raw.info["description"] or "").lower(),
        kinds=kinds,
    )
    read = partial(_samples, raw, [gap.index for gap in outline.gaps])
    events = _past_gaps((note for note in notes if not _BREAK.fullmatch(note.label)), outline)
    if not events and "trigger" in kinds:
        events = _scanned_triggers(outline, read, kinds.index("trigger"))
    return Stored(path, replace(outline, events=with_ratings(events)), read)


def from_epochs(epochs: Any, format: str) -> list[Recording]:
    labels = {code: label for label, code in epochs.event_id.items()}
    trials = as_trials(
        epochs.get_data(verbose=_QUIET) * _microvolts_per_unit(epochs.info),
        float(epochs.info["sfreq"]),
        epochs.ch_names,
        format,
        float(epochs.tmin),
        [labels[code] for code in epochs.events[:, 2]],
    )
    simulated = "simulated" in (epochs.info["description"] or "").lower()
    kinds = _kinds(epochs.info)
    return [replace(trial, kinds=kinds, simulated=simulated) for trial in trials]
