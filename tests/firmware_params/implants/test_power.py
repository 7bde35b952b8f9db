import json

import numpy as np
import pytest
from scipy.signal import get_window, spectrogram

from firmware_params.implants.artefacts import bins_near, stimulation_lines_hz
from firmware_params.implants.power import band_power, counts_per_uv, fft_window, magnitudes, power_headroom
from firmware_params.implants.program import Channel
from tests.firmware_params.implants.programs import sensing


@pytest.mark.parametrize(
    ("name", "bins", "n_over"), [("stim_250hz", ((6, 8), (59, 66)), 0), ("stim_500hz", ((3, 4), (30, 33)), 3)]
)
def test_the_devices_own_spectra_give_its_logged_power(data, name, bins, n_over):
    """Read with no reader of ours, and paired by position."""
    folder, settings = data / "rcs" / name, sensing(bins=bins)
    ffts = json.loads((folder / "RawDataFFT.json").read_text())[0]["FftData"]
    logged = json.loads((folder / "RawDataPower.json").read_text())[0]["PowerDomainData"]
    spectra = np.rint(1000 * np.array([[fft["FftOutput"]] for fft in ffts]) * counts_per_uv(settings))
    power, over = band_power(spectra[: len(logged)], settings)
    assert power.tolist() == [packet["Bands"][:2] for packet in logged]
    assert over.any(axis=1).tolist() == [packet["IsPowerChannelOverrange"] for packet in logged]
    assert over.any(axis=1).sum() == n_over


@pytest.mark.parametrize("taper", [1, 0.5, 0.25])
def test_the_window_is_scipys(taper):
    np.testing.assert_allclose(fft_window(250, taper), get_window(("tukey", taper), 250), atol=1e-12)


@pytest.mark.parametrize("fft_size", [64, 256, 1024])
def test_rcs_magnitudes_are_those_of_scipys_spectrogram(fft_size):
    settings = sensing(fft_size=fft_size)
    counts = np.random.default_rng(0).integers(-3000, 3000, (1, 4000)) + 500.0
    n = settings.window_samples
    spectra = spectrogram(counts[0], 1, "hann", n, n - 50, fft_size, scaling="spectrum", mode="magnitude")[2].T
    expected = 4 * spectra[:, :-1] * get_window("hann", n).sum() / fft_size
    ours = magnitudes(counts / counts_per_uv(settings), n + 50 * np.arange(len(expected)), settings)[:, 0]
    assert np.abs(ours + 0.5 - expected).max() <= 0.5 + 1e-6


def test_percept_power_follows_the_published_recipe():
    """A sine's Hann main lobe holds 1.5 times its squared peak, a little more with zero padding."""
    settings = sensing("percept", bins=((18, 22),))
    sine = 10 * np.sin(2 * np.pi * 20 * settings.bin_hz * np.arange(250) / 250)[None]
    power, _ = band_power(magnitudes(sine, np.array([250]), settings), settings)
    assert power[0, 0] == pytest.approx(346 * 100 * 1.5 * 256 / 250, rel=0.01)


def test_power_goes_with_the_square_of_the_trim_and_halves_with_each_shift():
    signal = np.random.default_rng(0).normal(0, 500, (1, 250))

    def power(trim, shift):
        settings = sensing(shift=shift, channels=(Channel(name="a", slot=0, trim=trim),))
        return band_power(magnitudes(signal, np.array([250]), settings), settings)[0][0, 0]

    assert power(120, 7) == pytest.approx(power(240, 7) / 4, rel=0.02)
    assert power(240, 4) == pytest.approx(power(240, 7) / 8, rel=1e-3)


@pytest.mark.parametrize("device", ["rcs", "pcs", "percept"])
def test_headroom_is_where_overflow_begins(device):
    settings, spectra = sensing(device), np.full((1, 1, 32), 100.0)
    gain = np.sqrt(power_headroom(spectra, settings))
    assert not band_power(np.floor(0.99 * gain * spectra), settings)[1].any()
    assert band_power(np.ceil(1.01 * gain * spectra), settings)[1].all()


def test_130_hz_stimulation_spoils_the_bands_reported_on_a_pcs():
    settings = sensing("pcs")
    spoiled = bins_near(stimulation_lines_hz(130, 422), settings)
    assert [bool(spoiled[round(hz / settings.bin_hz)]) for hz in (20, 32, 50, 65, 130)] == [0, 1, 0, 1, 1]


def test_the_lowest_bins_alone_are_those_of_the_whole_spectrum():
    settings, signal_uv = sensing(), np.random.default_rng(0).normal(0, 50, (1, 4000))
    signal_uv[0, 1000] = np.nan
    ends = np.arange(settings.window_samples, 4000, 10)  # more than one block
    whole = magnitudes(signal_uv, ends, settings)
    np.testing.assert_array_equal(magnitudes(signal_uv, ends, settings, 20), whole[..., :20])
    np.testing.assert_array_equal(magnitudes(signal_uv, ends[-1:], settings), whole[-1:])
