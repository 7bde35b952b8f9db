"""One pass over a data set's clips, holding one clip's signal at a time."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.arrays import Floats
from edge.bandpower import POWER_FLOOR_UV2, BandPower, hann, last_window
from edge.errors import InputError
from edge.front_end import FrontEnd
from edge.gate import FRAME_MEASURES, Gate, frame_measures
from edge.progress import track
from edge.quality import NON_FINITE, frame_fault
from trainer.data.artefacts import clip_flags
from trainer.data.dataset import Clip, Dataset
from trainer.features.cache import FeatureCache, Measured
from trainer.features.definition import wanted_front_end
from trainer.features.gate import ClipFrames
from trainer.features.multitaper import band_means, log_spectrum
from trainer.features.spectra import Spectra
from trainer.options import TrainOptions

_SHOWN_HZ = (1, 200)  # of a clip's spectrum

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurements:
    """The rows whose clips are usable.

    values: each one's window features with no gate, or its log spectrum if the definition is `study`.
    frames: what a gate is learned from and applied to; None for the study's definition.
    """

    dataset: Dataset
    front_end: FrontEnd
    values: Floats
    frames: ClipFrames | None
    spectra: Spectra


def why_unusable(signal_uv: Floats, front_end: FrontEnd) -> str | None:
    """Why the last window of a signal cannot be scored, or None if it can."""
    faults = [frame_fault(frame, front_end.quality) for frame in last_window(signal_uv, front_end)]
    return _shortfall(faults.count(None), len(faults), _commonest(faults), front_end)


def measure_for_training(dataset: Dataset, options: TrainOptions) -> Measurements:
    """Unless the options say otherwise, the window is no longer than the usual clip, and the rail is the device's."""
    front_end, own_rail = wanted_front_end(dataset, options), options.rail_uv is None
    results = _read(dataset, front_end, options.cache, own_rail)
    read = [result.values for result in results if result.values.size]
    usual = max(1, int(np.median([each["n_frames"] for each in read] or [front_end.window_frames])))
    if not options.window and usual < front_end.window_frames:
        log.warning("The clips last about %d s, so the window is that long. Set another with --window.", usual)
        front_end = front_end.model_copy(update={"window_frames": usual})
        if front_end.definition == "study":  # its tapers span the window, so nothing could be measured
            results = _read(dataset, front_end, options.cache, own_rail)
    rail_uv = min((float(each["rail_uv"]) for each in read), default=front_end.quality.rail_uv)
    quality = front_end.quality.model_copy(update={"rail_uv": rail_uv})
    return _gathered(dataset, front_end.model_copy(update={"quality": quality}), results)


def measure_clips(
    dataset: Dataset, front_end: FrontEnd, cache: bool = True, gate: Gate | None = None
) -> tuple[Dataset, Floats]:
    """The rows whose clips are usable and pass the gate; and each one's window features, or log spectrum if `study`."""
    measured = _gathered(dataset, front_end, _read(dataset, front_end, cache, own_rail=False))
    if gate is None or measured.frames is None:
        return measured.dataset, measured.values
    gated = measured.frames.behind(gate)
    reasons = {row: measured.frames.why_rejected(row, gate) for row in np.flatnonzero(~gated.valid).tolist()}
    if not gated.valid.any():
        raise InputError(
            f"{dataset.source}: no clip is like the signal that the decoder was trained on. In row "
            f"{measured.dataset.rows[0]}, {reasons[0]}. Check --units and --channels, or train on such clips."
        )
    return measured.dataset.without(reasons), gated.features[gated.valid]


def _commonest(faults: Sequence[str | None]) -> str:
    fault = next(iter(Counter(filter(None, faults)).most_common(1)), ("",))[0]
    return "missing" if fault == NON_FINITE else fault


def _shortfall(n_clean: int, n_frames: int, fault: str, front_end: FrontEnd) -> str | None:
    if n_clean >= front_end.min_clean_frames:
        return None
    if n_frames < front_end.min_clean_frames:
        return f"the clip is shorter than {front_end.min_clean_frames} s"
    return f"too much of the clip is {fault}"


def _shown_bins(front_end: FrontEnd) -> tuple[slice, Floats]:
    hz = np.fft.rfftfreq(front_end.n_fft, 1 / front_end.sfreq)[:-1]
    shown = slice(*np.searchsorted(hz, _SHOWN_HZ))
    return shown, hz[shown]


