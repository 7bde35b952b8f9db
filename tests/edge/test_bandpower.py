import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from edge import Decoder
from edge.errors import InputError
from edge.features._bandpower import BandPower, band_bins, window_features
from edge.features._front_end import Band, FrontEnd, QualityLimits
from edge.features._meter import FrameMeter
from edge.stages._gate import frame_measures, window_measures
from edge.stages._quality import frame_fault
from edge.stages._resample import resampling_matrix


def front_end(sfreq=422, **settings):
    return FrontEnd(channels=("a", "b"), sfreq=sfreq, **settings)


@pytest.mark.parametrize("sfreq", [250, 256, 422, 1000])
def test_features_are_scipys_spectrogram_summed_in_bands(sfreq):
    ends = front_end(sfreq, exclude_hz=((58, 62),))
    data = np.random.default_rng(0).normal(5e4, 20, (2, 30 * sfreq))
    freqs, _, density = signal.spectrogram(data, sfreq, "hann", sfreq, 0, ends.n_fft)
    kept = (freqs < 58) | (freqs > 62)
    expected = [
        np.log10(channel[kept & (freqs >= band.low_hz) & (freqs < band.high_hz)].sum(axis=0) * freqs[1]).mean()
        for channel in density
        for band in ends.bands
    ]
    np.testing.assert_allclose(window_features(data, ends), expected, atol=1e-8)


def test_a_sine_has_half_its_squared_amplitude():
    tone = 10 * np.sin(2 * np.pi * 20 * np.arange(422) / 422)
    assert 10 ** BandPower(front_end())(tone)[3] == pytest.approx(50, rel=1e-3)


def test_a_window_needs_four_fifths_of_its_frames():
    data = np.random.default_rng(0).normal(size=(2, 30 * 422))
    data[0, : 6 * 422 : 422] = np.nan
    np.testing.assert_allclose(window_features(data, front_end()), window_features(data[:, 6 * 422 :], front_end()))
    data[1, 6 * 422] = np.inf
    assert window_features(data, front_end()) is None


def test_a_band_that_is_all_excluded_is_refused():
    with pytest.raises(InputError, match="alpha"):
        band_bins(front_end(exclude_hz=((7, 13),)), 512)


SPOILERS = {
    "clean": lambda row, n: row,
    "nan": lambda row, n: np.where(np.arange(len(row)) == n, np.nan, row),
    "rail": lambda row, n: np.where(np.arange(len(row)) == n, (-1) ** n * 187_500, row),
    "tiny": lambda row, n: 900 + row * n * 1e-6,
    "stuck": lambda row, n: np.where(np.arange(len(row)) < n, 1.0, row),
    "clipped": lambda row, n: np.minimum(np.sort(row), np.sort(row)[-1 - n]),
    "coarse": lambda row, n: np.round(row / (n + 1)) * (n + 1),
}


@pytest.mark.parametrize(
    ("spoiler", "n", "fault"),
    [
        ("clean", 0, None),
        ("nan", 7, "non-finite"),
        ("rail", 7, "railed"),
        ("tiny", 10, "flat"),
        ("stuck", 100, "flat"),
        ("stuck", 60, None),
        ("clipped", 60, "railed"),
        ("coarse", 15, None),
    ],
)
def test_faults(spoiler, n, fault):
    frame = np.random.default_rng(0).normal(0, 20, (2, 422))
    frame[1] = SPOILERS[spoiler](frame[1], n)
    assert frame_fault(frame, QualityLimits()) == fault


@given(sfreq=st.integers(8, 1100), offset_uv=st.sampled_from([0, 6e4]), top=st.floats(0.3, 0.5))
def test_the_quick_meter_is_the_plain_definition(sfreq, offset_uv, top):
    bands = Band(name="low", low_hz=1, high_hz=2.1), Band(name="high", low_hz=2, high_hz=top * sfreq)
    ends, out = FrontEnd(channels=("a", "b"), sfreq=sfreq, bands=bands), np.empty((2, 8), np.float32)
    frame = np.random.default_rng(sfreq).normal(offset_uv, 20, (2, sfreq))
    FrameMeter(ends, frame, out).measure()
    wanted = frame_measures(frame, BandPower(ends)(frame), ends)
    np.testing.assert_allclose(out, np.hstack([wanted, window_measures(wanted, ends)[:, -2:]]), atol=2e-5)


@pytest.mark.parametrize("spoiler", SPOILERS)
@given(n=st.integers(0, 150), row=st.integers(0, 3))
def test_the_stream_s_shortcuts_miss_no_fault(trained, spoiler, n, row):
    decoder, frame = Decoder.load(trained(gate=False)), np.random.default_rng(n).normal(0, 20, (4, 422))
    frame[row] = SPOILERS[spoiler](frame[row], n)
    (decision,), fault = decoder.push(frame), frame_fault(frame, QualityLimits())
    assert (decision.reason, decision.channel) == ((fault, decoder.channels[row]) if fault else ("warming-up", None))


@pytest.mark.parametrize("from_hz", [250, 500, 1000])
def test_resampling_keeps_the_bands_and_stops_aliases(from_hz):
    matrix = resampling_matrix(from_hz, 422, 422, 100)
    t = np.arange(len(matrix)) / from_hz
    for hz in (2, 40, 99):
        assert np.std((5e4 + np.sin(2 * np.pi * hz * t)) @ matrix) == pytest.approx(0.5**0.5, rel=1e-3)
    if from_hz == 1000:
        assert np.std(np.sin(2 * np.pi * 380 * t) @ matrix) < 1e-4  # it would fold to 42 Hz
