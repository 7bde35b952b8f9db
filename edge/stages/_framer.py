"""Cutting a stream into one-second frames, one for each step of the hop."""

import math
from fractions import Fraction

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.features._front_end import MAX_SFREQ, FrontEnd
from edge.stages._resample import resampling_matrix

MAX_STEPS_PER_FRAME = 100
_MOST_VIEWS = 64


class Framer:
    """Holds the latest samples. Time is counted in steps, a whole number of which make both a frame and a hop.

    `raw_uv` is the signal as it came, and `frame_uv` the same at the front end's rate, once `resample` has run.
    Both are (channels, samples), and are overwritten in place.
    """

    def __init__(self, front_end: FrontEnd, sfreq: float, hop_s: float) -> None:
        if not 0 < sfreq <= MAX_SFREQ:
            raise InputError(f"The sampling rate must be above 0 and at most {MAX_SFREQ:g} Hz; got {sfreq:g}.")
        self.steps_per_hop, self.steps_per_frame = _hop_in_steps(hop_s)
        self.hop_s = self.steps_per_hop / self.steps_per_frame * front_end.frame_samples / front_end.sfreq

        self.raw_uv = self.frame_uv = np.zeros((len(front_end.channels), front_end.frame_samples))
        self._resampler = None
        if sfreq != front_end.sfreq:
            top_hz = max(band.high_hz for band in front_end.bands)
            self._resampler = resampling_matrix(sfreq, front_end.sfreq, front_end.frame_samples, top_hz)
            self.raw_uv = np.zeros((len(front_end.channels), len(self._resampler)))

        frame_samples = Fraction(sfreq / front_end.sfreq * front_end.frame_samples).limit_denominator(1000)
        if frame_samples < self.steps_per_frame:
            raise InputError(f"A hop of {hop_s:g} s is too fine for a signal at {sfreq:g} Hz. Use a longer one.")
        self._step_samples = (frame_samples / self.steps_per_frame).as_integer_ratio()
        self._views: dict[int, tuple[memoryview, memoryview, Floats]] = {}
        self.reset()

    def reset(self) -> None:
        self.n_samples = self.n_steps = 0
        self.n_due = math.ceil(Fraction(*self._step_samples))
        """Samples until the next step ends."""

    def take(self, chunk: Floats, n_new: int) -> bool:
        """Shift in a chunk of `n_new` samples, from 1 to `n_due`; return whether they end a step."""
        if not self.n_samples:
            self.raw_uv[:] = chunk[:, :1]  # the resampler reaches back before the first sample
        older, kept, newest = self._views.get(n_new) or self._views_for(n_new)
        older[:] = kept
        newest[...] = chunk
        self.n_samples += n_new
        if n_new < self.n_due:
            self.n_due -= n_new
            return False
        self.n_steps += 1
        numerator, denominator = self._step_samples
        self.n_due = -(-(self.n_steps + 1) * numerator // denominator) - self.n_samples
        return True

    def resample(self) -> None:
        if self._resampler is not None:
            np.matmul(self.raw_uv, self._resampler, out=self.frame_uv)

    def holds(self, n_samples: float) -> bool:
        """Whether any of the stream's first `n_samples` is still in the frame."""
        return self.n_samples - self.raw_uv.shape[1] < n_samples

    def _views_for(self, n_new: int) -> tuple[memoryview, memoryview, Floats]:
        """One move shifts every channel at once. What spills from row to row is then overwritten by the new samples."""
        if len(self._views) >= _MOST_VIEWS:
            self._views.clear()
        flat = self.raw_uv.ravel().data
        self._views[n_new] = flat[:-n_new], flat[n_new:], self.raw_uv[:, -n_new:]
        return self._views[n_new]


def _hop_in_steps(hop_s: float) -> tuple[int, int]:
    """The hop as a fraction of a frame: steps in a hop, and steps in a frame."""
    if math.isfinite(hop_s) and hop_s > 0:
        hop = Fraction(hop_s).limit_denominator(MAX_STEPS_PER_FRAME)
        if hop and math.isclose(hop, hop_s, rel_tol=1e-3):
            return hop.numerator, hop.denominator
    raise InputError(f"The hop must be a multiple of 0.01 s or a simple fraction of a second; got {hop_s:g}.")
