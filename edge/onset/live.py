"""One bin of the live detector in NumPy. This is the definition that its ONNX graph and its firmware follow."""

import numpy as np

from edge.arrays import Floats
from edge.features._front_end import QualityLimits
from edge.onset.filters import live_pole, live_window
from edge.onset.model import BIN_QUALITY, LiveDetector, LiveFrontEnd
from edge.onset.step import (
    ARTEFACT,
    CLEAN,
    CLIP_Z,
    CLIPPED_MEAN,
    EXCURSION_Z,
    LEVEL_CLIP,
    MIN_LEVEL_UV,
    SD_RANGE,
    SETTLING,
    Excursions,
    Step,
)
from edge.stages._quality import FLAT, NON_FINITE, RAILED

PRIOR_BINS = 100  # what training's scales and levels count for, against the bins of a new stream
ECHO_BLOCKS = 5  # each is a template long; together they outlast the wait for a slow heart's next beat
FLAT_BINS = 5  # a few equal samples are common, so a lead is flat only after this many flat bins


def _rate(n_seen: int, memory_bins: int) -> float:
    return 1 / min(PRIOR_BINS + n_seen, memory_bins)


class LiveFaults:
    """Gives the reason that a bin (channels, samples) is unusable, or None."""

    def __init__(self, n_channels: int, limits: QualityLimits = BIN_QUALITY) -> None:
        self._n_flat, self._limits = np.zeros(n_channels, int), limits

    def __call__(self, bin_uv: Floats) -> str | None:
        highs, lows = bin_uv.max(axis=1), bin_uv.min(axis=1)
        if not -self._limits.rail_uv < lows.min() <= highs.max() < self._limits.rail_uv:
            self._n_flat[:] = 0
            return RAILED if np.isfinite(bin_uv).all() else NON_FINITE
        self._n_flat = (self._n_flat + 1) * (highs - lows <= self._limits.flat_uv)
        return FLAT if self._n_flat.max() >= FLAT_BINS else None


class LiveFeatures:
    """Window, high-pass and artefact gate."""

    def __init__(self, front_end: LiveFrontEnd, memory_bins: int) -> None:
        self._window, self._pole = live_window(front_end.sfreq).T, live_pole(front_end.sfreq)
        self._ratios, self._floors, self._ceilings = (each[:, 0] for each in front_end.gate_limits())
        self._levels, self._n_seen = front_end.levels()[:, 0], 0
        self._hold_bins, self._memory_bins = front_end.hold_bins, memory_bins
        self.interrupt()

    def interrupt(self) -> None:
        self._carried = self._previous = self._values = np.zeros(len(self._levels))
        self._hold = 0
        self.age = 0
        """Bins since the filters started."""

    def __call__(self, bin_uv: Floats) -> tuple[bool, Floats]:
        """Whether the bin is gated, and one value for each channel. The first two bins after a start give zeros."""
        older, newer = (bin_uv @ self._window).T
        smooth, self._carried = self._carried + newer, older
        self.age += 1
        if self.age > 2:
            self._values = self._pole * self._values + smooth - self._previous
            self._gate(np.abs(self._values))
        self._previous = smooth
        return self._hold > 0, self._values

    def _gate(self, sizes: Floats) -> None:
        levels = self._levels
        tripped = (sizes > np.minimum(np.maximum(self._ratios * levels, self._floors), self._ceilings)).any()
        self._hold = self._hold_bins + 1 if tripped else max(self._hold - 1, 0)
        change = _rate(self._n_seen, self._memory_bins) * (np.minimum(sizes, LEVEL_CLIP * levels) - levels)
        self._levels, self._n_seen = np.maximum(levels + change, MIN_LEVEL_UV), self._n_seen + 1


class LiveStepper:
    """The whole live detector in double precision. Z is one-sided, so a step's `margin` is its `z`."""

    def __init__(self, detector: LiveDetector) -> None:
        self._rule, self._matcher, self._settling_bins = detector.rule, detector.matcher, detector.settling_bins
        self._features = LiveFeatures(detector.front_end, detector.rule.memory_bins)
        self._spatial = np.array(detector.front_end.spatial[0])
        self._whitening, self._template = np.array(self._matcher.whitening), np.array(self._matcher.template)
        self._excursions = Excursions(detector.rule.skip_bins)
        self._match_sd, self._white_sd, self._n_seen = detector.rule.sd, 1.0, 0
        self.restart()

    def interrupt(self) -> None:
        self._features.interrupt()
        # The latest values of each stage, newest first.
        self._source, self._white = np.zeros(len(self._whitening)), np.zeros(self._matcher.spike_bins)
        self._matches, self._n_valid = np.zeros(len(self._template)), 0
        self._echoes, self._n_in_block = np.zeros(ECHO_BLOCKS), 0  # the largest match in each block of bins
        self._refractory: int = max(self._refractory - 1, 0)

    def restart(self) -> None:
        """Begin an unrelated stretch of signal, such as the next epoch, with the scales learned so far."""
        self._refractory = 0
        self.interrupt()

    def __call__(self, bin_uv: Floats) -> Step:
        gated, values = self._features(bin_uv)
        n_taps = len(self._template)
        _shift_in(self._source, self._spatial @ values)
        _shift_in(self._white, self._whitening @ self._source)
        _shift_in(self._matches, self._template @ self._white[:n_taps])
        self._n_in_block = (self._n_in_block + 1) % n_taps
        if not self._n_in_block:
            _shift_in(self._echoes, 0)
        ready, self._refractory = not self._refractory, max(self._refractory - 1, 0)
        if (settling := self._features.age <= self._settling_bins) or gated:
            self._n_valid = 0
            return Step(SETTLING if settling else ARTEFACT)
        z = float(self._matches[0] / self._scale())
        if onset := ready and z > self._rule.threshold:
            self._refractory = self._rule.refractory_bins
        # What is remembered is one template old, so it never holds the start of this response, or of a blink.
        self._n_valid, is_quiet = self._n_valid + 1, self._excursions.is_quiet(z > EXCURSION_Z)
        if self._n_valid >= n_taps:
            self._echoes[0] = max(self._echoes[0], self._matches[-1])
            if is_quiet:
                rate, self._n_seen = _rate(self._n_seen, self._rule.memory_bins), self._n_seen + 1
                self._match_sd = _followed(self._match_sd, self._matches[-1], rate, self._rule.sd)
                self._white_sd = _followed(self._white_sd, self._white[n_taps - 1], rate, 1.0)
        return Step(CLEAN, z, z, onset)

    def _scale(self) -> float:
        """The match's usual SD, or more near a heartbeat: that is sharper than a response, and it repeats."""
        spike = np.abs(self._white).max() / (self._matcher.spike_sds * self._white_sd)
        return max(self._match_sd, self._match_sd * spike, self._echoes.max() / self._matcher.echo_sds)


def _shift_in(history: Floats, value: float) -> None:
    history[1:] = history[:-1]
    history[0] = value


def _followed(sd: float, value: float, rate: float, first_sd: float) -> float:
    """A Huber estimate of scale, after one more value."""
    sd += rate * (min(abs(float(value)), CLIP_Z * sd) / CLIPPED_MEAN - sd)
    return max(first_sd / SD_RANGE, min(sd, first_sd * SD_RANGE))