class _ClipMeter:
    """Gives a clip's numbers as one record, and its commonest fault as the reason.

    Frames are kept one by one, so that a shorter window or a gate needs no second reading.
    """

    def __init__(self, front_end: FrontEnd, own_rail: bool) -> None:
        self._front_end, self._own_rail, self._band_power = front_end, own_rail, BandPower(front_end)
        self._shown, hz = _shown_bins(front_end)
        self._to_density = 2 / (front_end.sfreq * np.sum(hann(front_end.frame_samples) ** 2))
        n_channels, n_frames = len(front_end.channels), front_end.window_frames
        values: tuple = (np.float64, (n_frames, n_channels, len(front_end.bands) + len(FRAME_MEASURES)))
        if front_end.definition == "study":
            values = (np.float32, (n_channels, len(band_means(front_end, front_end.window_samples))))
        self.layout = np.dtype(
            [
                ("n_frames", np.int64),
                ("rail_uv", np.float64),
                ("clean", bool, (n_frames,)),
                ("spectrum", np.float32, (n_channels, len(hz))),
                ("values", *values),
            ]
        )

    def __call__(self, clip: Clip) -> Measured:
        recording, front_end = clip.load(), self._front_end
        limits = front_end.quality
        if self._own_rail and "rail_uv" in recording.device:
            limits = limits.model_copy(update={"rail_uv": float(recording.device["rail_uv"])})
        frames = last_window(recording.on_time_axis(), front_end)
        faults = [frame_fault(frame, limits) for frame in frames]
        record = np.zeros((), self.layout)
        record["n_frames"], record["rail_uv"], record["values"] = len(frames), limits.rail_uv, np.nan
        clean = record["clean"]
        clean[len(clean) - len(frames) :] = [fault is None for fault in faults]
        if clean.any():
            frames = frames[clean[-len(frames) :]]
            bin_power = self._band_power.bin_power(frames)
            density = (bin_power[..., self._shown] * self._to_density + POWER_FLOOR_UV2).astype(np.float32)
            record["spectrum"] = np.log10(density).mean(axis=0)
            if front_end.definition == "deployed":
                record["values"][clean] = frame_measures(frames, self._band_power.of_bins(bin_power), front_end)
            elif clean.all():
                record["values"] = log_spectrum(np.hstack(list(frames)), front_end)
        return Measured(record, _commonest(faults), clip_flags(recording))


def _read(dataset: Dataset, front_end: FrontEnd, cache: bool, own_rail: bool) -> list[Measured]:
    assert dataset.clips is not None
    meter = _ClipMeter(front_end, own_rail)
    store = FeatureCache(f"{front_end.model_dump_json()} {own_rail} {meter.layout}") if cache else None
    results, n_cached = [], 0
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
    return results


def _gathered(dataset: Dataset, front_end: FrontEnd, results: list[Measured]) -> Measurements:
    flags = {str(row): result.flags for row, result in zip(dataset.rows, results, strict=True)}
    ledger = tuple(
        replace(entry, flags=entry.flags + flags.get(entry.name, ())) if entry.kind == "row" else entry
        for entry in dataset.ledger
    )
    window, reasons = slice(-front_end.window_frames, None), {}
    for position, result in enumerate(results):
        record, reason = result.values, result.reason
        if record.size:
            reason = _shortfall(record["clean"][window].sum(), int(record["n_frames"]), reason, front_end) or ""
        if reason:
            reasons[position] = reason
    if len(reasons) == len(results):
        tally = "; ".join(f"{count} where {reason}" for reason, count in Counter(reasons.values()).items())
        raise InputError(
            f"{dataset.source}: no clip is usable ({tally}). Look at one with `painedge inspect`, check --units, "
            "and leave out a dead channel with --channels."
        )
    kept = [result.values for position, result in enumerate(results) if position not in reasons]
    usable_hz = min(band.low_hz for band in front_end.bands), max(band.high_hz for band in front_end.bands)
    log_power = np.stack([record["spectrum"] for record in kept])
    spectra = Spectra(front_end.channels, _shown_bins(front_end)[1], log_power, usable_hz=usable_hz)
    dataset = replace(dataset, ledger=ledger).without(reasons)
    if front_end.definition == "study":
        return Measurements(dataset, front_end, np.stack([record["values"] for record in kept]), None, spectra)
    frames = ClipFrames(front_end, np.stack([record["values"][window] for record in kept]))
    return Measurements(dataset, front_end, frames.behind(None).features, frames, spectra)
