"""A virtual patient's brain, fitted to the rows that a bundle was trained on.

Pain is a level: 0 gives the band power of the mean report rated low, and 1 that of the mean report rated high.
The direction comes from the ratings and not from the weights, so a wrong model decodes this patient wrongly.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import permutations

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from hil_sim.loop._likeness import Likeness
from hil_sim.loop.subject import Region, Subject
from hil_sim.loop.synth import Synth

CLEAR_SD = 6.0  # how far from its threshold a scripted pain holds the score, in the score's own noise
_CONTRASTS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 20.0, 30.0)
_MAX_SWING = 3.0  # of log10 power, from scripted low to scripted high
_FIT_SAMPLES = 500_000
_FIT_ROUNDS = 8
_MAX_CORRECTION = 1.5
_GUARD_HZ = 4.0  # past the main lobe of a one-second Hann window
_PROBE_WINDOWS = 8
_MOST_REJECTED = 0.005
_SPIKE_SHARES, _SPIKE_BLOCKS = (0.04, 0.06, 0.09, 0.13, 0.2, 0.3, 0.45), 60
_SPIKINESS_ERROR = 0.03  # three times the standard error of its mean over those blocks


class Brain:
    """`low` and `high` are log10 gains for each region; `spread` holds each row's departure from its class."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        features, classes = subject.training()
        if not ((classes == 0).any() and (classes == 1).any()):
            raise InputError(f"{subject.bundle.path} holds no rated rows to model a patient on. Train it again.")
        means = np.array([features[classes == label].mean(axis=0) for label in (0, 1)])
        self._regions, flat = subject.regions, np.zeros(len(subject.regions))
        self._likeness = subject._likeness()
        if self._likeness and np.isfinite(self._likeness.spikiness).all():
            self._match_spikiness(self._likeness)
        base = self._measure(flat)
        # The study's features are z-scores, so they move by more than the gain does.
        self._slope = np.maximum((self._measure(flat + 0.5) - base) / 0.5, 1)
        guess = (means.mean(axis=0) - base) / self._slope
        self._regions = _guarded(subject.regions, guess)
        middle, gap = self._fit(means.mean(axis=0), guess), (means[1] - means[0]) / self._slope
        self.low, self.high = middle - gap / 2, middle + gap / 2
        rated = ~np.isnan(classes)
        self.spread = (features[rated] - means[classes[rated].astype(int)]) / self._slope
        window_sd = subject._window_sd(self._steady(middle))
        self._window_sd = flat if window_sd is None else window_sd
        self._drift = self.spread if window_sd is None else _without_noise(self.spread, window_sd)

    def synth(self, rng: np.random.Generator, sfreq: float | None = None) -> Synth:
        return Synth(self._regions, len(self.subject.channels), sfreq or self.subject.sfreq, rng, self._likeness)

    def log_gain(self, pain: Floats | float, contrast: float = 1.0) -> Floats:
        """(..., regions). `contrast` widens the gap between low and high about its middle."""
        return self.low + np.multiply.outer(0.5 + (pain - 0.5) * contrast, self.high - self.low)

    @cached_property
    def rms_uv(self) -> Floats:
        """Of each channel within a second, so without its drift: (channels, 1)."""
        signal_uv = self.synth(np.random.default_rng(0)).blocks(self.log_gain(np.full(20, 0.5)))
        return np.sqrt(signal_uv.reshape(len(signal_uv), 20, -1).var(axis=2).mean(axis=1, keepdims=True))

    @property
    def contrast(self) -> float:
        """The least contrast at which this decoder is sure, or failing that the best.

        Scripted pain uses it, so that a test of timing or of a fault does not fail on the decoder's ordinary errors.
        """
        return max(self._tried, key=self._tried.__getitem__)

    @property
    def is_clear(self) -> bool:
        return self._tried[self.contrast] >= CLEAR_SD

    @cached_property
    def _tried(self) -> dict[float, float]:
        widest = _MAX_SWING / max(np.abs(self.high - self.low).max(), 1e-9)
        found = {}
        for contrast in [1.0, *(each for each in _CONTRASTS[1:] if each <= widest)]:
            found[contrast] = self._clearness(contrast)
            if found[contrast] >= CLEAR_SD:
                break
        return found

    def _clearness(self, contrast: float) -> float:
        subject, synth = self.subject, self.synth(np.random.default_rng(1))
        decoder, n_blocks, clearness = subject.decoder(), round(subject.window_s) + 1, []
        for pain in (0, 1):
            gain = self.log_gain(np.full(n_blocks, pain), contrast)
            windows = [decoder.push(synth.blocks(gain)) for _ in range(1 + _PROBE_WINDOWS)]
            scores = [decision.score for window in windows[1:] for decision in window]
            if scores.count(None) > _MOST_REJECTED * len(scores):  # the gate takes this contrast for a fault
                return -np.inf
            margins = subject.margins(np.array([score for score in scores if score is not None]))[pain]
            clearness.append(margins.mean() / margins.std() if np.ptp(margins) else -np.inf)
        return float(min(clearness))

    def _match_spikiness(self, likeness: Likeness) -> None:
        """Give each channel the least share of pulses that makes it as spiky as it was in training."""
        shares = np.zeros(len(likeness.spikiness))
        for next_share in _SPIKE_SHARES:
            signal_uv = self.synth(np.random.default_rng(0)).blocks(np.zeros((_SPIKE_BLOCKS, len(self._regions))))
            if not (too_smooth := self.subject._spikiness(signal_uv) < likeness.spikiness - _SPIKINESS_ERROR).any():
                return
            shares = np.where(too_smooth, next_share, shares)
            self._likeness = replace(likeness, spike_share=shares)

    def _fit(self, wanted: Floats, gain: Floats) -> Floats:
        """Bands leak into each other, and a device's arithmetic has a floor, so measure and correct."""
        lowest = gain - _MAX_CORRECTION  # a band that is filled by its neighbour's leak cannot be lowered
        for _ in range(_FIT_ROUNDS):
            before, gain = gain, np.maximum(gain + (wanted - self._measure(gain)) / self._slope, lowest)
            if np.abs(gain - before).max() < 0.02:
                break
        return gain

    def _measure(self, gain: Floats) -> Floats:
        return self.subject.measure(self._steady(gain))

    def _steady(self, gain: Floats) -> Floats:
        subject = self.subject
        n_blocks = round(max(subject.window_s, 30, min(600, _FIT_SAMPLES / subject.sfreq / len(subject.channels))))
        return self.synth(np.random.default_rng(0)).blocks(np.tile(gain, (n_blocks, 1)))


