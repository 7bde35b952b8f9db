import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from edge.errors import InputError
from edge.sources._stream import Overdue, Signal, Silence
from tests.trainer.resting.signals import TEN_TWENTY, background, rest, rhythm, shaped_noise
from trainer.readers import read_recording
from trainer.recording import Gap, Recording
from trainer.resting.electrodes import position_m
from trainer.resting.lines import find_lines
from trainer.resting.live import collect
from trainer.resting.measure import Rest, measure_paf
from trainer.resting.options import RestingOptions
from trainer.resting.paf import shift
from trainer.resting.peak import epoch_spectra, find_peak


def recording(data_uv, sfreq=125, channels=("C3", "Cz", "C4"), **fields):
    return replace(Recording(data_uv, sfreq, tuple(channels), "edf"), **fields)


def measure(source, **settings):
    options = RestingOptions(**settings)
    source = source if isinstance(source, Recording) else recording(source)
    return measure_paf([Rest.of("test", source, options)], options)[0]


def test_all_of_eegmat_match_the_expected_values(data):
    options = RestingOptions(reject=False)
    with (data / "rest_eegmat/expected_paf.csv").open() as stream:
        expected = {int(row["subject"]): float(row["cog_9_11_per_epoch"]) for row in csv.DictReader(stream)}
    paths = {number: data / f"rest_eegmat/Subject{number:02}_rest60s.edf" for number in expected}
    found = {number: measure_paf([Rest.read(path, options)], options)[0] for number, path in paths.items()}
    assert len(found) == 24
    assert {number: paf.hz for number, paf in found.items()} == pytest.approx(expected, abs=0.001)
    assert found[10].peak.hz is None and "no alpha peak" in found[10].warnings[0]
    assert found[7].peak.hz == 8.4 and "outside the band" in found[7].warnings[0]
    assert found[0].warnings == []


@pytest.mark.parametrize("sfreq", [100, 128, 160, 173.61, 422, 2048])
@pytest.mark.parametrize(("band", "hz"), [("9-11", 9.6), ("8-12", 11.4)])
def test_a_known_rhythm_at_any_rate_with_offset_drift_and_mains(sfreq, band, hz):
    t = np.arange(round(30 * sfreq)) / sfreq
    nuisance = 300_000 + 40 * t + 300 * np.sin(2 * np.pi * 50 * t) * (sfreq > 120)
    data_uv = 0.1 * rest(None, 30, sfreq) + 20 * np.sin(2 * np.pi * hz * t) + nuisance
    paf = measure(recording(data_uv, sfreq), band=band)
    assert paf.hz == pytest.approx(hz, abs=0.01)
    assert paf.peak_in_band and paf.n_rejected == paf.n_broken == 0


@pytest.mark.parametrize(
    ("n_epochs", "exponent", "passband_hz"), [(3, 1, None), (12, 0, None), (12, 2, None), (60, 1, (1, 30))]
)
def test_noise_seldom_has_a_peak(n_epochs, exponent, passband_hz):
    noise = background(np.random.default_rng(0), (25, n_epochs * 500), 100, exponent)
    if passband_hz:
        noise = signal.sosfiltfilt(signal.butter(4, passband_hz, "bandpass", fs=100, output="sos"), noise)
    assert sum(find_peak(*epoch_spectra(row.reshape(-1, 500), 100)).hz is not None for row in noise) <= 1


@pytest.mark.parametrize("passband_hz", [(2, 20), (4, 30), (5, 16)])
def test_a_filters_passband_is_no_peak(passband_hz):
    sections = signal.butter(4, passband_hz, "bandpass", fs=125, output="sos")
    noise, alpha = (measure(signal.sosfiltfilt(sections, rest(hz, 180))) for hz in (None, 10.4))
    assert noise.peak.hz is None and alpha.peak.hz == pytest.approx(10.4, abs=0.21)
    assert "looks filtered" in alpha.warnings[0]


