"""Quality and band power of one frame at a time, arranged for speed.

At this size NumPy's calls cost more than their arithmetic. So nothing is allocated, operands are contiguous and
alike in shape, and the full quality rules run only on a frame that three cheap bounds cannot clear.
The results are those of `frame_fault` and `BandPower`.
"""

import numpy as np

from edge.arrays import Floats
from edge.bandpower import POWER_FLOOR_UV2, band_weights, hann
from edge.front_end import FrontEnd, QualityLimits
from edge.quality import frame_fault


class Meter:
    def __init__(self, front_end: FrontEnd, limits: QualityLimits) -> None:
        n_channels, length, n_fft = len(front_end.channels), front_end.frame_samples, front_end.n_fft
        self._limits, self._rail_uv = limits, limits.rail_uv
        self._padded, self._tapered, self._offset = np.zeros((3, n_channels, n_fft))
        self._frame, self._flat = self._padded[:, :length], self._padded.ravel()
        self._later, self._earlier = self._flat[1:], self._flat[:-1]
        self._held = np.empty(len(self._later), dtype=bool)
        held_in_padding = n_channels * max(n_fft - length - 1, 0)
        self._few_held = held_in_padding + min(limits.clipped_fraction, limits.stuck_fraction) * length
        # No band's power exceeds the square of the frame's peak-to-peak range.
        self._flat_power_uv2 = limits.flat_uv**2 + 2 * POWER_FLOOR_UV2

        self._averager, self._means = np.full((n_fft, 1), 1 / length), np.empty((n_channels, 1))
        self._window = np.pad(hann(length), (0, n_fft - length))[None]
        self._windows = np.repeat(self._window, n_channels, axis=0)
        self._spectrum = np.empty((n_channels, n_fft // 2 + 1), dtype=complex)
        self._weights = np.repeat(band_weights(front_end), 2, axis=0)
        self._parts = self._spectrum.view(np.float64)
        self._used = self._parts[:, : len(self._weights)]
        self._floor = np.full((n_channels, len(front_end.bands)), POWER_FLOOR_UV2)
        self._power = np.empty_like(self._floor)

    def measure(self, frame_uv: Floats, out: Floats) -> str | None:
        """The frame's fault; or None, with its log10 band power in `out` (channels, bands)."""
        self._frame[...] = frame_uv
        flat, rail_uv, power = self._flat, self._rail_uv, self._power
        cleared = (
            flat[flat.argmax()] < rail_uv  # a NaN is found here too
            and flat[flat.argmin()] > -rail_uv
            and np.count_nonzero(np.equal(self._later, self._earlier, self._held)) < self._few_held
        )
        if not cleared and (fault := frame_fault(frame_uv, self._limits)):
            return fault
        self._log_power(out)
        if cleared and power.item(power.argmin()) <= self._flat_power_uv2:
            return frame_fault(frame_uv, self._limits)
        return None

    def log_power(self, frame_uv: Floats, out: Floats) -> None:
        """For a frame whose quality was judged before it was resampled."""
        self._frame[...] = frame_uv
        self._log_power(out)

    def _log_power(self, out: Floats) -> None:
        tapered, parts, power = self._tapered, self._parts, self._power
        self._padded.dot(self._averager, self._means).dot(self._window, self._offset)
        np.multiply(self._padded, self._windows, tapered)
        np.subtract(tapered, self._offset, tapered)
        np.fft.rfft(tapered, out=self._spectrum)
        np.square(parts, parts)
        self._used.dot(self._weights, power)
        np.log10(np.add(power, self._floor, power), out)
