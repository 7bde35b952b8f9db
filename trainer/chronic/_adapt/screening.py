"""Which new clips may be learned from, and the gate that they give.

The old gate cannot judge them, since a new sitting is just what it rejects. A far wider one does: it allows what
electrodes and people differ by, and still refuses wrong units, a dead lead, noise and steady artefact.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from edge.manifest import Manifest
from edge.stages._gate import FRAME_MEASURES, UNBOUNDED, WINDOW_MEASURES, ChannelBounds, Gate, level_and_tilt
from trainer.chronic._adapt.refit import Evidence
from trainer.data.dataset import Dataset
from trainer.features._background import BACKGROUND, background_record
from trainer.features.clips import measure
from trainer.features.gate import ClipFrames

# In log10 power, beyond the range of the class means of the training groups.
_BAND_REACH = 1.5  # 5.6 times the amplitude
_FRAME_REACH = 2.0  # one second scatters more than a window does
_TILT_REACH = 1.0
_SPIKINESS_REACH = 0.2  # above 8 ln n, the squared range that n Gaussian steps seldom pass

_THREEFOLD = 2 * np.log10(3)  # a gain of 3, in log10 power
_LEVEL_SD = 3.0  # the least margin, in the training rows' scatter within a group and class
_LEVEL = WINDOW_MEASURES.index("level") - len(WINDOW_MEASURES)


@dataclass(frozen=True)
class Sitting:
    """The rows to learn from, their features `x` behind the new gate, and what else the new bundle takes from them."""

    dataset: Dataset
    x: Floats
    gate: Gate | None = None
    gate_figures: dict[str, Any] | None = None
    files: dict[str, bytes] = field(default_factory=dict)


def screened(manifest: Manifest, given: Dataset, trained: Evidence, cache: bool) -> Sitting:
    """Refuses signal that cannot be a brain's, by the standard of the rows that were `trained` on."""
    if given.features is not None:
        if manifest.gate:
            raise InputError(f"{given.source} holds features, but a gate is adapted from signal. Give the recordings.")
        return Sitting(given, given.features)
    front_end, high_from = manifest.front_end, manifest.classes.high_from
    assert front_end is not None and given.sfreq is not None
    if not np.isclose(given.sfreq, front_end.sfreq, rtol=1e-4):
        raise InputError(
            f"{given.source} is sampled at {given.sfreq:g} Hz, and the decoder at {front_end.sfreq:g} Hz. "
            "Record at the decoder's rate to adapt it."
        )
    measured = measure(given, front_end, cache)
    assert measured.frames is not None and measured.levels is not None
    envelope = _envelope(manifest, trained.class_means, measured.frames)
    dataset, frames = _passing(envelope, measured.dataset, measured.frames, given, high_from)

    gate, figures, high = None, None, dataset.ratings >= high_from
    if manifest.options.get("gate", True):
        gate = _new_gate(manifest, frames, high, trained)
        figures = frames.cost(gate, np.array([~high, high]))
        dataset, frames = _passing(gate, dataset, frames, given, high_from)
        figures["wrong_passed"] = frames.wrong_passed(gate)
    background = background_record(measured.spectra, measured.levels, measured.frames, front_end.channels)
    x = frames.behind(gate).features[:, manifest.brain_columns()]
    return Sitting(dataset, x, gate, figures, {BACKGROUND: background})


def _passing(
    gate: Gate, dataset: Dataset, frames: ClipFrames, given: Dataset, high_from: float
) -> tuple[Dataset, ClipFrames]:
    """The clips that a gate lets through. What is left of a poor recording is no fair sample, so most must pass."""
    valid = frames.behind(gate).valid
    kept = dataset.without({row: frames.why_rejected(row, gate) for row in np.flatnonzero(~valid).tolist()})
    if 2 * len(kept) <= len(given) or set(kept.ratings >= high_from) != set(given.ratings >= high_from):
        lost = set(map(str, given.rows)) - set(map(str, kept.rows))
        reasons = Counter(entry.reason for entry in kept.ledger if entry.kind == "row" and entry.name in lost)
        raise InputError(
            f"{given.source}: {len(lost)} of {len(given)} clips are unfit to adapt to, mostly because "
            f"{reasons.most_common(1)[0][0]}. A decoder must not learn that as normal. Check the leads, --units and "
            "--channels with `painedge inspect`, and record again."
        )
    return kept, _rows_of(frames, valid)


def _rows_of(frames: ClipFrames, rows: Bools | Ints) -> ClipFrames:
    return replace(
        frames, measures=frames.measures[rows], varied=None if frames.varied is None else frames.varied[rows]
    )