def test_artefacts_are_counted_and_rejection_can_be_turned_off():
    data_uv = rest()
    data_uv[:2, 1300:1800] += 400 * np.sin(2 * np.pi * 9 * np.arange(500) / 125)
    careful, careless = measure(data_uv), measure(data_uv, reject=False)
    assert (careful.n_rejected, careless.n_rejected) == (2, 0)
    assert careful.hz == pytest.approx(measure(rest()).hz, abs=0.02)
    assert careless.hz < careful.hz - 0.05


@pytest.mark.parametrize("fault", [0.0, np.nan, 187_500.0, "loud", "faint"])
def test_it_goes_on_without_a_bad_channel(fault):
    data_uv = rest()
    noise = np.random.default_rng(1).normal(size=data_uv.shape[1])
    data_uv[1] = {"loud": 300 * noise, "faint": 0.1 * noise}.get(fault, fault)
    paf = measure(data_uv)
    assert paf.bad_channels == ("Cz",) and "Cz" in paf.warnings[0]
    assert paf.hz == measure(rest(), channels=("C3,C4",)).hz


def test_no_epoch_spans_a_gap_and_a_lost_packet_costs_none():
    whole = rest()
    trials = recording(whole, gaps=tuple(Gap(625 * n, 1) for n in range(1, 12)), device={"epochs": {}})
    assert measure(trials).hz == measure(whole).hz
    lost = np.arange(200, 7400, 300)
    gaps = tuple(Gap(int(index - count), 1) for count, index in enumerate(lost))
    lossy = measure(recording(np.delete(whole, lost, axis=1), gaps=gaps, format="brainflow"))
    assert lossy.hz == pytest.approx(measure(whole).hz, abs=0.003)
    assert lossy.n_epochs == 12 and "24 samples are missing" in lossy.warnings[0]


def test_skip_and_duration_choose_the_stretch():
    joined = np.hstack([rest(9.3, 20), rest(10.6, 20), rest(9.3, 20)])
    assert measure(joined, skip=20, duration=20).hz == measure(rest(10.6, 20)).hz


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (recording(rest(seconds=4)), {}, "less than one epoch"),
        (recording(rest(), sfreq=20), {}, "--sfreq"),
        (recording(rest() * 1e-6), {}, "--units"),
        (recording(rest() * 100), {}, "--no-reject"),
        (recording(rest()), {"skip": 60}, "--skip"),
        (recording(rest()), {"ica": True}, "ICA needs 8"),
    ],
)
def test_refusals_name_the_remedy(source, settings, message):
    with pytest.raises(InputError, match=f"^test.*{message}"):
        measure(source, **settings)


def test_intervals_cover_the_truth():
    pafs = [measure(rest(10.0, seed=seed), reject=False) for seed in range(40)]
    centre = np.mean([paf.hz for paf in pafs])
    assert sum(paf.interval_hz[0] < centre < paf.interval_hz[1] for paf in pafs) >= 35
    assert np.mean([np.ptp(paf.interval_hz) for paf in pafs]) < 6 * np.std([paf.hz for paf in pafs])
    low, high = shift(pafs[0], measure(rest(9.6, seed=99)))["shift_interval_hz"]
    assert low < -0.4 < high < 0


def test_ica_finds_the_central_rhythm_under_a_stronger_occipital_one():
    rng, n_times = np.random.default_rng(0), 6000

    def source(at, hz):
        distances = np.array([np.linalg.norm(position_m(name) - position_m(at)) for name in TEN_TWENTY])
        return (
            np.exp(-0.5 * (distances / (0.05 if at == "C3" else 0.12)) ** 2)[:, None]
            * rhythm(rng, n_times, 100, hz) ** 3
        )

    data_uv = 0.2 * background(rng, (19, n_times), 100) + 3 * source("C3", 10.5) + 8 * source("Oz", 9.4)
    both = recording(data_uv, 100, TEN_TWENTY)
    paf = measure(both, ica=True, reject=False)
    assert paf.component.strongest == "C3" and paf.component.is_central
    assert paf.hz == pytest.approx(10.45, abs=0.15)
    assert measure(both, reject=False).hz < 10


class Scripted:
    channels, sfreq, start, simulated = ("C3", "Cz", "C4"), 125.0, None, True

    def __init__(self, *pieces):
        self.pieces = pieces

    def __iter__(self):
        for piece in self.pieces:
            if isinstance(piece, BaseException):
                raise piece
            yield piece