def _without_noise(spread: Floats, noise_sd: Floats) -> Floats:
    """The slow part of the rows' scatter. The rest is a window's sampling noise, which the synth adds by itself.

    Each principal component of the noise-whitened rows loses a variance of 1, or all that it has. So drift and noise
    together are in no direction smaller than the scatter was.
    """
    left, sizes, right = np.linalg.svd(spread / noise_sd, full_matrices=False)
    return (left * np.sqrt(np.maximum(sizes**2 - len(spread), 0))) @ right * noise_sd


def _guarded(regions: Sequence[Region], gain: Floats) -> list[Region]:
    """A wide band far stronger than its neighbour, as one that holds mains is, keeps its power off their border."""
    moved = list(regions)
    for lower, upper in permutations(range(len(regions)), 2):
        if regions[lower].channel == regions[upper].channel and regions[lower].high_hz == regions[upper].low_hz:
            strong = regions[max(lower, upper, key=gain.__getitem__)]
            if abs(gain[upper] - gain[lower]) > 0.5 and strong.high_hz - strong.low_hz > 4 * _GUARD_HZ:
                border_hz = regions[upper].low_hz + np.sign(gain[upper] - gain[lower]) * _GUARD_HZ
                moved[lower] = moved[lower]._replace(high_hz=border_hz)
                moved[upper] = moved[upper]._replace(low_hz=border_hz)
    return moved
