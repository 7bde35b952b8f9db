"""Learning the gate from clips, and what is left of each clip behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.features._bandpower import BandPower
from edge.features._front_end import FrontEnd
from edge.stages._gate import (
    ARTEFACT,
    FRAME_MEASURES,
    UNBOUNDED,
    UNFAMILIAR,
    ChannelBounds,
    Gate,
    frame_measures,
    level_and_tilt,
    outside,
    window_measures,
)
from trainer._median import median
from trainer.features.outliers import MAD_TO_SD
from trainer.validation.labels import ClassRule
from trainer.validation.splits import Folds

# Limits in robust standard deviations, set so that the gate costs under 2% of 24 people's resting EEG up to
# 30 Hz (benchmarks/gate.py), shared about evenly among the measures, and next to nothing of steady Gaussian noise.
_NARROW_HZ, _NARROW_BAND_SD, _WIDE_BAND_SD = 8, 4.25, 4.75
_MEASURE_SD = (5.0, 5.5, 8.0, 5.25)  # of FRAME_MEASURES
_FRAME_LOW_SD = 9.5  # artefact adds power, and a quiet second is common
_WINDOW_SD = 4.75
_WIDENING = 0.2  # the power of the channel count by which limits grow, since any one channel can reject a frame
_MOST_FRAMES = 3000  # medians gain nothing from more
_FEWEST_CLASS_ROWS = 4
_PROBED_CLIPS, _NOISE_FRAMES = 40, 60
_NOISE_GAINS = (0.5, 0.7, 1, 1.4, 2)  # from the size at which the noise has the clip's span

# A spread is pooled with a prior, which counts for much only while there is little data, and has a floor.
_NOISE_SD = (0.085, 0.105, 0.075, 0.125)  # of FRAME_MEASURES in steady Gaussian noise with a brain's spectrum
_HANN_DEGREES_PER_HZ = 1.03
_FRAME_FLOOR, _FRAME_PRIOR_S = (
    0.5,
    30,
)  # the floor is a share of the noise's spread: strong mains makes a frame steadier
_WINDOW_FLOOR_SD = (0.1, 0.012, 0.06, 0.05)  # a band, spikiness, level, tilt
_WINDOW_PRIOR_SD, _WINDOW_PRIOR_S = (0.25, 0.02, 0.18, 0.06), 120


class Gated(NamedTuple):
    """What a gate leaves of each clip. One that is not `valid` keeps the features that it has with no gate."""

    features: Floats  # (rows, window features)
    clean: Bools  # (rows, frames)
    valid: Bools  # (rows,)

    def agrees_with(self, other: "Gated") -> bool:
        return np.array_equal(self.valid, other.valid) and np.array_equal(self.features, other.features)


@dataclass(frozen=True)
class ClipFrames:
    """`measures` is (rows, frames, channels, measures) of each clip's last window, NaN where a frame is unusable.

    `varied` has each frame's FRAME_MEASURES again for each ordinary change in the excluded noise, along the last axis.
    """

    front_end: FrontEnd
    measures: Floats
    varied: Floats | None = None

    @property
    def usable(self) -> Bools:
        return ~np.isnan(self.measures[:, :, 0, 0])

    @cached_property
    def _learned(self) -> dict[tuple[Any, ...], Gate]:
        """Validation, the channels' worth and the state's replay all ask for the gates of the same folds."""
        return {}

    def learn(
        self, rows: Bools | None = None, classes: Bools | None = None, channels: Sequence[str] | None = None
    ) -> Gate:
        """A gate on `channels` from `rows` alone. `classes` (2, those rows) marks low and high pain."""
        key = tuple(None if each is None else np.asarray(each).tobytes() for each in (rows, classes, channels))
        if key not in self._learned:
            self._learned[key] = self._learn(rows, classes, channels)
        return self._learned[key]

    def _learn(self, rows: Bools | None, classes: Bools | None, channels: Sequence[str] | None) -> Gate:
        front_end, chosen = self.front_end, slice(None) if rows is None else rows
        known = ClipFrames(front_end, self.measures[chosen])
        classes = np.zeros((2, len(known.measures)), dtype=bool) if classes is None else classes
        usable, n_bands = known.usable, len(front_end.bands)
        row, frame = np.nonzero(usable)
        seconds, spaced = len(row), np.linspace(0, len(row) - 1, min(len(row), _MOST_FRAMES)).astype(int)
        row, frame = row[spaced], frame[spaced]
        means = _means(known.measures, usable)

        judged = [name for name in front_end.channels if channels is None or name in channels]
        noise_sd, widening = _noise_sd(front_end), max(1, len(judged) / 4) ** _WIDENING
        limits_sd = widening * _frame_limits_sd(front_end)

        def frame_bounds(values: Floats, means: Floats) -> Floats:
            """For as many of the last measures as `values` holds."""
            own = slice(-values.shape[-1], None)
            lowest, highest, sd = _reach(values[row, frame], means, classes, row)
            sd = _pooled(sd, seconds, noise_sd[own], _FRAME_PRIOR_S, _FRAME_FLOOR * noise_sd[own])
            return np.array([lowest - _FRAME_LOW_SD * sd, highest + limits_sd[own] * sd])

        n_wide = len(FRAME_MEASURES)
        variants = (
            [] if self.varied is None else np.split(self.varied[chosen], self.varied.shape[-1] // n_wide, axis=-1)
        )
        frames = frame_bounds(known.measures, means)
        for variant in variants:
            _widen(frames[..., n_bands:], frame_bounds(variant, _means(variant, usable)))
        frames[0, :, n_bands] = -UNBOUNDED  # smoothness is no fault

        clean = usable & ~_spoiled(known.measures, frames)
        scatter_sd = np.append(
            noise_sd[: n_bands + 1], np.sqrt(noise_sd[:n_bands] ** 2 @ level_and_tilt(front_end) ** 2)
        )
        scatter_sd /= np.sqrt(front_end.window_frames)
        floor, prior = (
            np.hypot(np.repeat(each, (n_bands, 1, 1, 1)), scatter_sd) for each in (_WINDOW_FLOOR_SD, _WINDOW_PRIOR_SD)
        )

        def window_bounds(windows: Floats, own: slice) -> Floats:
            lowest, highest, sd = _reach(windows, windows, classes, np.arange(len(windows)))
            margin = widening * _WINDOW_SD * _pooled(sd, seconds, prior[own], _WINDOW_PRIOR_S, floor[own])
            return np.array([lowest - margin, highest + margin])

        window = window_bounds(window_measures(_means(known.measures, clean, means), front_end), slice(None))
        spikiness = slice(n_bands, n_bands + 1)  # the one measure of a window that sees the excluded noise
        for variant in variants:
            windows = _means(variant[..., :1], clean, _means(variant[..., :1], usable))
            _widen(window[..., spikiness], window_bounds(windows, spikiness))
        window[0, :, n_bands] = -UNBOUNDED

        frames, window = (np.clip(bounds, -UNBOUNDED, UNBOUNDED).round(4) for bounds in (frames, window))
        spans = np.median(means[..., -1], axis=0).round(4)
        return Gate(
            channels=tuple(
                ChannelBounds(
                    channel=name,
                    frame_low=frames[0, index].tolist(),
                    frame_high=frames[1, index].tolist(),
                    window_low=window[0, index].tolist(),
                    window_high=window[1, index].tolist(),
                    span=spans[index],
                )
                for index, name in enumerate(front_end.channels)
                if name in judged
            )
        )

    def behind(self, gate: Gate | None) -> Gated:
        """The stream's rules, on every clip at once."""
        front_end, clean = self.front_end, self.usable
        if gate is None:
            return Gated(self._features(clean), clean, clean.sum(axis=1) >= front_end.min_clean_frames)
        usable, clean = clean, clean & ~_spoiled(self.measures, gate.frame_bounds(front_end))
        strange = outside(window_measures(_means(self.measures, clean), front_end), gate.window_bounds(front_end))
        valid = (clean.sum(axis=1) >= front_end.min_clean_frames) & ~strange.any(axis=1)
        return Gated(self._features(np.where(valid[:, None], clean, usable)), clean, valid)

    def why_rejected(self, row: int, gate: Gate) -> str:
        """For a row that is not valid behind the gate: the reason, the channel most at fault, and any hint."""
        front_end, frames = self.front_end, self.measures[row][self.usable[row]]
        spoiled = outside(frames, gate.frame_bounds(front_end))
        clean = ~spoiled.any(axis=1)
        if clean.sum() < front_end.min_clean_frames:
            index, reason = spoiled.sum(axis=0).argmax(), f"too much of the clip is {ARTEFACT}"
        else:
            window = window_measures(frames[clean].mean(axis=0), front_end)
            index, reason = outside(window, gate.window_bounds(front_end)).argmax(), f"the clip is {UNFAMILIAR}"
        channel = front_end.channels[index]
        hint = gate.scale_hint(channel, 10 ** (float(np.median(frames[:, index, -1])) / 2))
        return f"{reason} on {channel}" + (f" ({hint})" if hint else "")

    def in_folds(
        self, folds: Folds, ratings: Floats, rule: ClassRule, channels: Sequence[str] | None = None
    ) -> Iterator[tuple[Gated, Folds, Ints]]:
        """Every row behind a gate, the folds whose test rows that gate never saw, and those folds' positions.

        A rejected row is not learned from, and the fold that tests it is left out.
        Blocks of folds whose gates agree come together, since each group costs the nulls a fit.
        """
        groups: list[tuple[Gated, list[int]]] = []
        for positions, rows in folds.blocks():
            gated = self.behind(self.learn(rows, rule.classes(ratings[rows]), channels) if rows.any() else None)
            alike = next((group for other, group in groups if gated.agrees_with(other)), None)
            if alike is None:
                groups.append((gated, alike := []))
            alike.extend(positions)
        for gated, group in groups:
            positions = np.array(group, dtype=int)[gated.valid[folds.test[group]]]
            if len(positions):
                yield gated, replace(folds[positions], train=folds.train[positions] & gated.valid), positions

    def cost(self, gate: Gate, classes: Bools) -> dict[str, Any]:
        """The share of usable frames that the gate takes, alone or with their window, in low and in high pain."""
        gated, usable = self.behind(gate), self.usable
        lost = usable & ~(gated.clean & gated.valid[:, None])
        low, high = (float(lost[rows].sum() / max(usable[rows].sum(), 1)) for rows in classes)
        return {"frames_lost_low": low, "frames_lost_high": high, "clips_rejected": int((~gated.valid).sum())}

    def wrong_passed(self, gate: Gate) -> dict[str, float]:
        """The share of good clips that stay valid when made into each wrong signal.

        Bounds are as wide as the clips vary, so what a gate catches has to be tried for each patient.
        """
        front_end, good = self.front_end, np.flatnonzero(self.behind(gate).valid)
        own = self.measures[good[:: -(-len(good) // _PROBED_CLIPS)]]
        per_decade = 2.0 * (np.arange(own.shape[-1]) != len(front_end.bands))  # of gain; spikiness is a ratio

        def passed(measures: Floats, gate: Gate = gate) -> float:
            return float(ClipFrames(front_end, measures).behind(gate).valid.mean())

        rng = np.random.default_rng(0)
        noise = rng.normal(size=(_NOISE_FRAMES, 1, front_end.frame_samples))
        white = frame_measures(noise, BandPower(front_end)(noise), front_end)[:, 0]
        to_own_span = (np.nanmean(own[..., -1:], axis=1, keepdims=True) - white[:, -1].mean()) / 2
        white = white[rng.integers(_NOISE_FRAMES, size=own.shape[:3])] + to_own_span * per_decade
        return {
            "triple_gain": passed(own + np.log10(3) * per_decade),
            "third_gain": passed(own - np.log10(3) * per_decade),
            "one_lead": max(passed(own + per_decade, gate.only([each.channel])) for each in gate.channels),
            "white_noise": max(passed(white + np.log10(gain) * per_decade) for gain in _NOISE_GAINS),
        }

    def _features(self, clean: Bools) -> Floats:
        log_power = self.measures[..., : len(self.front_end.bands)]
        features = _means(self.measures, clean)[..., : len(self.front_end.bands)]  # a sum over whole rows is quicker
        if self.front_end.summary == "sequence":
            features = np.where(clean[..., None, None], log_power, features[:, None])
        return features.reshape(len(features), -1)


def _spoiled(measures: Floats, bounds: Floats) -> Bools:
    """The frames in which any channel breaks a bound: (rows, frames)."""
    return outside(measures.reshape(*measures.shape[:2], bounds[0].size), bounds.reshape(2, -1))


def _means(measures: Floats, chosen: Bools, otherwise: Floats | float = np.nan) -> Floats:
    """Of each row's chosen frames: (rows, channels, measures)."""
    counts = chosen.sum(axis=1)[:, None, None]
    return np.where(counts, measures.sum(axis=1, where=chosen[..., None, None]) / np.maximum(counts, 1), otherwise)


def _widen(bounds: Floats, other: Floats) -> None:
    """In place, so that (low and high, ...) admits whatever `other` does."""
    np.minimum(bounds[0], other[0], out=bounds[0])
    np.maximum(bounds[1], other[1], out=bounds[1])


def _noise_sd(front_end: FrontEnd) -> Floats:
    """How much each measure of a frame scatters when nothing changes."""
    degrees = np.array([max(2, _HANN_DEGREES_PER_HZ * (band.high_hz - band.low_hz)) for band in front_end.bands])
    return np.append(np.sqrt(2 / degrees) / np.log(10), _NOISE_SD)


def _frame_limits_sd(front_end: FrontEnd) -> Floats:
    """The log power of a narrow band scatters mostly downwards, so its upper limit lies nearer."""
    narrow = [band.high_hz - band.low_hz <= _NARROW_HZ for band in front_end.bands]
    return np.append(np.where(narrow, _NARROW_BAND_SD, _WIDE_BAND_SD), _MEASURE_SD)


def _reach(values: Floats, by_row: Floats, classes: Bools, row: Ints) -> tuple[Floats, Floats, Floats]:
    """The lowest and highest centre to expect of `values`, and their robust spread. `row` gives each one's row.

    A measure that follows pain may go one contrast beyond either class, so that a strong flare is no fault.
    """
    centre = median(values)
    lowest = highest = centre
    expected = np.broadcast_to(centre, by_row.shape).copy()
    if classes.sum(axis=1).min() >= _FEWEST_CLASS_ROWS:
        low, high = (median(by_row[rows]) for rows in classes)
        apart = np.concatenate([by_row[classes[0]] - low, by_row[classes[1]] - high])
        error = np.sqrt(np.pi / 2 * (1 / classes.sum(axis=1)).sum()) * MAD_TO_SD * median(np.abs(apart))
        follows = np.abs(high - low) > 3 * error
        low, high = np.where(follows, [low, high], centre)
        expected[classes[0]], expected[classes[1]] = low, high
        lowest, highest = np.sort([2 * low - high, 2 * high - low], axis=0)
    return lowest, highest, MAD_TO_SD * median(np.abs(values - expected[row]))


def _pooled(sd: Floats, seconds: float, prior_sd: Floats, prior_s: float, floor_sd: Floats) -> Floats:
    variance = (seconds * np.maximum(sd, floor_sd) ** 2 + prior_s * np.maximum(sd, prior_sd) ** 2) / (seconds + prior_s)
    return np.sqrt(variance)
