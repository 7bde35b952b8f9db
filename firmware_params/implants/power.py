"""From microvolts to an implant's band power.

The RC+S steps were fitted to the OpenMind bench recordings (Sellers et al. 2021, doi:10.3389/fnhum.2021.714256).
From the whole-number magnitudes onwards they match the device's log exactly.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.arrays import Bools, Floats, Ints
from firmware_params.implants import _arithmetic
from firmware_params.implants.devices import implant
from firmware_params.implants.program import FULL_TRIM, Sensing

TERM_FRACTION_BITS = _arithmetic.TERM_FRACTION_BITS
_BLOCK_SAMPLES = 2**16  # transformed at a time, which keeps the work in the cache


def counts_per_uv(sensing: Sensing) -> Floats:
    """Each channel's gain."""
    return sensing.counts_per_uv * np.array([(channel.trim or FULL_TRIM) / FULL_TRIM for channel in sensing.channels])


def fft_window(n_samples: int, taper: float) -> Floats:
    """A periodic Hann window, with a flat top where `taper` is under 1."""
    position = np.arange(n_samples) / n_samples
    return 0.5 - 0.5 * np.cos(np.pi * np.minimum(2 * np.minimum(position, 1 - position) / taper, 1))


def window_ends(sensing: Sensing, indices: Ints) -> Ints:
    """How many samples have arrived when each of these FFTs is taken. The hop need not be whole."""
    return sensing.window_samples + np.floor(indices * sensing.hop_samples + 1e-6).astype(np.int64)


def magnitudes(signal_uv: Floats, ends: Ints, sensing: Sensing, n_bins: int | None = None) -> Floats:
    """Spectra (FFTs, channels, bins) of the windows that stop just before `ends`; NaN where a sample is not finite.

    They are whole counts on RC+S and peak microvolts elsewhere. `n_bins` keeps only the lowest, which is faster.
    """
    n_bins = n_bins or sensing.fft_size // 2
    spectra = np.empty((len(ends), len(signal_uv), n_bins), np.float32)
    if not len(ends):
        return spectra
    gain = counts_per_uv(sensing)[:, None]
    window = fft_window(sensing.window_samples, sensing.taper)
    arithmetic = implant(sensing.device).arithmetic
    counts = np.where(np.isfinite(signal_uv), np.rint(np.clip(signal_uv, -1e9, 1e9) * gain), np.nan)
    frames = sliding_window_view(counts, len(window), axis=1).swapaxes(0, 1)
    step = max(1, _BLOCK_SAMPLES // (len(window) * len(signal_uv)))
    padded = np.zeros((min(step, len(ends)), len(signal_uv), sensing.fft_size))  # rfft pads slowly, a row at a time
    for start in range(0, len(ends), step):
        block = frames[ends[start : start + step] - len(window)]
        block -= block.mean(axis=-1, keepdims=True)
        np.multiply(block, window, out=padded[: len(block), :, : len(window)])
        transform = np.fft.rfft(padded[: len(block)])[..., :n_bins]
        size = np.sqrt(transform.real**2 + transform.imag**2)
        spectra[start : start + step] = arithmetic.magnitudes(size, window, gain, sensing)
    return spectra


def bin_terms(spectra: Floats, sensing: Sensing) -> Ints:
    """What each bin adds to its band, in 64ths of a power unit, before any overflow."""
    return implant(sensing.device).arithmetic.terms(spectra, sensing)


def band_power(spectra: Floats, sensing: Sensing) -> tuple[Ints, Bools]:
    """Power and its over-range flag, each (..., bands), from finite spectra (..., channels, bins).

    An RC+S bin wraps when it overflows, as measured. A band's sum is taken to saturate.
    """
    largest, largest_term = 2**sensing.power_bits - 1, implant(sensing.device).arithmetic.largest_term(sensing)
    power = np.empty((*spectra.shape[:-2], len(sensing.bands)), np.int64)
    over = np.zeros(power.shape, bool)
    for index, band in enumerate(sensing.bands):
        terms = bin_terms(spectra[..., band.channel, band.bins], sensing)
        over[..., index] = (terms > largest_term).any(axis=-1)
        power[..., index] = (terms & largest_term).sum(axis=-1) >> TERM_FRACTION_BITS
    return np.minimum(power, largest), over | (power > largest)


def power_headroom(spectra: Floats, sensing: Sensing) -> float:
    """How many times stronger, in power, these spectra could be before a band goes over range."""
    peak_power = peak_term = 1
    for band in sensing.bands:
        terms = bin_terms(spectra[..., band.channel, band.bins], sensing)
        peak_power = max(peak_power, int(terms.sum(axis=-1).max()) >> TERM_FRACTION_BITS)
        peak_term = max(peak_term, int(terms.max()))
    largest_term = implant(sensing.device).arithmetic.largest_term(sensing)
    return float(min((2**sensing.power_bits - 1) / peak_power, largest_term / peak_term))
