"""The study's features (Shirvalkar et al. 2023): multitaper log power, z-scored bin by bin, averaged in bands."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from edge.arrays import Floats
from edge.features._bandpower import POWER_FLOOR_UV2, band_bins
from edge.features._front_end import FrontEnd

HALF_BANDWIDTH = 3.0  # the time-bandwidth product, and the five tapers, of the paper's spectrograms
N_TAPERS = 5


@lru_cache(maxsize=8)
def tapers(n_samples: int, sfreq: float) -> Floats:
    """Slepian tapers (tapers, samples), scaled so that their squared spectra add up to a density in uV^2/Hz."""
    from scipy.signal import windows  # slow to import, and band power does without it

    shapes, concentration = windows.dpss(n_samples, HALF_BANDWIDTH, N_TAPERS, sym=False, return_ratios=True)
    return (shapes * np.sqrt(2 * concentration / concentration.sum() / sfreq)[:, None]).astype(np.float32)


def multitaper_psd(signal_uv: Floats, sfreq: float, n_bins: int, n_fft: int | None = None) -> Floats:
    """The first `n_bins` of the one-sided density of (..., samples). Single precision halves the time."""
    centred = (signal_uv - signal_uv.mean(axis=-1, keepdims=True)).astype(np.float32)
    spectra = fft.rfft(centred[..., None, :] * tapers(centred.shape[-1], sfreq), n_fft)[..., :n_bins]
    return (spectra.real**2 + spectra.imag**2).sum(axis=-2)


def band_means(front_end: FrontEnd, n_fft: int) -> Floats:
    """Averages bins into bands: (bins up to the last one used, bands)."""
    member = band_bins(front_end, n_fft)
    return member[: np.flatnonzero(member.any(axis=1))[-1] + 1] / member.sum(axis=0)


def log_spectrum(window_uv: Floats, front_end: FrontEnd) -> Floats:
    """log10 density of a whole window (channels, samples), up to the top band: (channels, bins)."""
    n_bins = len(band_means(front_end, front_end.window_samples))
    return np.log10(multitaper_psd(window_uv, front_end.sfreq, n_bins) + POWER_FLOOR_UV2)


@dataclass(frozen=True)
class SpectrumScale:
    """Mean and standard deviation of each (channel, bin) of the log spectrum, over clips."""

    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, log_spectra: Floats) -> "SpectrumScale":
        sd = log_spectra.std(axis=0, dtype=np.float64)
        return cls(log_spectra.mean(axis=0, dtype=np.float64), np.where(sd > 0, sd, 1.0))

    def features(self, log_spectra: Floats, front_end: FrontEnd) -> Floats:
        """(clips, channels, bins) to (clips, features)."""
        bands = (log_spectra - self.mean) / self.sd @ band_means(front_end, front_end.window_samples)
        return bands.reshape(len(log_spectra), -1)
