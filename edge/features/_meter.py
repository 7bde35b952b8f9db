"""Band power and the gate's measures of one frame at a time, arranged for speed.

At this size NumPy's calls cost more than their arithmetic. So nothing is allocated, operands are contiguous, and
all that follows the removal of the mean is in single precision, as the model is. The results are those of
`BandPower`, `frame_measures` and `window_measures`, to about 1e-6.
"""

import math

import numpy as np
from numpy import count_nonzero, equal, float32, greater, log10, matmul, multiply, subtract, vdot, vecdot

from edge.arrays import Floats
from edge.features._bandpower import POWER_FLOOR_UV2, band_weights, hann
from edge.features._front_end import FrontEnd, QualityLimits
from edge.stages._gate import FRAME_MEASURES, lag_samples, level_and_tilt

LARGEST_UV = 1e12  # whose transform can still be squared in single precision
_highest, _lowest = np.maximum.reduceat, np.minimum.reduceat


class FrameMeter:
    """Reads the contiguous array `frame_uv` (channels, samples), which its owner fills anew before each call.

    `measure` writes (channels, bands + FRAME_MEASURES + level and tilt) into `out`, which is contiguous and float32.
    """

    def __init__(self, front_end: FrontEnd, limits: QualityLimits, frame_uv: Floats, out: Floats) -> None:
        (n_channels, length), lag = frame_uv.shape, lag_samples(front_end)
        self._frame, self._flat, self._out = frame_uv, frame_uv.ravel(), out
        self._rail_uv = limits.rail_uv
        self._neighbours = self._flat[1:], self._flat[:-1], np.empty(frame_uv.size - 1, dtype=bool)
        self._few_held = min(limits.clipped_fraction, limits.stuck_fraction) * length
        self._averager, self._means = np.full((length, 1), 1 / length), np.empty((n_channels, 1))
        self._scratch = np.empty_like(frame_uv)

        first, second, weights = _two_stage_transform(front_end)
        n_rows, n_columns, n_residues = first.shape[1], second.shape[1] // 2, len(second)
        padded = n_rows * n_columns
        # The samples, then their steps. Rows are padded, so one subtraction and one reduction serve them all.
        self._both = np.zeros(2 * n_channels * padded, float32)
        samples, steps = self._both.reshape(2, -1)
        self._centred = samples.reshape(n_channels, padded)[:, :length]
        self._lagged = samples[lag:], samples[:-lag], steps[:-lag]
        self._steps = steps.reshape(n_channels, padded)[:, : length - lag]
        starts = np.arange(2 * n_channels) * padded
        self._edges = np.column_stack([starts, starts + np.repeat([length, length - lag], n_channels)]).ravel()
        self._highs, self._lows = extremes = np.empty((2, 4 * n_channels), float32)

        tapered = np.empty((n_channels, n_rows, n_columns), float32)
        taper = np.tile(np.pad(hann(length), (0, padded - length)), n_channels).astype(float32)
        across = np.empty((n_channels, 2 * n_residues, n_columns), float32)
        # Each channel's row ends in its two ranges, its sum of squared steps, and a 1 that brings in the floor.
        self._parts = np.ones((n_channels, len(weights) + 4), float32)
        bins = self._parts[:, :-4].reshape(n_channels, n_residues, -1).swapaxes(0, 1)
        self._tapering, self._first = (samples, taper, tapered.ravel()), (first, tapered, across)
        self._second = across.reshape(n_channels, n_residues, -1).swapaxes(0, 1), second, bins
        self._ranges = (*extremes[:, ::2].reshape(2, 2, n_channels), self._parts[:, -4:-2].T)
        self._squares = np.empty_like(self._parts)
        self._energy, self._squaring = self._squares[:, -2], (self._parts.ravel(),) * 2 + (self._squares.ravel(),)
        self._weights, self._mix = _to_measures(weights, length - lag, level_and_tilt(front_end))
        self._powers = np.empty((n_channels, len(self._mix)), float32)

    def is_plain(self) -> bool:
        """Whether cheap bounds show that `frame_fault` would find nothing, unless the frame's span is flat."""
        flat = self._flat
        # The norm bounds every sample in one pass, unless the signal has a large offset. A NaN fails both tests.
        return (
            math.sqrt(vdot(flat, flat)) < self._rail_uv
            or -self._rail_uv < flat.item(flat.argmin()) <= flat.item(flat.argmax()) < self._rail_uv
        ) and count_nonzero(equal(*self._neighbours)) < self._few_held

    def measure(self) -> None:
        frame, scratch, powers = self._frame, self._scratch, self._powers
        scratch[...] = frame.dot(self._averager, self._means)  # copying broadcasts faster than arithmetic does
        self._centred[...] = subtract(frame, scratch, scratch)
        subtract(*self._lagged)
        _highest(self._both, self._edges, 0, None, self._highs)
        _lowest(self._both, self._edges, 0, None, self._lows)
        subtract(*self._ranges)
        multiply(*self._tapering)
        matmul(*self._first)
        matmul(*self._second)
        multiply(*self._squaring)
        vecdot(self._steps, self._steps, self._energy)
        log10(self._squares.dot(self._weights, powers), powers).dot(self._mix, self._out)


