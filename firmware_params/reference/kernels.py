"""Quality checks and band power of one frame, in integers.

Arrays are 64 bits wide, so where the C would overflow its 32, the two disagree instead of wrapping alike.
"""

import numpy as np

from edge.arrays import Ints
from edge.stages._quality import FLAT, RAILED
from firmware_params.params import BandParams, GateParams, QualityParams
from firmware_params.qformat import largest

_LOG10_OF_2_Q31 = 646456993
_FLOOR_Q11 = -9 * 2048


def frame_fault(counts: Ints, limits: QualityParams) -> str | None:
    """The reason that a (channels, samples) frame is unusable, or None."""
    return fault_and_channel(counts, limits)[0]


def fault_and_channel(counts: Ints, limits: QualityParams) -> tuple[str | None, int | None]:
    """The same reason, and the first channel that has it."""
    lows, highs = counts.min(axis=1), counts.max(axis=1)
    for channel, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        if max(high, -low) >= limits.rail_counts:
            return RAILED, channel
        if high - low <= limits.flat_counts:
            return FLAT, channel
    later = counts[:, 1:]
    held = later == counts[:, :-1]
    clipped = (held & ((later == lows[:, None]) | (later == highs[:, None]))).sum(axis=1) >= limits.clipped_samples
    if clipped.any():
        return RAILED, int(clipped.argmax())
    n_held = held.cumsum(axis=1)
    stuck = (n_held - np.maximum.accumulate(np.where(held, 0, n_held), axis=1)).max(axis=1) >= limits.stuck_samples
    return (FLAT, int(stuck.argmax())) if stuck.any() else (None, None)


def gate_measures_q11(counts: Ints, gate: GateParams) -> Ints:
    """Spikiness, slope, activity and span of a usable (channels, samples) frame: (channels, 4)."""
    rows = []
    for samples in counts:
        steps = samples[gate.lag :] - samples[: -gate.lag]
        slope, span = (log10_q11(int(np.ptp(values)) ** 2, gate.log2_square_q16) for values in (steps, samples))
        activity = log10_q11(int((steps * steps).sum(dtype=np.uint64)), gate.log2_mean_square_q16)
        rows.append([max(slope - activity, -largest(16) - 1), slope, activity, span])
    return np.array(rows)


def log_band_power_q11(counts: Ints, bands: BandParams) -> Ints:
    """log10 band power in uV^2 of a usable (channels, samples) frame: (channels, bands)."""
    above_low = counts - counts.min(axis=1, keepdims=True)
    shift = np.array([[30 - span.bit_length()] for span in above_low.max(axis=1).tolist()])
    mean = above_low.sum(axis=1, keepdims=True) * bands.reciprocal_q32 >> (32 - shift)
    tapered = np.zeros((len(counts), len(bands.sine_q31)), dtype=np.int64)
    tapered[:, : counts.shape[1]] = ((above_low << shift) - mean) * bands.taper >> 32

    bin_power = power_spectrum(tapered, bands)
    power = np.zeros((len(counts), bands.runs[-1, 0] + 1), dtype=np.int64)
    for band, first, stop in bands.runs.tolist():
        power[:, band] += bin_power[:, first:stop].sum(axis=1)
    scales = (bands.log2_scale_q16 - (2 * shift[:, 0] << 16)).tolist()
    return np.array(
        [[log10_q11(value, scale) for value in row] for row, scale in zip(power.tolist(), scales, strict=True)]
    )


def power_spectrum(values: Ints, bands: BandParams) -> Ints:
    """Squared magnitudes of the real FFT of each row, for bins 1 to n_fft / 2 - 1. Column 0 means nothing."""
    re, im = _fft(values[:, 0::2], values[:, 1::2], bands.sine_q31)
    bins = np.arange(re.shape[1])
    at, mirror = bands.order, bands.order[-bins]
    odd_re, odd_im = _rotate_half(im[:, at] + im[:, mirror], re[:, mirror] - re[:, at], bands.sine_q31, bins)
    return (((re[:, at] + re[:, mirror]) >> 1) + odd_re) ** 2 + (((im[:, at] - im[:, mirror]) >> 1) + odd_im) ** 2


def log10_q11(value: int, log2_scale_q16: int) -> int:
    """log10(value * 2^scale), by squaring the mantissa once for each fractional bit."""
    if value == 0:
        return _FLOOR_Q11
    log2 = value.bit_length() - 1
    mantissa_q31 = value << 31 >> log2
    for _ in range(16):
        square_q30 = mantissa_q31 * mantissa_q31 >> 32
        reached_two = square_q30 >> 31
        log2, mantissa_q31 = 2 * log2 + reached_two, square_q30 << (1 - reached_two)
    return max(_FLOOR_Q11, min(largest(16), ((log2 + log2_scale_q16) * _LOG10_OF_2_Q31 + (1 << 35)) >> 36))


def _rotate_half(re: Ints, im: Ints, sine_q31: Ints, angle: Ints) -> tuple[Ints, Ints]:
    cos, sin = sine_q31[angle + len(sine_q31) // 4], sine_q31[angle]
    return (re * cos >> 32) + (im * sin >> 32), (im * cos >> 32) - (re * sin >> 32)


def _fft(re: Ints, im: Ints, sine_q31: Ints) -> tuple[Ints, Ints]:
    """Decimation in frequency along each row; the result is in bit-reversed order."""
    shape, n_points = re.shape, re.shape[1]
    while n_points >= 4:
        (a_re, b_re, c_re, d_re), (a_im, b_im, c_im, d_im) = (
            part.reshape(-1, 4, n_points // 4).swapaxes(0, 1) for part in (re, im)
        )
        even_re, even_im, t_re, t_im = a_re + c_re, a_im + c_im, a_re - c_re, a_im - c_im
        odd_re, odd_im, u_re, u_im = b_re + d_re, b_im + d_im, b_re - d_re, b_im - d_im
        re = np.stack([even_re + odd_re, even_re - odd_re, t_re + u_im, t_re - u_im], axis=1)
        im = np.stack([even_im + odd_im, even_im - odd_im, t_im - u_re, t_im + u_re], axis=1)
        if n_points > 4:
            angle = np.outer([2, 1, 3], np.arange(n_points // 4) * (len(sine_q31) // n_points))
            re[:, 1:], im[:, 1:] = _rotate_half(re[:, 1:], im[:, 1:], sine_q31, angle)
            re[:, 0] >>= 1
            im[:, 0] >>= 1
        n_points //= 4
    if n_points == 2:
        re, im = (part.reshape(-1, 2) @ np.array([[1, 1], [1, -1]]) for part in (re, im))
    return re.reshape(shape), im.reshape(shape)
