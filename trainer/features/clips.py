"""One pass over a data set's clips, holding one clip's signal at a time."""

import inspect
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.bundle import sha256
from edge.errors import InputError
from edge.features._bandpower import POWER_FLOOR_UV2, BandPower, hann, last_window
from edge.features._front_end import FrontEnd
from edge.progress import track
from edge.stages._gate import FRAME_MEASURES
from edge.stages._quality import NON_FINITE, frame_faults
from trainer.data.artefacts import clip_flags
from trainer.data.dataset import Clip, Dataset
from trainer.features._background import offset_and_drift
from trainer.features._family import ClipWindow, feature_family
from trainer.features._mains import ORDINARY_RISE
from trainer.features.cache import FeatureCache, Measured
from trainer.features.gate import ClipFrames
from trainer.features.spectra import Spectra

_SHOWN_HZ = (1, 200)  # of a clip's spectrum
_PARTS = ("values", "spectrum", "levels")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurements:
    """The rows whose clips are usable.

    values: each one's window features with no gate, or its log spectrum if the definition is `study`.
    frames: what a gate is learned from and applied to; None for the study's definition.
    levels: each one's electrode offset and drift, (rows, 2, channels).
    """

    dataset: Dataset
    values: Floats
    frames: ClipFrames | None
    spectra: Spectra
    levels: Floats | None = None


def why_unusable(signal_uv: Floats, front_end: FrontEnd) -> str | None:
    """Why the last window of a signal cannot be scored, or None if it can."""
    return _shortfall(frame_faults(last_window(signal_uv, front_end), front_end.quality), front_end)


def _shortfall(faults: Sequence[str | None], front_end: FrontEnd) -> str | None:
    if faults.count(None) >= front_end.min_clean_frames:
        return None
    if len(faults) < front_end.min_clean_frames:
        return f"the clip is shorter than {front_end.min_clean_frames} s"
    commonest = Counter(filter(None, faults)).most_common(1)[0][0]
    return f"too much of the clip is {'missing' if commonest == NON_FINITE else commonest}"


class _ClipMeter:
    """Gives a clip's `spectrum`, `values` and `levels` as one record."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end, self._band_power = front_end, BandPower(front_end)
        self._family = feature_family(front_end)
        hz = np.fft.rfftfreq(front_end.n_fft, 1 / front_end.sfreq)[:-1]
        self._shown = slice(*np.searchsorted(hz, _SHOWN_HZ))
        self.hz = hz[self._shown]
        self._to_density = 2 / (front_end.sfreq * np.sum(hann(front_end.frame_samples) ** 2))

    def __call__(self, clip: Clip) -> Measured:
        recording, front_end = clip.load(), self._front_end
        frames = last_window(recording.on_time_axis(), front_end)
        faults = frame_faults(frames, front_end.quality)
        if reason := _shortfall(faults, front_end):
            return Measured(np.empty(0), reason, clip_flags(recording))
        clean = np.flatnonzero([fault is None for fault in faults])
        places, frames = clean + front_end.window_frames - len(frames), frames[clean]
        bin_power = self._band_power.bin_power(frames)
        density = (bin_power[..., self._shown] * self._to_density + POWER_FLOOR_UV2).astype(np.float32)
        values = self._family.of_clip(ClipWindow(frames, places, bin_power))
        layout = [("spectrum", np.float32, density.shape[1:]), ("values", values.dtype, values.shape)]
        levels = offset_and_drift(frames, places)
        layout.append(("levels", levels.dtype, levels.shape))
        record = np.array((np.log10(density).mean(axis=0), values, levels), layout)
        return Measured(record, flags=clip_flags(recording))


def _definition(front_end: FrontEnd) -> str:
    """All that a cached clip depends on. With the family's code, so that an edit cannot validate on old features."""
    code = sha256(Path(inspect.getfile(type(feature_family(front_end)))).read_bytes())
    return f"{front_end.model_dump_json()} {FRAME_MEASURES} {ORDINARY_RISE} {_PARTS} {code}"


def measure(dataset: Dataset, front_end: FrontEnd, cache: bool = True) -> Measurements:
    """Read each clip once, or take it from the cache."""
    assert dataset.clips is not None
    store = FeatureCache(_definition(front_end)) if cache else None
    meter, results, n_cached = _ClipMeter(front_end), [], 0
    for clip in track(dataset.clips, "Reading clips"):
        result = store.get(clip.key) if store else None
        n_cached += result is not None
        if result is None:
            try:
                result = meter(clip)
                if store:
                    store.put(clip.key, result)
            except InputError as error:
                log.warning("%s", error)
                result = Measured(np.empty(0), "the clip could not be read")
        results.append(result)
    log.info("Features of %d clips: %d computed, %d from the cache", len(results), len(results) - n_cached, n_cached)

    dataset = _usable_rows(dataset, results)
    values, spectrum, levels = (np.stack([r.values[key] for r in results if not r.reason]) for key in _PARTS)
    usable_hz = min(band.low_hz for band in front_end.bands), max(band.high_hz for band in front_end.bands)
    spectra = Spectra(front_end.channels, meter.hz, spectrum, usable_hz=usable_hz)
    return Measurements(dataset, *feature_family(front_end).of_clips(values), spectra, levels)


def _usable_rows(dataset: Dataset, results: Sequence[Measured]) -> Dataset:
    flags = {str(row): result.flags for row, result in zip(dataset.rows, results, strict=True)}
    ledger = tuple(
        replace(entry, flags=entry.flags + flags.get(entry.name, ())) if entry.kind == "row" else entry
        for entry in dataset.ledger
    )
    reasons = {position: result.reason for position, result in enumerate(results) if result.reason}
    if len(reasons) == len(results):
        tally = "; ".join(f"{count} where {reason}" for reason, count in Counter(reasons.values()).items())
        raise InputError(
            f"{dataset.source}: no clip is usable ({tally}). Look at one with `painedge inspect`, check --units, "
            "and leave out a dead channel with --channels."
        )
    return replace(dataset, ledger=ledger).without(reasons)