def test_collecting_keeps_time_through_silence_and_stops_on_the_sample():
    data_uv, seen = rest(seconds=20), []
    pause = Overdue(130, "no-data"), Overdue(140, "no-data"), Silence(30, "lost"), Silence(20, "lost")
    source = Scripted(Signal(data_uv[:, :700]), *pause, Signal(data_uv[:, 750:]))
    found = collect(source, 12, seen.append)
    data_uv[:, 700:750] = np.nan
    np.testing.assert_array_equal(found.on_time_axis(), data_uv[:, :1500])
    assert seen[0] == 5.6 and seen[-1] == 12


@pytest.mark.parametrize("ending", [KeyboardInterrupt(), Silence(4000, "no-data"), Overdue(4000, "no-data")])
def test_collecting_keeps_what_arrived_before_an_early_end(ending):
    assert collect(Scripted(Signal(rest(seconds=10)), ending, Signal(rest())), 180, id).n_samples == 1250
    with pytest.raises(InputError, match="no samples"):
        collect(Scripted(ending), 180, id)


@pytest.fixture(scope="module")
def no_alpha(data):
    """C3, Cz and C4 of a person who has no alpha peak."""
    return read_recording(data / "rest_eegmat/Subject10_rest60s.edf").pick(["C3", "Cz", "C4"]).data_uv


def tones(frequencies_hz, size_uv):
    times_s = np.arange(7500) / 125
    return size_uv * sum(np.sin(2 * np.pi * hz * times_s + hz) for hz in frequencies_hz)


def test_a_real_devices_comb_is_no_alpha_peak(data):
    paf = measure(read_recording(data.parent / "cases/signals/paf_5hz_comb.edf"), channels=("1", "2"))
    assert paf.lines.comb_hz[:3] == (5, 10, 15) and paf.peak.hz is None and "device's" in paf.warnings[0]


@pytest.mark.parametrize("spacing_hz", [25 / 6, 7.8125, 10.0, 12.3])
def test_other_combs_are_left_out_and_a_true_peak_among_them_is_kept(no_alpha, spacing_hz):
    comb_uv = tones(np.arange(spacing_hz, 39, spacing_hz), 5)
    paf = measure(no_alpha + comb_uv)
    assert paf.lines.comb_hz[0] == pytest.approx(spacing_hz, abs=0.15) and paf.peak.hz is None
    alpha_uv = 8 * rhythm(np.random.default_rng(0), 7500, 125, 9.0 if spacing_hz != 10 else 11.2)
    assert measure(no_alpha + comb_uv + alpha_uv).peak.hz == pytest.approx(measure(no_alpha + alpha_uv).peak.hz)


@pytest.mark.parametrize("frequencies_hz", [[9.7], [10.1], [13.5, 27], [3.3, 9.9, 16.5, 23.1]])
def test_a_steady_line_with_no_comb_is_named(no_alpha, frequencies_hz):
    assert any("may be a device's" in each for each in measure(no_alpha + tones(frequencies_hz, 5)).warnings)


@pytest.mark.parametrize("seed", range(4))
def test_a_sharp_alpha_rhythm_with_harmonics_is_no_comb(no_alpha, seed):
    rng = np.random.default_rng(seed)
    wave = signal.hilbert(shaped_noise(rng, (7500,), 125, lambda f: np.exp(-0.5 * ((f - 10.2) / 0.1) ** 2)))
    paf = measure(no_alpha + (8 * wave + 1.5 * wave**2 + 0.3 * wave**3).real)
    assert not paf.lines.comb_hz and paf.peak.hz == pytest.approx(10.2, abs=0.25)


def test_a_few_epochs_of_real_rest_show_no_comb(data):
    for path in sorted((data / "rest_eegmat").glob("*.edf"))[:6]:
        freqs, power = epoch_spectra(read_recording(path).pick(["Cz"]).data_uv.reshape(12, 625), 125)
        assert not any(find_lines(freqs, part).comb_hz for n in (12, 6, 1) for part in np.split(power, n))
