"""Band power and the gate's measures of one frame at a time, arranged for speed.

At this size NumPy's calls cost more than their arithmetic. So nothing is allocated, operands are contiguous, and
all that follows the removal of the mean is in single precision, as the model is. The results are those of
`BandPower`, `frame_measures` and `window_measures`, to about 1e-6.
"""

import math

import numpy as np
from numpy import float32, log10, matmul, multiply, subtract, vecdot

from edge.arrays import Floats
from edge.features._bandpower import POWER_FLOOR_UV2, band_weights, hann
from edge.features._front_end import FrontEnd
from edge.stages._gate import FRAME_MEASURES, lag_samples, level_and_tilt

_highest, _lowest = np.maximum.reduceat, np.minimum.reduceat


class FrameMeter:
    """Reads the contiguous array `frame_uv` (channels, samples), which its owner fills anew before each call.

    `measure` writes the `MeasureColumns` of each channel into `out`, which is contiguous and float32.
    """

    def __init__(self, front_end: FrontEnd, frame_uv: Floats, out: Floats) -> None:
        (n_channels, length), lag = frame_uv.shape, lag_samples(front_end)
        self._frame, self._out = frame_uv, out
        self._averager, self._means = np.full((length, 1), 1 / length), np.empty((n_channels, 1))
        self._scratch = np.empty_like(frame_uv)

        self._first, self._second, weights = _two_stage_transform(front_end)
        n_rows, n_columns, n_residues = self._first.shape[1], self._second.shape[1] // 2, len(self._second)
        padded = n_rows * n_columns
        # The samples, then their steps. Rows are padded, so one subtraction and one reduction serve them all.
        self._both = np.zeros(2 * n_channels * padded, float32)
        self._samples, steps = self._both.reshape(2, -1)
        self._centred = self._samples.reshape(n_channels, padded)[:, :length]
        self._later, self._earlier, self._all_steps = self._samples[lag:], self._samples[:-lag], steps[:-lag]
        self._steps = steps.reshape(n_channels, padded)[:, : length - lag]
        starts = np.arange(2 * n_channels) * padded
        self._edges = np.column_stack([starts, starts + np.repeat([length, length - lag], n_channels)]).ravel()
        self._highs, self._lows = extremes = np.empty((2, 4 * n_channels), float32)
        self._row_highs, self._row_lows = extremes[:, ::2].reshape(2, 2, n_channels)  # the others are the padding's

        self._taper = np.tile(np.pad(hann(length), (0, padded - length)), n_channels).astype(float32)
        self._tapered = np.empty((n_channels, n_rows, n_columns), float32)
        self._flat_tapered = self._tapered.ravel()
        self._partial = np.empty((n_channels, 2 * n_residues, n_columns), float32)
        self._by_residue = self._partial.reshape(n_channels, n_residues, -1).swapaxes(0, 1)
        # Each channel's row has its bins, its two ranges, its sum of squared steps, and a 1 that brings in the floor.
        parts = np.ones((n_channels, len(weights) + 4), float32)
        self._bins = parts[:, :-4].reshape(n_channels, n_residues, -1).swapaxes(0, 1)
        self._ranges = parts[:, -4:-2].T
        self._squares = np.empty_like(parts)
        self._energy = self._squares[:, -2]
        self._flat_parts, self._flat_squares = parts.ravel(), self._squares.ravel()
        self._weights, self._mix = _to_measures(weights, length - lag, level_and_tilt(front_end))
        self._powers = np.empty((n_channels, len(self._mix)), float32)

    def measure(self) -> None:
        """The last argument of each call is its output, which NumPy parses faster than `out=`."""
        frame, scratch, powers = self._frame, self._scratch, self._powers
        scratch[...] = frame.dot(self._averager, self._means)  # copying broadcasts faster than arithmetic does
        self._centred[...] = subtract(frame, scratch, scratch)

        subtract(self._later, self._earlier, self._all_steps)
        _highest(self._both, self._edges, 0, None, self._highs)
        _lowest(self._both, self._edges, 0, None, self._lows)
        subtract(self._row_highs, self._row_lows, self._ranges)

        multiply(self._samples, self._taper, self._flat_tapered)
        matmul(self._first, self._tapered, self._partial)
        matmul(self._by_residue, self._second, self._bins)

        multiply(self._flat_parts, self._flat_parts, self._flat_squares)
        vecdot(self._steps, self._steps, self._energy)
        log10(self._squares.dot(self._weights, powers), powers).dot(self._mix, self._out)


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
