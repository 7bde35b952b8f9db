import numpy as np
import pytest
from scipy import signal

from edge.onset.filters import band_sections, bin_filters, muscle_section
from edge.onset.model import bin_samples


def test_sections_are_scipys_designs():
    high, low, *notches = band_sections(500)
    assert np.allclose(high, signal.butter(1, 1, "high", fs=500, output="sos")[0])
    assert np.allclose(low, signal.butter(2, 100, fs=500, output="sos")[0])
    assert np.allclose(muscle_section(500), signal.butter(2, 30, "high", fs=500, output="sos")[0])
    for notch, hz in zip(notches, (50, 60), strict=True):
        assert np.allclose(notch, np.concatenate(signal.iirnotch(hz, hz / 10, fs=500)))


@pytest.mark.parametrize("sfreq", [80, 125, 422, 1000])
def test_bin_matrices_equal_filtering_sample_by_sample(sfreq):
    filters, size = bin_filters(sfreq), bin_samples(sfreq)
    samples = np.random.default_rng(0).standard_normal(12 * size)
    state, last, band, muscle = np.zeros(filters.n_states), 0, [], []
    for values in samples.reshape(-1, size):
        row, last = np.concatenate([values - last, state]), values[-1]
        band, muscle, state = [*band, *row @ filters.band], [*muscle, *row @ filters.muscle], row @ filters.state
    wanted = signal.sosfilt(band_sections(sfreq), samples)
    assert np.allclose(band, wanted, atol=1e-12)
    assert np.allclose(muscle, signal.sosfilt(muscle_section(sfreq), wanted), atol=1e-12)
