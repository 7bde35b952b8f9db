"""One pass over a data set's clips, holding one clip's signal at a time."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from edge.arrays import Floats
from edge.bandpower import BandPower, last_window, window_features
from edge.errors import InputError
from edge.front_end import FrontEnd
from edge.quality import NON_FINITE, frame_fault
from trainer.data.artefacts import clip_flags
from trainer.data.dataset import Clip, Dataset
from trainer.features.cache import FeatureCache, Measured
from trainer.features.multitaper import log_spectrum

PROGRESS_EVERY = 500

log = logging.getLogger(__name__)


def why_unusable(signal_uv: Floats, front_end: FrontEnd) -> str | None:
    """Why the last window of a signal cannot be scored, or None if it can."""
    faults = [frame_fault(frame, front_end.quality) for frame in last_window(signal_uv, front_end)]
    if faults.count(None) >= front_end.min_clean_frames:
        return None
    if len(faults) < front_end.min_clean_frames:
        return f"the clip is shorter than {front_end.min_clean_frames} s"
    commonest = Counter(filter(None, faults)).most_common(1)[0][0]
    return f"too much of the clip is {'missing' if commonest == NON_FINITE else commonest}"


def _measure(clip: Clip, front_end: FrontEnd, band_power: BandPower) -> Measured:
    recording = clip.load()
    signal_uv = recording.on_time_axis()
    if front_end.definition == "deployed":
        values = window_features(signal_uv, front_end, band_power)
    elif why_unusable(signal_uv, front_end):
        values = None
    else:
        values = log_spectrum(np.hstack(list(last_window(signal_uv, front_end))), front_end)
    if values is None:
        return Measured(np.empty(0), why_unusable(signal_uv, front_end) or "", clip_flags(recording))
    return Measured(values, flags=clip_flags(recording))


def measure_clips(dataset: Dataset, front_end: FrontEnd, cache: bool = True) -> tuple[Dataset, Floats]:
    """The rows whose clips are usable, and for each its window features, or its log spectrum if `study`."""
    assert dataset.clips is not None
    store = FeatureCache(front_end.model_dump_json()) if cache else None
    band_power = BandPower(front_end)
    results, n_cached = [], 0
    for clip in dataset.clips:
        result = store.get(clip.key) if store else None
        n_cached += result is not None
        if result is None:
            try:
                result = _measure(clip, front_end, band_power)
                if store:
                    store.put(clip.key, result)
            except InputError as error:
                log.warning("%s", error)
                result = Measured(np.empty(0), "the clip could not be read")
        results.append(result)
        if len(results) % PROGRESS_EVERY == 0:
            log.info("Features: %d of %d clips", len(results), len(dataset))
    log.info("Features of %d clips: %d computed, %d from the cache", len(results), len(results) - n_cached, n_cached)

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
    values = np.stack([result.values for result in results if not result.reason])
    return replace(dataset, ledger=ledger).without(reasons), values