class Bounded:
    """An array of `values` that lies in memory between its bounds, so that one comparison checks both."""

    def __init__(self, shape: tuple[int, int]) -> None:
        table = np.zeros((3, *shape), float32)
        self.bounds, self.values = table[::2], table[1]
        self.bounds[0], self.bounds[1] = -np.inf, np.inf
        self._broken = np.zeros((2, *shape), dtype=bool)
        self._operands, self._none = (table[:2].ravel(), table[1:].ravel(), self._broken.ravel()), bytes(self._broken)

    def first_outside(self) -> int | None:
        """The first row with a value out of bounds."""
        if greater(*self._operands).tobytes() == self._none:
            return None
        return int(self._broken.any(axis=(0, 2)).argmax())


def _two_stage_transform(front_end: FrontEnd) -> tuple[Floats, Floats, Floats]:
    """The bins in use as two small matrix products, which beat an FFT of all the bins.

    With sample n = a * n_columns + b and a period P = n_fft / n_columns, bin k needs the sum over a only for
    the residue k mod P; and residue P - r is the conjugate of r. So `first` is (cos and sin of each residue, a),
    `second` is (residue, cos and sin by b, real and imaginary parts of its bins), and `weights` gives band power
    from the squares of those parts.
    """
    by_bin, n_fft = band_weights(front_end), front_end.n_fft
    used = np.flatnonzero(by_bin.any(axis=1))
    period = min(n_fft, 1 << round(math.log2(2 * math.sqrt(len(used))) - 0.25))
    n_columns, residues = n_fft // period, np.arange(period // 2 + 1)
    angles = 2 * np.pi * np.outer(residues, np.arange(-(-front_end.frame_samples // n_columns))) / period
    first = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(2 * len(residues), -1)
    groups = [used[np.minimum(used % period, -used % period) == residue] for residue in residues]
    second = np.zeros((len(residues), 2, n_columns, 2, max(map(len, groups))))
    weights = np.zeros((len(residues), *second.shape[3:], by_bin.shape[1]))
    for residue, bins in enumerate(groups):
        angles = 2 * np.pi * np.outer(np.arange(n_columns), bins) / n_fft
        cos, sin, sign = np.cos(angles), np.sin(angles), np.where(bins % period == residue, 1, -1)
        second[residue, ..., : len(bins)] = np.array([[cos, sin], [-sign * sin, sign * cos]]).swapaxes(1, 2)
        weights[residue, :, : len(bins)] = by_bin[bins]
    stacked = second.reshape(len(residues), 2 * n_columns, -1)
    return first.astype(float32), stacked.astype(float32), weights.reshape(-1, by_bin.shape[1])


def _to_measures(weights: Floats, n_steps: int, to_level_and_tilt: Floats) -> tuple[Floats, Floats]:
    """From a channel's squared parts to its powers (bands, slope, activity, span), and from their logs to measures."""
    n_bands = weights.shape[1]
    to_powers = np.zeros((len(weights) + 4, n_bands + 3))
    to_powers[:-4, :n_bands], to_powers[-1] = weights, POWER_FLOOR_UV2
    to_powers[-4, -1], to_powers[-3, -3], to_powers[-2, -2] = 1, 1, 1 / n_steps
    mix = np.zeros((n_bands + 3, n_bands + len(FRAME_MEASURES) + 2))
    mix[:n_bands, :n_bands], mix[:n_bands, -2:] = np.eye(n_bands), to_level_and_tilt
    mix[n_bands:, n_bands:-2] = [[1, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1]]
    return to_powers.astype(float32), mix.astype(float32)
