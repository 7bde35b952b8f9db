"""One bin of the detector in NumPy. This is the definition that the ONNX graph and the firmware follow."""

from typing import NamedTuple, Protocol

import numpy as np

from edge.arrays import Floats
from edge.onset.filters import bin_filters
from edge.onset.model import BinFrontEnd, Detector

CLEAN, SETTLING, ARTEFACT = 0, 1, 2

PRIOR_BINS = 10  # what training's baseline and levels count for, against the bins of a new stream
CLIP_Z = 2.0  # a bin moves the baseline no more than one this far out would
CLIPPED_MEAN = 0.7809  # mean of min(|Z|, CLIP_Z) for Gaussian Z, which makes the tracked scale an SD
LEVEL_CLIP = 2.0  # likewise for the gate, as a multiple of its running level
MIN_LEVEL_UV = 0.01
EXCURSION_Z = 3.0  # the paper's limit for outliers; beyond it, a bin may be a response
SD_RANGE = 256.0  # the baseline's SD stays within this factor of training's


class Step(NamedTuple):
    """`margin` is |Z| less its confidence interval. It and `z` mean nothing unless `status` is CLEAN."""

    status: int
    z: float = 0.0
    margin: float = 0.0
    onset: bool = False


class Stepper(Protocol):
    def __call__(self, bin_uv: Floats) -> Step:
        """Take one finite bin (channels, samples)."""

    def interrupt(self) -> None:
        """Let a bin pass with no signal. The filters restart; the baseline is kept."""


def adaptation_rate(n_seen: int, memory_bins: int) -> float:
    """A plain average at first, so that a new subject is learned in seconds; then an exponential one."""
    return 1 / min(PRIOR_BINS + n_seen, memory_bins)


class Excursions:
    """Keeps responses out of a baseline: after one begins, `skip_bins` are left out.

    Half as many again must pass before the next counts, so the baseline still follows a lasting rise of the noise.
    """

    def __init__(self, skip_bins: int) -> None:
        self._skip_bins, self._left = skip_bins, 0

    def is_quiet(self, beyond: bool) -> bool:
        """Take whether a valid bin's Z is beyond EXCURSION_Z; return whether the baseline may use the bin."""
        self._left = max(self._left - 1, 0)
        if beyond and not self._left:
            self._left = self._skip_bins + self._skip_bins // 2
        return self._left <= self._skip_bins // 2


class BinFeatures:
    """Filters, spatial matrix and artefact gate."""

    def __init__(self, front_end: BinFrontEnd, memory_bins: int) -> None:
        self._front_end, self._memory_bins = front_end, memory_bins
        self._filters = bin_filters(front_end.sfreq)
        self._spatial = np.array(front_end.spatial)
        self._ratios, self._floors, self._ceilings = front_end.gate_limits()
        self._levels, self._n_seen = front_end.levels(), 0
        self.measures = np.zeros_like(self._levels)
        """Peak and muscle activity of the latest bin, (sensors, 2)."""
        self.interrupt()

    def interrupt(self) -> None:
        self._state = np.zeros((len(self._levels), self._filters.n_states))
        self._offset: Floats | None = None
        self._previous = np.zeros(len(self._spatial))
        self._hold = 0

    def __call__(self, bin_uv: Floats) -> tuple[int, Floats]:
        """The bin's status, and one value for each source."""
        settling = self._offset is None
        if self._offset is None:
            self._offset = bin_uv.mean(axis=1, keepdims=True)  # or the electrode's offset would enter as a step
        rows = np.concatenate([bin_uv - self._offset, self._state], axis=1)
        self._offset = bin_uv[:, -1:].copy()
        band, self._state = rows @ self._filters.band, rows @ self._filters.state
        sources, amplitude = self._spatial @ band, self._front_end.amplitude
        values = (np.abs(sources) if amplitude == "rectified" else sources).mean(axis=1)
        if amplitude == "change":
            values, self._previous = values - self._previous, values
        if settling:
            return SETTLING, values
        self.measures[:, 0] = np.abs(band).max(axis=1)
        self.measures[:, 1] = np.abs(rows @ self._filters.muscle).mean(axis=1)
        return ARTEFACT if self._gated() else CLEAN, values

    def _gated(self) -> bool:
        levels = self._levels
        tripped = (self.measures > np.minimum(np.maximum(self._ratios * levels, self._floors), self._ceilings)).any()
        self._hold = self._front_end.hold_bins + 1 if tripped else max(self._hold - 1, 0)
        # Levels follow gated bins too, or a lasting change of gain would shut the gate for good.
        rate = adaptation_rate(self._n_seen, self._memory_bins)
        self._levels = np.maximum(
            levels + rate * (np.minimum(self.measures, LEVEL_CLIP * levels) - levels), MIN_LEVEL_UV
        )
        self._n_seen += 1
        return self._hold > 0


class ArrayStepper:
    """The whole detector in double precision, at any rate."""

    def __init__(self, detector: Detector) -> None:
        self._rule, self._transition = detector.rule, detector.model.transition
        self._features = BinFeatures(detector.front_end, detector.rule.memory_bins)
        self._decay, self._gain = detector.model.steady_filter()
        self._offset, self._interval = np.array(detector.model.offset), detector.model.interval
        self._center, self._sd, self._n_seen, self._refractory = detector.rule.center, detector.rule.sd, 0, 0
        self._excursions = Excursions(detector.rule.skip_bins)
        self.latent = 0.0
        """The Kalman filter's estimate of the state."""

    def interrupt(self) -> None:
        self._features.interrupt()
        self.latent, self._refractory = 0.0, max(self._refractory - 1, 0)

    def restart(self) -> None:
        """Begin an unrelated stretch of signal, such as the next epoch, with the baseline learned so far."""
        self.interrupt()
        self._refractory = 0

    def __call__(self, bin_uv: Floats) -> Step:
        status, values = self._features(bin_uv)
        ready, self._refractory = not self._refractory, max(self._refractory - 1, 0)
        if status != CLEAN:
            self.latent *= self._transition
            return Step(status)
        self.latent = self._decay * self.latent + float(self._gain @ (values - self._offset))
        z = (self.latent - self._center) / self._sd
        margin = abs(z) - self._interval / self._sd
        onset = ready and margin > self._rule.threshold
        if onset:
            self._refractory = self._rule.refractory_bins
        if self._excursions.is_quiet(abs(z) > EXCURSION_Z):
            self._adapt(z)
        return Step(CLEAN, z, margin, onset)

    def _adapt(self, z: float) -> None:
        """Huber estimates of centre and scale, updated after the bin has been scored."""
        rate, clipped = adaptation_rate(self._n_seen, self._rule.memory_bins), max(-CLIP_Z, min(z, CLIP_Z))
        self._center += rate * clipped * self._sd
        sd = self._sd * (1 + rate * (abs(clipped) / CLIPPED_MEAN - 1))
        self._sd = max(self._rule.sd / SD_RANGE, min(sd, self._rule.sd * SD_RANGE))
        self._n_seen += 1
