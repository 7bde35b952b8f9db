"""Quality and band power of one frame at a time, arranged for speed.

At this size NumPy's calls cost more than their arithmetic. So nothing is allocated, operands are contiguous,
and the full quality rules run only on a frame that three cheap bounds cannot clear.
The results are those of `frame_fault` and `BandPower`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy import add, count_nonzero, equal, log10, multiply, subtract

from edge.arrays import Floats
from edge.bandpower import POWER_FLOOR_UV2, band_weights, hann
from edge.front_end import FrontEnd, QualityLimits
from edge.quality import frame_fault


class Meter:
    """Reads the contiguous array `frame_uv` (channels, samples), which its owner fills anew before each call."""

    def __init__(self, front_end: FrontEnd, limits: QualityLimits, frame_uv: Floats) -> None:
        (n_channels, length), weights = frame_uv.shape, band_weights(front_end)
        self.frame_uv, self._flat = frame_uv, frame_uv.ravel()
        self._limits, self._rail_uv = limits, limits.rail_uv
        self._later, self._earlier = self._flat[1:], self._flat[:-1]
        self._held = np.empty(len(self._later), dtype=bool)
        self._few_held = min(limits.clipped_fraction, limits.stuck_fraction) * length
        # No band's power exceeds the square of the frame's peak-to-peak range.
        self._flat_power_uv2 = limits.flat_uv**2 + 2 * POWER_FLOOR_UV2

        self._averager, self._means = np.full((length, 1), 1 / length), np.empty((n_channels, 1))
        self._windows, self._scratch = np.tile(hann(length), (n_channels, 1)), np.empty_like(frame_uv)
        padded = np.zeros((n_channels, front_end.n_fft))
        self._tapered = padded[:, :length]
        spectrum = np.empty((front_end.n_fft // 2 + 1, n_channels), dtype=complex)  # so the bins in use lie together
        self._transform = _bound_rfft(padded, spectrum.T)
        self._parts = spectrum[: len(weights)].view(np.float64).ravel()
        self._real, self._imaginary = self._parts[::2], self._parts[1::2]
        bin_power = np.ones((len(weights) + 1, n_channels))  # its last row stays 1, and brings in the floor
        self._bin_power, self._by_channel = bin_power[:-1].ravel(), bin_power.T
        self._weights = np.vstack([weights, np.full(weights.shape[1], POWER_FLOOR_UV2)])
        self._power = np.empty((n_channels, weights.shape[1]))

    def measure(self, out: Floats) -> str | None:
        """The frame's fault; or None, with its log10 band power in `out` (channels, bands)."""
        flat, rail_uv, power = self._flat, self._rail_uv, self._power
        cleared = (
            flat.item(flat.argmax()) < rail_uv  # a NaN is found here too
            and flat.item(flat.argmin()) > -rail_uv
            and int(count_nonzero(equal(self._later, self._earlier, self._held))) < self._few_held
        )
        if not cleared and (fault := frame_fault(self.frame_uv, self._limits)):
            return fault
        self.log_power(out)
        if cleared and power.item(power.argmin()) <= self._flat_power_uv2:
            return frame_fault(self.frame_uv, self._limits)
        return None

    def log_power(self, out: Floats) -> None:
        frame, scratch = self.frame_uv, self._scratch
        scratch[...] = frame.dot(self._averager, self._means)  # copying broadcasts faster than arithmetic does
        self._tapered[...] = multiply(subtract(frame, scratch, scratch), self._windows, scratch)
        self._transform()
        multiply(self._parts, self._parts, self._parts)
        add(self._real, self._imaginary, self._bin_power)
        log10(self._by_channel.dot(self._weights, self._power), out)


def _bound_rfft(signal: Floats, out: np.ndarray) -> Callable[[], object]:
    """`np.fft.rfft(signal, out=out)`, less the wrapper's checks where NumPy's own kernel can be found."""
    try:
        from numpy.fft._pocketfft_umath import rfft_n_even
    except ImportError:
        return partial(np.fft.rfft, signal, out=out)
    return partial(rfft_n_even, signal, np.array(1.0), out)
