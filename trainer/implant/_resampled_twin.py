"""An implant's twin for a recording at another rate than the device's."""

import math
from fractions import Fraction

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS, Decision, StreamDecoder, shaped
from firmware_params.implants.stream import TwinDecoder, load_twin
from trainer.implant.clips import _FILTER_REACH, check_rate, resampled


def twin_at(bundle: Bundle, sfreq: float | None, source: str) -> StreamDecoder:
    """A decoder of signal at `sfreq`, or with None at the device's own rate."""
    twin = load_twin(bundle)
    if sfreq is None or math.isclose(sfreq, twin.sfreq, rel_tol=1e-4):
        return twin
    check_rate(twin.manifest.program.sensing, sfreq, source)
    return ResampledTwin(twin, sfreq)


class ResampledTwin:
    """Resamples with training's filter. To be causal it delays the signal by half of that, about 50 ms."""

    def __init__(self, twin: TwinDecoder, sfreq: float) -> None:
        self._twin, self.manifest = twin, twin.manifest
        self.channels, self.sfreq, self.hop_s = twin.channels, sfreq, twin.hop_s
        self._up, self._down = Fraction(twin.sfreq / sfreq).limit_denominator(2000).as_integer_ratio()
        self._delay = math.ceil((_FILTER_REACH + 2) * max(self._up / self._down, 1))  # in the device's samples
        self._recent: Floats = np.empty((len(self.channels), 0))
        self._n_fed = 0  # of the device's samples, counted from the first of `_recent`
        self._reason: str | None = None

    def push(self, chunk: Floats) -> list[Decision]:
        chunk = shaped(chunk, self.channels)
        self._reason = self._reason if np.isfinite(chunk).all() else None
        return self._feed(chunk)

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[Decision]:
        self._reason = reason
        return self._feed(np.full((len(self.channels), max(n_samples, 0)), np.nan))

    def _feed(self, chunk: Floats) -> list[Decision]:
        self._recent = np.concatenate([self._recent, chunk], axis=1)
        if (n_due := self._recent.shape[1] * self._up // self._down) <= self._n_fed:
            return []
        signal_uv = resampled(self._recent, self._down, self._up)
        delayed = signal_uv[:, np.maximum(np.arange(self._n_fed, n_due) - self._delay, 0)]
        n_periods = max(n_due - 2 * self._delay, 0) // self._up  # only whole periods keep the two grids in step
        self._recent, self._n_fed = self._recent[:, n_periods * self._down :], n_due - n_periods * self._up
        return self._twin._feed(delayed, self._reason)
