"""What makes the virtual signal look like this patient's: its spectrum, mains, electrode offset, drift and spikes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from edge.arrays import Floats
from trainer.features._background import Background

_LOG_BIAS = np.euler_gamma / np.log(10)  # by which the mean log10 of a noise periodogram lies under its density
_LOWEST_LINE_HZ = 20.0  # a peak below this is a rhythm
_LINE_HEIGHT = 0.5  # in log10, over the running median
_LINE_REACH_HZ, _MEDIAN_REACH_HZ = 2.5, 8.0  # the first holds a Hann window's main lobe
_HIGH_PASS_HZ = 0.8
_DRIFT_PERIOD_S = 240.0


@dataclass(frozen=True)
class Likeness:
    """Channels come first in each array. `line_uv` is (channels, lines) of peaks, and `log_density` is without them.

    `spike_share` is the share of each channel's power that comes as one sharp pulse a second.
    """

    hz: Floats
    log_density: Floats
    line_hz: Floats
    line_uv: Floats
    excluded_hz: Sequence[tuple[float, float]]
    offset_uv: Floats
    drift_uv_per_s: Floats
    spikiness: Floats
    spike_share: Floats

    @classmethod
    def of(cls, background: Background, channels: Sequence[str], excluded_hz: Sequence[tuple[float, float]]) -> Self:
        own, hz = [background.channels[name] for name in channels], np.array(background.hz)
        seen, bin_hz = np.array([each.log_density for each in own]), (hz[-1] - hz[0]) / (len(hz) - 1)
        floor = median_filter(seen, (1, 2 * round(_MEDIAN_REACH_HZ / bin_hz) + 1), mode="nearest")
        height = np.where(hz >= _LOWEST_LINE_HZ, (seen - floor).max(axis=0), 0)
        peaks = find_peaks(height, _LINE_HEIGHT, distance=max(2 * _LINE_REACH_HZ / bin_hz, 1))[0]
        lobes = np.abs(hz[:, None] - hz[peaks]) <= _LINE_REACH_HZ  # (frequencies, lines)
        excess = np.maximum(10**seen - 10**floor, 0) * bin_hz
        line_uv2 = excess @ lobes
        return cls(
            hz=hz,
            log_density=np.where(lobes.any(axis=1), np.minimum(seen, floor), seen) + _LOG_BIAS,
            line_hz=(excess.sum(axis=0) * hz) @ lobes / line_uv2.sum(axis=0),
            line_uv=np.sqrt(2 * line_uv2),
            excluded_hz=excluded_hz,
            offset_uv=np.array([each.offset_uv for each in own]),
            drift_uv_per_s=np.array([each.drift_uv_per_s for each in own]),
            spikiness=np.array([each.spikiness for each in own], dtype=np.float64),
            spike_share=np.zeros(len(own)),
        )

    def density(self, freqs_hz: Floats) -> Floats:
        """uV^2/Hz, (channels, frequencies). Above what was measured, the last octave's fall goes on."""
        within = np.array([np.interp(freqs_hz, self.hz, own) for own in self.log_density])
        fall = np.minimum(self.log_density[:, -1] - self.log_density[:, len(self.hz) // 2], 0)
        beyond = np.outer(fall, np.log2(np.maximum(freqs_hz / self.hz[-1], 1)))
        return 10 ** (within + beyond) * freqs_hz**4 / (freqs_hz**4 + _HIGH_PASS_HZ**4)

    def baseline_uv(self, times_s: Floats) -> Floats:
        """(channels, times). The drift is a slow triangle wave, so it keeps its speed and stays in range."""
        quarter_s = _DRIFT_PERIOD_S / 4
        triangle_s = np.abs((times_s - quarter_s) % _DRIFT_PERIOD_S - 2 * quarter_s) - quarter_s
        return self.offset_uv[:, None] + np.outer(self.drift_uv_per_s, triangle_s)
