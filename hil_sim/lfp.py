"""Simulated field potentials: a 1/f background with rhythms, whose band power can be steered."""

from collections.abc import Sequence

import numpy as np

from edge.arrays import Floats
from edge.features._front_end import DEFAULT_BANDS, Band

# Centre (Hz), width (Hz) and height over the background of each rhythm.
_RHYTHMS = ((6.0, 1.2, 1.0), (10.0, 1.0, 2.5), (20.0, 3.0, 1.2))


def background_psd(freqs_hz: Floats) -> Floats:
    """Power spectral density in uV^2/Hz, of about 20 uV RMS in all."""
    rhythms = sum(height * np.exp(-0.5 * ((freqs_hz - centre) / width) ** 2) for centre, width, height in _RHYTHMS)
    high_pass = freqs_hz**4 / (freqs_hz**4 + 0.8**4)
    return high_pass * 300 / (2 + freqs_hz**1.5) * (1 + rhythms) + 0.01


def synthesise(
    rng: np.random.Generator,
    log_gain: Floats,
    n_samples: int,
    sfreq: float,
    bands: Sequence[Band] = DEFAULT_BANDS,
) -> Floats:
    """Gaussian signal in microvolts, (channels, samples).

    `log_gain` (channels, bands) is added to the log10 power of each band.
    """
    freqs_hz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    psd = np.tile(background_psd(freqs_hz), (len(log_gain), 1))
    for band, gain in zip(bands, log_gain.T, strict=True):
        psd[:, (freqs_hz >= band.low_hz) & (freqs_hz < band.high_hz)] *= 10 ** gain[:, None]
    white = np.fft.rfft(rng.standard_normal((len(log_gain), n_samples)))
    return np.fft.irfft(white * np.sqrt(psd * sfreq / 2), n_samples)


def mains(rng: np.random.Generator, shape: tuple[int, int], sfreq: float, mains_hz: float, peak_uv: float) -> Floats:
    """Line noise, with its own phase on each channel."""
    phase = rng.uniform(0, 2 * np.pi, (shape[0], 1))
    return peak_uv * np.sin(2 * np.pi * mains_hz * np.arange(shape[1]) / sfreq + phase)
