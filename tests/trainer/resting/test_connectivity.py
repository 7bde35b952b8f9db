import mne
import numpy as np
import pytest
from mne_connectivity import envelope_correlation as peer

from edge.errors import InputError
from tests.trainer.resting.signals import background, rest, rhythm
from trainer.readers import read_recordings
from trainer.resting.connectivity import (
    BANDS_HZ,
    analytic_segments,
    band_power,
    connectivity_features,
    envelope_correlation,
)


@pytest.fixture(scope="module")
def real(data):
    return read_recordings(data / "rest_eegmat/Subject00_rest60s.edf")[0]


@pytest.mark.parametrize("band", BANDS_HZ)
def test_envelope_correlation_matches_mne_connectivity(real, band):
    segments = analytic_segments(real.data_uv, real.sfreq, BANDS_HZ[band])
    theirs = peer(segments, verbose="error").combine().get_data("dense")[..., 0]
    np.testing.assert_allclose(envelope_correlation(segments), theirs, rtol=0, atol=1e-9)


def test_power_matches_mne_welch(real):
    absolute, relative = band_power(real.data_uv, real.sfreq, np.ones(real.n_samples, bool))
    density, freqs = mne.time_frequency.psd_array_welch(
        real.data_uv, real.sfreq, 0.99, 40.01, n_fft=375, n_overlap=187, window="hann", verbose="error"
    )
    bands = [density[:, (freqs > low - 0.01) & (freqs < high + 0.01)] for low, high in BANDS_HZ.values()]
    np.testing.assert_allclose(absolute, [band.mean(axis=1) for band in bands], rtol=1e-6)
    np.testing.assert_allclose(relative, [band.sum(axis=1) / density.sum(axis=1) for band in bands], rtol=1e-6)


def test_a_lagged_rhythm_couples_and_a_copy_does_not():
    rng = np.random.default_rng(0)
    alpha = 15 * rhythm(rng, 12_000, 200, 10)
    data_uv = 0.2 * background(rng, (3, 12_000), 200) + [alpha, np.roll(alpha, 5), alpha]
    features, _ = connectivity_features(np.vstack([data_uv, 2 * data_uv[0]]), 200, "ABCD", None)
    assert features["aec_alpha_A_B"] > 0.9 > 0.3 > features["aec_alpha_A_C"]
    assert features["aec_alpha_A_D"] == 0


def test_bad_channels_and_segments_are_left_out():
    clean, data_uv = rest(n_channels=4), rest(n_channels=4)
    data_uv[3], data_uv[0, 3100:3200], data_uv[1, 5000] = 0, 5000, np.nan
    features, notes = connectivity_features(data_uv, 125, "ABCD", 200)
    assert "D is flat" in notes[0] and "2 of 20 segments" in notes[1]
    assert features == pytest.approx(connectivity_features(clean[:3], 125, "ABC", 200)[0], rel=0.2, abs=0.03)


@pytest.mark.parametrize(
    ("data_uv", "sfreq", "message"),
    [(rest(), 64, "gamma band"), (rest(seconds=10), 125, "under 15 s"), (rest() * [[1], [0], [0]], 125, "needs 2")],
)
def test_refusals(data_uv, sfreq, message):
    with pytest.raises(InputError, match=message):
        connectivity_features(data_uv, sfreq, "ABC", 200)
