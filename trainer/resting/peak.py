"""Whether a spectrum has an alpha peak above its 1/f background.

The centre of gravity of a band is near the band's middle even for pure noise, so it cannot tell.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, signal, special, stats

from edge.arrays import Floats

SEARCH_HZ = (7.0, 14.0)
FLANKS_HZ = ((2.0, 7.0), (14.0, 30.0))
MIN_RATIO = 2.0  # the rhythm is at least as strong as the background beneath it
FALSE_ALARMS = 0.01
_FILTERED = 4.0  # unfiltered EEG loses less than this from 5.5 to 2.5 Hz, and than its square on 1/f^2 from 15 to 29
_SMOOTH_BINS = 5  # 1 Hz
_INDEPENDENT_BINS = 2.9  # among five neighbours under a Hann window, whose powers correlate by 4/9 and 1/36
_LOOKS = 20  # at the smoothed search range; more than its 7 Hz, as the largest of overlapping windows is taken


@dataclass(frozen=True)
class Peak:
    """`hz` is None if nothing rises `needed_db` above the background; `height_db` is then the best try."""

    hz: float | None
    height_db: float
    needed_db: float
    background: Floats
    filtered: bool


def epoch_spectra(epochs_uv: Floats, sfreq: float) -> tuple[Floats, Floats]:
    """Frequencies up to 40 Hz, and the Hann periodogram of each epoch there in uV^2/Hz."""
    freqs, power = signal.periodogram(np.nan_to_num(epochs_uv, posinf=0, neginf=0), sfreq, "hann", detrend="linear")
    kept = freqs < 40.1
    return freqs[kept], power[..., kept]


def _within(freqs: Floats, band_hz: tuple[float, float]) -> np.ndarray:
    return (freqs > band_hz[0] - 0.1) & (freqs < band_hz[1] + 0.1)


def _aperiodic(parameters: Floats, log_f: Floats) -> Floats:
    """log(c / (knee^x + f^x)). Without the knee, a mere bend would pass for a peak."""
    offset, exponent, log_knee = parameters
    return offset - np.logaddexp(exponent * log_knee, exponent * log_f)


def _misfit(parameters: Floats, log_f: Floats, log_p: Floats) -> Floats:
    return _aperiodic(parameters, log_f) - log_p


def _passband_hz(freqs: Floats, spectrum: Floats) -> tuple[float, float]:
    """The flanks' outer edges, drawn in if the recording was filtered. A passband would itself pass for a peak."""
    low, high = FLANKS_HZ[0][0], FLANKS_HZ[1][1]

    def level(values: Floats, hz: float) -> float:
        return float(np.median(values[_within(freqs, (hz - 0.5, hz + 0.5))]))

    if level(spectrum, 2.5) < level(spectrum, 5.5) / _FILTERED:
        low = max(np.arange(3.0, 6.1, 0.5).tolist(), key=lambda hz: level(spectrum, hz))
    flattened = spectrum * freqs**2
    if level(flattened, 29) < level(flattened, 15) / _FILTERED**2:
        high = next(hz for hz in range(15, 30) if level(flattened, hz) < level(flattened, 14.5) / 2 or hz == 29)
    return low, high


def _background(freqs: Floats, spectrum: Floats, noise_limit: float, passband_hz: tuple[float, float]) -> Floats:
    """The aperiodic curve through the flanks, fitted again without other rhythms, which exceed `noise_limit`."""
    flanks = (_within(freqs, FLANKS_HZ[0]) | _within(freqs, FLANKS_HZ[1])) & _within(freqs, passband_hz)
    log_f, log_p = np.log(np.maximum(freqs, freqs[1])), np.log(spectrum)
    parameters = np.array([0.0, 2.0, 1.0])
    parameters[0] = -np.median(_misfit(parameters, log_f, log_p)[flanks])
    bounds = [-np.inf, 0.0, np.log(0.1)], [np.inf, 6.0, np.log(FLANKS_HZ[1][1])]
    fitted = flanks
    for _ in range(3):
        points = log_f[fitted], log_p[fitted]
        parameters = optimize.least_squares(_misfit, parameters, bounds=bounds, loss="soft_l1", args=points).x
        background = np.exp(_aperiodic(parameters, log_f))
        quiet = flanks & (ndimage.uniform_filter1d(spectrum / background, _SMOOTH_BINS) < noise_limit)
        if 2 * quiet.sum() > flanks.sum():
            fitted = quiet
    return background


def find_peak(freqs: Floats, power: Floats) -> Peak:
    """The strongest rhythm in 7-14 Hz, from `power` shaped (epochs, bins) in 0.2 Hz bins.

    Without a rhythm, the smoothed mean spectrum over its background is gamma distributed. A peak must be
    beyond that distribution's reach, and at least twice the background however long the recording.
    """
    spectrum = power.mean(axis=0) + np.finfo(float).tiny
    # A few loud epochs make a mean as noisy as a short recording's. Channels count once: they are correlated.
    loudness = np.median(power[:, _within(freqs, (FLANKS_HZ[0][0], FLANKS_HZ[1][1]))], axis=1)
    n_epochs = loudness.sum() ** 2 / (loudness**2).sum()
    shape = n_epochs * _INDEPENDENT_BINS
    log_bias = np.exp(special.digamma(n_epochs)) / n_epochs  # a fit to logarithms lies below the mean
    passband = _passband_hz(freqs, spectrum)
    background = _background(freqs, spectrum, stats.gamma.isf(0.01, shape) / shape / log_bias, passband) / log_bias
    filtered = passband != (FLANKS_HZ[0][0], FLANKS_HZ[1][1])
    # The background is an estimate too, as good as about 25 independent bins: hence F, a ratio of gammas.
    needed = max(MIN_RATIO, stats.f.isf(FALSE_ALARMS / _LOOKS, 2 * shape, 2 * 25 * n_epochs))

    ratio = ndimage.uniform_filter1d(spectrum / background, _SMOOTH_BINS)
    searched = _within(freqs, SEARCH_HZ)
    summits = [index for index in signal.find_peaks(ratio)[0] if searched[index] and ratio[index] >= needed]
    excess = ndimage.uniform_filter1d(spectrum - background, _SMOOTH_BINS)
    if not summits:
        return Peak(None, _db(ratio[searched].max()), _db(needed), background, filtered)
    best = max(summits, key=lambda index: excess[index])
    near = slice(best - _SMOOTH_BINS // 2, best + _SMOOTH_BINS // 2 + 1)
    hz = freqs[near][np.argmax((spectrum - background)[near])]
    return Peak(round(float(hz), 2), _db(ratio[best]), _db(needed), background, filtered)


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))
