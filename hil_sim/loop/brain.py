"""A virtual patient's brain, fitted to the rows that a bundle was trained on.

Pain is a level: 0 gives the band power of the mean report rated low, and 1 that of the mean report rated high.
The direction comes from the ratings and not from the weights, so a wrong model decodes this patient wrongly.
"""

from functools import cached_property

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from hil_sim.loop.subject import Subject
from hil_sim.loop.synth import Synth

CLEAR_SD = 6.0  # how far from its threshold a scripted pain holds the score, in the score's own noise
_CONTRASTS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 20.0, 30.0)
_MAX_SWING = 3.0  # of log10 power, from scripted low to scripted high
_FIT_SAMPLES = 500_000
_FIT_ROUNDS = 8
_PROBE_WINDOWS = 8


class Brain:
    """`low` and `high` are log10 gains for each region; `spread` holds each row's departure from its class."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        features, classes = subject.training()
        if not ((classes == 0).any() and (classes == 1).any()):
            raise InputError(f"{subject.bundle.path} holds no rated rows to model a patient on. Train it again.")
        means = np.array([features[classes == label].mean(axis=0) for label in (0, 1)])
        # The study's features are z-scores, so they move by more than the gain does.
        flat = np.zeros(len(subject.regions))
        self._slope = np.maximum((self._measure(flat + 0.5) - self._measure(flat)) / 0.5, 1)
        self.low = self._fit(means[0], flat)
        self.high = self._fit(means[1], self.low)
        rated = ~np.isnan(classes)
        self.spread = (features[rated] - means[classes[rated].astype(int)]) / self._slope

    def synth(self, rng: np.random.Generator, sfreq: float | None = None) -> Synth:
        return Synth(self.subject.regions, len(self.subject.channels), sfreq or self.subject.sfreq, rng)

    def log_gain(self, pain: Floats | float, contrast: float = 1.0) -> Floats:
        """(..., regions). `contrast` widens the gap between low and high about its middle."""
        return self.low + np.multiply.outer(0.5 + (pain - 0.5) * contrast, self.high - self.low)

    @cached_property
    def rms_uv(self) -> Floats:
        """Of each channel, (channels, 1)."""
        return self.synth(np.random.default_rng(0)).blocks(self.log_gain(np.full(20, 0.5))).std(axis=1, keepdims=True)

    @cached_property
    def contrast(self) -> float:
        """The least contrast at which this decoder is sure, or failing that the best.

        Scripted pain uses it, so that a test of timing or of a fault does not fail on the decoder's ordinary errors.
        """
        widest = _MAX_SWING / max(np.abs(self.high - self.low).max(), 1e-9)
        found = {}
        for contrast in [1.0, *(each for each in _CONTRASTS[1:] if each <= widest)]:
            found[contrast] = self._clearness(contrast)
            if found[contrast] >= CLEAR_SD:
                break
        return max(found, key=found.__getitem__)

    def _clearness(self, contrast: float) -> float:
        subject, synth = self.subject, self.synth(np.random.default_rng(1))
        decoder, n_blocks, clearness = subject.decoder(), round(subject.window_s) + 1, []
        for pain in (0, 1):
            gain = self.log_gain(np.full(n_blocks, pain), contrast)
            windows = [decoder.push(synth.blocks(gain)) for _ in range(1 + _PROBE_WINDOWS)]
            scores = [decision.score for window in windows[1:] for decision in window]
            if None in scores:
                return -np.inf
            margins = subject.margins(np.array(scores))[pain]
            clearness.append(margins.mean() / margins.std() if np.ptp(margins) else -np.inf)
        return float(min(clearness))

    def _fit(self, wanted: Floats, gain: Floats) -> Floats:
        """Bands leak into each other, and a mean of logarithms is biased, so measure and correct."""
        for _ in range(_FIT_ROUNDS):
            step = np.clip((wanted - self._measure(gain)) / self._slope, -3, 3)
            gain = gain + step
            if np.abs(step).max() < 0.02:
                break
        return gain

    def _measure(self, gain: Floats) -> Floats:
        subject = self.subject
        n_blocks = round(max(subject.window_s, 30, min(600, _FIT_SAMPLES / subject.sfreq / len(subject.channels))))
        return subject.measure(self.synth(np.random.default_rng(0)).blocks(np.tile(gain, (n_blocks, 1))))
