"""Band power and orthogonalised envelope correlation (Hsiao et al. 2021)."""

import re
from collections.abc import Sequence
from itertools import combinations, compress

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from edge.arrays import Bools, Floats
from edge.errors import InputError
from trainer.resting.epochs import EEG_HZ, bandpass, bridge, cut, screen

BANDS_HZ = {"delta": (2.0, 4.0), "theta": (5.0, 7.0), "alpha": (8.0, 13.0), "beta": (14.0, 25.0), "gamma": (26.0, 40.0)}
SEGMENT_S = 3.0
MIN_SFREQ = 100.0
MIN_SEGMENTS = 5
MAX_CHANNELS = 260
FEATURE_NAME = re.compile(rf"(abs|rel|aec)_({'|'.join(BANDS_HZ)})_.+")
_WORKING_HZ = 200.0
_BLOCK_VALUES = 64_000  # pairs are taken in blocks that stay in the processor's cache


def _sine_sums(cos: Floats, sin: Floats, size: Floats) -> tuple[Floats, Floats]:
    """For each pair, the sums over time of m_i |sin(phase_i - phase_j)| and of m_i m_j |sin(phase_i - phase_j)|.

    The sine is |cos_i| |cos_j| |tan_i - tan_j|: one subtraction for both directions, with each cosine as a weight.
    """
    n_channels, n_times = size.shape
    weight = np.maximum(np.abs(cos), 1e-100)
    tan = sin / np.copysign(weight, cos)
    sized = weight * size
    total, joint = np.zeros((2, n_channels, n_channels))
    height = max(1, _BLOCK_VALUES // n_times)
    scratch = np.empty((height, n_times))
    for start in range(1, n_channels, height):
        stop = min(start + height, n_channels)
        for i in range(stop - 1):
            others = slice(max(start, i + 1), stop)
            sine = np.subtract(tan[others], tan[i], out=scratch[: stop - others.start])
            np.abs(sine, out=sine)
            sine *= weight[others]
            total[i, others] = sine @ sized[i]
            sine *= size[others]
            total[others, i] = sine @ weight[i]
            joint[i, others] = sine @ sized[i]
    return total, joint + joint.T


def _segment_correlation(analytic: NDArray[np.complex128]) -> Floats:
    """One segment, (channels, samples). Channel i orthogonalised to j has the envelope m_i |sin(phase_i - phase_j)|."""
    n_times = analytic.shape[1]
    real, imag = np.ascontiguousarray(analytic.real), np.ascontiguousarray(analytic.imag)
    power = real**2 + imag**2
    size = np.sqrt(power)
    inverse = 1 / np.maximum(size, 1e-100)
    cos, sin = real * inverse, imag * inverse
    total, joint = _sine_sums(cos, sin, size)
    # sin^2(a - b) = (1 - cos 2a cos 2b - sin 2a sin 2b) / 2, so the sums of squares are matrix products.
    cos2, sin2 = cos**2 - sin**2, 2 * cos * sin
    energy = power.sum(axis=1, keepdims=True)
    variation = (energy - (power * cos2) @ cos2.T - (power * sin2) @ sin2.T) / 2 - total**2 / n_times
    # Nothing but rounding is left of a channel orthogonalised to itself or to a copy.
    variation[variation < 1e-12 * energy] = 0
    spread = np.sqrt(variation * size.var(axis=1) * n_times)
    r = np.abs(np.divide(joint - total * size.mean(axis=1), spread, out=np.zeros_like(joint), where=spread > 0))
    return (r + r.T) / 2


def envelope_correlation(segments: NDArray[np.complex128]) -> Floats:
    """The (channels, channels) mean of |r| over analytic (segments, channels, samples) and both directions."""
    return sum(map(_segment_correlation, segments), np.zeros(1)) / len(segments)


def analytic_segments(data_uv: Floats, sfreq: float, band_hz: tuple[float, float]) -> NDArray[np.complex128]:
    """(segments, channels, samples). The whole recording is filtered, so that segments have no edge effects."""
    n_times = data_uv.shape[1]
    length = round(SEGMENT_S * sfreq)
    segments = np.empty((n_times // length, len(data_uv), length), dtype=np.complex128)
    for row, channel in enumerate(data_uv):
        analytic = signal.hilbert(bandpass(channel, sfreq, band_hz), fft.next_fast_len(n_times))
        segments[:, row] = cut(analytic[None, :n_times], length)[0]
    return segments


def band_power(data_uv: Floats, sfreq: float, usable: Bools) -> tuple[Floats, Floats]:
    """(bands, channels) mean Welch density in uV^2/Hz, and each band's share of the power in 1-40 Hz.

    Windows of 3 s overlap by half; those that touch a sample which is not `usable` are left out.
    """
    length = round(SEGMENT_S * sfreq)
    hop = length - length // 2
    kept = np.lib.stride_tricks.sliding_window_view(usable, length)[::hop].all(axis=1)
    rows = []
    for channel in data_uv:
        freqs, _, power = signal.spectrogram(channel, sfreq, "hann", length, length // 2)
        rows.append(power[:, kept].mean(axis=1))
    density = np.array(rows)

    def within(band_hz: tuple[float, float]) -> Floats:
        return density[:, (freqs > band_hz[0] - freqs[1] / 2) & (freqs < band_hz[1] + freqs[1] / 2)]

    bands = [within(band) for band in BANDS_HZ.values()]
    total = within(EEG_HZ).sum(axis=1)
    return np.array([band.mean(axis=1) for band in bands]), np.array([band.sum(axis=1) / total for band in bands])


def connectivity_features(
    data_uv: Floats, sfreq: float, channels: Sequence[str], limit_uv: float | None
) -> tuple[dict[str, float], list[str]]:
    """`abs_BAND_CH`, `rel_BAND_CH` and `aec_BAND_CH_CH` of the good channels, and notes on what was left out."""
    if sfreq < MIN_SFREQ:
        raise InputError(f"its rate is {sfreq:g} Hz, and the gamma band needs {MIN_SFREQ:g} Hz or more. Check --sfreq.")
    if len(channels) > MAX_CHANNELS:
        raise InputError(f"it has {len(channels)} channels, over the limit of {MAX_CHANNELS}. Choose with --channels.")
    epochs = cut(data_uv, round(SEGMENT_S * sfreq))
    if epochs.shape[1] < MIN_SEGMENTS:
        raise InputError(f"it lasts under {MIN_SEGMENTS * SEGMENT_S:g} s. Give a few minutes of continuous rest.")
    screening = screen(epochs, sfreq, limit_uv)
    good, clean = screening.good_channels, screening.shared_epochs()
    if clean.sum() < MIN_SEGMENTS or good.sum() < 2:
        raise InputError(
            f"it has {good.sum()} good channels and {clean.sum() * SEGMENT_S:g} s that are clean in all of them; "
            f"connectivity needs 2 and {MIN_SEGMENTS * SEGMENT_S:g} s. Raise --reject-uv, or choose --channels."
        )
    names = list(compress(channels, good))
    notes = [f"{name} is flat or noisy, and was left out." for name in compress(channels, ~good)]
    if not clean.all():
        notes.append(f"{(~clean).sum()} of {len(clean)} segments have artefacts or lost samples, and were left out.")

    data = bridge(epochs[good], clean)
    absolute, relative = band_power(data, sfreq, np.repeat(clean, epochs.shape[2]))
    features = {
        f"{kind}_{band}_{name}": float(value)
        for kind, values in (("abs", absolute), ("rel", relative))
        for band, row in zip(BANDS_HZ, values, strict=True)
        for name, value in zip(names, row, strict=True)
    }
    # One working rate for all recordings is quicker, and gives every segment the same number of samples.
    up, down = round(SEGMENT_S * _WORKING_HZ), epochs.shape[2]
    slow = signal.resample_poly(data - data.mean(axis=1, keepdims=True), up, down, axis=1, padtype="line")
    for band, band_hz in BANDS_HZ.items():
        segments = analytic_segments(slow, _WORKING_HZ, band_hz)
        matrix = envelope_correlation(segments[clean])
        for i, j in combinations(range(len(names)), 2):
            features[f"aec_{band}_{names[i]}_{names[j]}"] = float(matrix[i, j])
    return features, notes
