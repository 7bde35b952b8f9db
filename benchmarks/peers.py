"""Other tools' band power for one update, each set to do as little as it can.

A peer takes the number of channels and the rate, and returns a function of (latest frame, new samples).
"""

import numpy as np

from edge.features._front_end import DEFAULT_BANDS

BANDS_HZ = [(band.low_hz, band.high_hz) for band in DEFAULT_BANDS]
HOP_S = 0.1


def scipy_welch(n_channels, sfreq):
    from scipy.signal import get_window, welch

    window, freqs = get_window("hann", sfreq), np.fft.rfftfreq(sfreq, 1 / sfreq)
    member = np.array([(freqs >= low) & (freqs < high) for low, high in BANDS_HZ], dtype=float).T
    return lambda frame, _: np.log10(welch(frame, sfreq, window)[1] @ member)


def brainflow_filter(n_channels, sfreq):
    from brainflow.data_filter import DataFilter, WindowOperations

    n_fft = 1 << (sfreq.bit_length() - 1)  # it takes only powers of two, so it gets the shorter one

    def update(frame, _):
        spectra = (DataFilter.get_psd(row[-n_fft:], sfreq, WindowOperations.HANNING) for row in frame)
        return np.log10([[DataFilter.get_band_power(psd, *band) for band in BANDS_HZ] for psd in spectra])

    return update


def ezmsg_sigproc(n_channels, sfreq):
    from ezmsg.sigproc.bandpower import BandPowerSettings, BandPowerTransformer
    from ezmsg.sigproc.spectrogram import SpectrogramSettings
    from ezmsg.util.messages.axisarray import AxisArray

    spectrogram = SpectrogramSettings(window_dur=1.0, window_shift=HOP_S)
    transformer, seen = BandPowerTransformer(BandPowerSettings(spectrogram, BANDS_HZ)), 0

    def update(_, chunk):
        nonlocal seen
        axes = {"time": AxisArray.TimeAxis(sfreq, seen / sfreq)}
        seen += chunk.shape[1]
        return transformer(AxisArray(chunk.T, dims=["time", "ch"], axes=axes))

    return update


def py_neuromodulation(n_channels, sfreq):
    from py_neuromodulation import NMSettings
    from py_neuromodulation.features import FFT
    from py_neuromodulation.utils.types import FrequencyRange

    settings = NMSettings.get_fast_compute()
    settings.frequency_ranges_hz = {band.name: FrequencyRange(band.low_hz, band.high_hz) for band in DEFAULT_BANDS}
    settings.fft_settings.return_spectrum = False
    feature = FFT(settings.validate(), [f"ch{number}" for number in range(n_channels)], sfreq)
    return lambda frame, _: feature.calc_feature(frame)


PEERS = {
    "scipy.signal.welch": scipy_welch,
    "BrainFlow DataFilter": brainflow_filter,
    "ezmsg-sigproc": ezmsg_sigproc,
    "py_neuromodulation": py_neuromodulation,
}