def by_band(manifest: Manifest, values: Floats) -> Floats:
    """(..., features) as (..., channels, bands): the mean over a window's seconds, and NaN for a band not in use."""
    front_end = manifest.front_end
    assert front_end is not None
    n_bands = len(front_end.frame_features)
    member = np.array(manifest.brain_columns())[:, None] % n_bands == np.arange(n_bands)
    with np.errstate(invalid="ignore"):
        return (values @ member / member.sum(axis=0)).reshape(*values.shape[:-1], len(front_end.channels), -1)


def _judged_channels(manifest: Manifest) -> list[str]:
    """Those that can move the score, as in training."""
    assert manifest.front_end
    used = by_band(manifest, np.array(manifest.model.used, dtype=float)) > 0
    return [
        name for name, bands in zip(manifest.front_end.channels, used, strict=True) if bands.any() or not used.any()
    ]


def _new_gate(manifest: Manifest, frames: ClipFrames, high: Bools, trained: Evidence) -> Gate:
    """Training's rule on each class of the new clips, widened to admit both. So few clips cannot be pooled: the
    livelier class would be taken for artefact. A class that they lack is made up from the old contrast.
    """
    n_bands = len(frames.front_end.bands)
    classes = [_rows_of(frames, members) for members in (~high, high) if members.any()]
    if len(classes) == 1:
        bands = np.nan_to_num(by_band(manifest, trained.contrast * (-1 if high.all() else 1)))
        wide = bands.mean(axis=1, keepdims=True) * (np.array(FRAME_MEASURES) != "spikiness")
        classes.append(ClipFrames(frames.front_end, frames.measures + np.hstack([bands, wide])))
    gates = [each.learn(channels=_judged_channels(manifest)).channels for each in classes]
    # Training's bounds on the level allow for days that it has not seen. One sitting's must catch a threefold gain.
    levels = np.array([np.nanmedian(each.measures[..., :n_bands].mean(axis=-1), axis=(0, 1)) for each in classes])
    scatter = by_band(manifest, trained.residuals).mean(axis=-1).std(axis=0)
    margin = np.maximum((_THREEFOLD - np.ptp(levels, axis=0)) / 2, _LEVEL_SD * scatter)
    spans = np.round([levels.min(axis=0) - margin, levels.max(axis=0) + margin], 4).T
    of_channel = dict(zip(frames.front_end.channels, spans, strict=True))
    return Gate(channels=tuple(_within(bounds, *of_channel[bounds.channel]) for bounds in map(_union, *gates)))


def _within(bounds: ChannelBounds, least: float, most: float) -> ChannelBounds:
    """With a window's level kept between these, unless they are NaN."""
    low, high = list(bounds.window_low), list(bounds.window_high)
    low[_LEVEL], high[_LEVEL] = float(np.fmax(low[_LEVEL], least)), float(np.fmin(high[_LEVEL], most))
    return bounds.model_copy(update={"window_low": tuple(low), "window_high": tuple(high)})


def _union(one: ChannelBounds, other: ChannelBounds) -> ChannelBounds:
    return ChannelBounds(
        channel=one.channel,
        frame_low=tuple(map(min, one.frame_low, other.frame_low)),
        frame_high=tuple(map(max, one.frame_high, other.frame_high)),
        window_low=tuple(map(min, one.window_low, other.window_low)),
        window_high=tuple(map(max, one.window_high, other.window_high)),
        span=(one.span + other.span) / 2,
    )


def _envelope(manifest: Manifest, usual: Floats, frames: ClipFrames) -> Gate:
    front_end = frames.front_end
    bands = by_band(manifest, usual)
    tilts = bands @ level_and_tilt(front_end)[:, 1]
    spikiness = np.log10(8 * np.log(front_end.frame_samples)) + _SPIKINESS_REACH
    # The usual span only serves the hint about units, and a bundle with no gate has none to compare with.
    spans = dict(zip(front_end.channels, np.nanmedian(frames.measures[..., -1], axis=(0, 1)), strict=True))
    spans |= {bounds.channel: bounds.span for bounds in (manifest.gate.channels if manifest.gate else ())}

    def bounded(values: list[float], sign: int) -> list[float]:
        return np.nan_to_num(values, nan=sign * UNBOUNDED).tolist()

    def bounds(index: int) -> ChannelBounds:
        low, high, tilt, free = bands[:, index].min(axis=0), bands[:, index].max(axis=0), tilts[:, index], np.nan
        return ChannelBounds(
            channel=front_end.channels[index],
            frame_low=[-UNBOUNDED] * (len(low) + len(FRAME_MEASURES)),
            frame_high=bounded([*(high + _FRAME_REACH), spikiness, free, free, free], 1),
            window_low=bounded([*(low - _BAND_REACH), free, free, tilt.min() - _TILT_REACH], -1),
            window_high=bounded([*(high + _BAND_REACH), free, free, tilt.max() + _TILT_REACH], 1),
            span=spans[front_end.channels[index]],
        )

    return Gate(channels=tuple(bounds(front_end.channels.index(name)) for name in _judged_channels(manifest)))
