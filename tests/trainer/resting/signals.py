"""Simulated resting EEG."""

import numpy as np

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def shaped_noise(rng, shape, sfreq, gain):
    """Noise of unit SD whose amplitude spectrum is `gain(frequencies)`."""
    freqs = np.fft.rfftfreq(shape[-1], 1 / sfreq)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=shape)) * gain(freqs), shape[-1])
    return noise / noise.std(axis=-1, keepdims=True)


def background(rng, shape, sfreq, exponent=1.0):
    return 8 * shaped_noise(rng, shape, sfreq, lambda f: np.maximum(f, 1) ** (-exponent / 2))


def rhythm(rng, n_times, sfreq, hz):
    return shaped_noise(rng, (n_times,), sfreq, lambda f: np.exp(-0.5 * ((f - hz) / 0.25) ** 2))


def rest(hz=10.4, seconds=60, sfreq=125, n_channels=3, seed=0):
    rng, n_times = np.random.default_rng(seed), round(seconds * sfreq)
    return background(rng, (n_channels, n_times), sfreq) + (10 * rhythm(rng, n_times, sfreq, hz) if hz else 0)


def save(path, data_uv, channels=("C3", "Cz", "C4"), sfreq=125):
    """As EDF."""
    import edfio

    signals = [
        edfio.EdfSignal(row, sfreq, label=name, physical_dimension="uV")
        for row, name in zip(data_uv, channels, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path
