import csv
import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure

from edge.errors import InputError
from firmware_params.implants.program import Band, Channel, Input, Therapy
from firmware_params.implants.twin import Twin
from hil_sim.twin import rehearse
from hil_sim.twin.compare import compare
from hil_sim.twin.outputs import as_picture
from hil_sim.twin.replay import replay_session
from hil_sim.twin.series import Replayed, Series
from tests.firmware_params.implants.programs import detector, program
from tests.hil_sim.twin.sessions import edited, write_session
from trainer.readers import ReadOptions

THERAPY = Therapy(state_ma=(0, None, 3, 1, 2, 4, None, None, None), rise_ma_per_s=2, fall_ma_per_s=4)


def figures(folder):
    return compare(replay_session(folder))


def follows_the_device(result):
    bands = result["bands"]
    return bands[0]["median_error"] <= 0.01 and all(b["r"] >= 0.99 and b["median_error"] <= 0.03 for b in bands)


def is_exact(result):
    return all(band["exact"] == 1 and band["n"] > 10 for band in result["bands"])


@pytest.mark.parametrize(("name", "n_packets", "n_over"), [("stim_250hz", 273, 0), ("stim_500hz", 393, 3)])
def test_bench_power_from_the_signal_and_from_the_devices_fft(data, name, n_packets, n_over):
    result = figures(data / "rcs" / name)
    assert follows_the_device(result) and result["bands"][0]["n"] > 0.9 * n_packets
    assert [(band["fft_exact"], band["n_fft"]) for band in result["bands"]] == [(1, n_packets)] * 2
    assert (result["n_over_range"], result["fft_over_range_agreement"]) == (n_over, 1)
    assert 25 < result["lag_ms"] < 35 and result["state_agreement"] is None


def test_bench_detector_and_amplitude(data):
    result = figures(data / "rcs/powercalc_500hz")
    assert follows_the_device(result) and result["n_states"] > 540 and result["n_switches"] == 6
    assert min(result["state_agreement"], result["amplitude_agreement"]) >= 0.99
    assert result["output_exact_from_power"] == 1


def test_the_comparison_can_fail(data, tmp_path):
    """With the signal played backwards, no lag fits and the twin must not borrow from the log."""

    def backwards(packets):
        return [
            one | {"ChannelSamples": two["ChannelSamples"]} for one, two in zip(packets, packets[::-1], strict=True)
        ]

    result = figures(edited(data / "rcs/powercalc_500hz", tmp_path / "s", RawDataTD=backwards))
    assert result["bands"][0]["r"] < 0.99 and result["state_agreement"] < 0.99


@pytest.mark.parametrize("name", ["powercalc_500hz", "stim_500hz"])
def test_lost_repeated_and_late_packets(data, tmp_path, name):
    def unreliable(seed):
        def edit(packets):
            kept = [each for each in packets if np.random.default_rng([seed, packets.index(each)]).uniform() > 0.02]
            return kept[:100] + kept[101:103] + kept[100:102] + kept[103:200] + kept[280:]

        return edit

    streams = ("RawDataTD", "RawDataPower", "RawDataFFT", "AdaptiveLog")
    result = figures(edited(data / "rcs" / name, tmp_path / "s", **{s: unreliable(i) for i, s in enumerate(streams)}))
    assert result["bands"][0]["n"] > 150 and result["n_lags"] > 1
    assert all(band["r"] >= 0.99 and band["median_error"] <= 0.03 for band in result["bands"])
    assert result["state_agreement"] >= 0.99 if name[0] == "p" else result["bands"][1]["fft_exact"] == 1


@pytest.mark.parametrize(("name", "source"), [("stim_500hz", "fft"), ("powercalc_500hz", "adaptive")])
def test_without_a_power_stream_another_log_stands_in(data, tmp_path, name, source):
    result = figures(edited(data / "rcs" / name, tmp_path / "s", RawDataPower=None))
    assert follows_the_device(result) and result["power_sources"] == [source]
    assert result["bands"][0]["fft_exact"] is None


def test_without_signal_the_detector_runs_on_the_logged_power(data, tmp_path):
    result = figures(edited(data / "rcs/powercalc_500hz", tmp_path / "s", RawDataTD=None))
    assert (result["bands"][0]["r"], result["state_agreement"], result["state_agreement_from_power"]) == (None, None, 1)


def test_missing_detector_settings_cost_only_the_detector(data, tmp_path, caplog):
    def stripped(records):
        return [{key: value for key, value in record.items() if key != "DetectionConfig"} for record in records]

    result = figures(edited(data / "rcs/powercalc_500hz", tmp_path / "s", DeviceSettings=stripped))
    assert follows_the_device(result) and result["state_agreement"] is None
    assert "the detector is not replayed" in caplog.text


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"DeviceSettings": None}, "has no DeviceSettings.json"),
        ({"DeviceSettings": lambda records: []}, "'SensingConfig' is missing"),
        ({"RawDataPower": None, "RawDataFFT": lambda packets: []}, "nothing to compare"),
        ({"RawDataFFT": None, "RawDataPower": lambda ps: [p | {"FftSize": 3} for p in ps]}, "rate or FFT size"),
    ],
)
def test_a_session_that_cannot_be_compared_is_refused(data, tmp_path, edits, message):
    with pytest.raises(InputError, match=message):
        figures(edited(data / "rcs/stim_250hz", tmp_path / "s", **edits))


@pytest.mark.parametrize(
    ("sfreq", "fft_size", "interval_ms", "taper", "shift", "lag_s"),
    [
        (1000, 1024, 500, 1, 7, 0.15),
        (250, 64, 50, 0.5, 3, 0.02),
        (1000, 256, 100, 0.25, 0, 0.038),
        (500, 64, 70, 1, 5, 0),
    ],
)
def test_other_settings_are_aligned_to_the_sample(tmp_path, sfreq, fft_size, interval_ms, taper, shift, lag_s):
    chosen = program(sfreq=sfreq, fft_size=fft_size, interval_ms=interval_ms, taper=taper, shift=shift)
    result = figures(write_session(tmp_path / "s", chosen, seconds=12, lag_s=lag_s, streamed_bins=slice(8, 20)))
    assert is_exact(result) and result["bands"][0]["fft_exact"] == 1 and result["simulated"]
    assert result["lag_ms"] == pytest.approx(1000 * lag_s, abs=10)


def two_detectors(therapy):
    channels = (Channel(name="a", slot=1, trim=230), Channel(name="b", slot=3, trim=200))
    bands = (Band(channel=0, first_bin=10, last_bin=30, slot=1), Band(channel=1, first_bin=20, last_bin=50))
    inputs = (Input(band=0, weight=512, multiply=256, subtract=900), Input(band=1, weight=-64, multiply=256))
    first = detector(
        inputs=inputs, fraction_bits=8, thresholds=(0, 2**26), update_rate=4, onset=2, blanking=6, holdoff=2
    )
    second = detector(1, thresholds=(100_000,), update_rate=3)
    return program(first, second, therapy=therapy, channels=channels, bands=bands, interval_ms=100)


@pytest.mark.parametrize("therapy", [THERAPY, None])
def test_the_twin_joins_two_detectors_in_mid_average(tmp_path, therapy):
    result = figures(write_session(tmp_path / "s", two_detectors(therapy), skipped_ffts=5))
    assert is_exact(result) and result["n_switches"] > 15 and result["n_states"] > 100
    assert min(result["state_agreement"], result["output_exact_from_power"], result["amplitude_agreement"] or 1) == 1
    assert [(band["channel"], band["band"], band["fft_exact"]) for band in result["bands"]] == [(1, 1, 1), (3, 0, None)]


def test_each_change_of_settings_is_replayed_as_it_was(tmp_path):
    programs = [
        program(detector(thresholds=(threshold,)), therapy=THERAPY, **settings)
        for threshold, settings in (
            (20_000, {}),
            (50_000, {}),
            (20_000, {"bins": [(40, 44)], "interval_ms": 100}),
            (5_000, {"sfreq": 500, "shift": 5}),
        )
    ]
    result = figures(write_session(tmp_path / "s", *programs, seconds=10))
    assert is_exact(result) and (result["n_segments"], len(result["bands"]), result["state_agreement"]) == (4, 3, 1)


def test_the_command_prints_plots_and_names_no_device(cli, data, tmp_path):
    folder = data / "rcs/powercalc_500hz"
    outcome = cli("twin", folder, "--json", "--out", tmp_path, "--plot", tmp_path / "twin.svg")
    assert outcome.json["state_agreement"] >= 0.99 and outcome.json["bands"][0]["median_error"] < 0.01
    assert (tmp_path / "twin.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "twin.csv").read_text().splitlines()))
    assert [row["device state"] for row in rows].count("2") == 149 and len(rows) == 547
    serial = json.loads((folder / "DeviceSettings.json").read_text())[0]["RecordInfo"]["DeviceId"]
    assert serial not in outcome.out + outcome.err + (tmp_path / "twin.svg").read_text() + str(rows[0])
    assert "Over range: 3 FFTs" in cli("twin", data / "rcs/stim_500hz").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((), "no RawDataTD.json"), (("--plot", "x.doc"), ".png"), (("--sfreq", 100), "only with --parameters")],
)
def test_the_command_refuses_bad_input(cli, tmp_path, arguments, message):
    outcome = cli("twin", tmp_path, *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_a_recording_without_parameters_and_parameters_that_are_missing_are_named(cli, data, tmp_path):
    recording = data / "rest_eegmat/Subject00_rest60s.edf"
    assert "add --parameters" in cli("twin", recording).err
    assert "does not exist" in cli("twin", recording, "--parameters", tmp_path / "settings.json").err


def test_a_detectors_only_update_is_drawn():
    settings = program(detector(update_rate=3))
    series = Series.of_trace(Twin(settings).push_power(np.ones((3, len(settings.sensing.bands)), int)))
    with mock.patch.object(Figure, "savefig", autospec=True) as save:
        as_picture([Replayed(settings, np.arange(3.0), series)], True, "png")
    _, output, state = save.call_args.args[0].axes[-3:]
    assert all(any(line.get_marker() == "o" for line in axes.lines) for axes in (output, state))


def test_settings_from_two_implants_run_on_a_session_of_their_own_side(data, tmp_path, monkeypatch, caplog):
    settings = program(channels=(Channel(name="left_ch0_E1-E0", slot=0, trim=236),))
    monkeypatch.setattr(rehearse, "read_program", lambda _: settings)
    monkeypatch.chdir(tmp_path)
    for name in ("left", "right", "unnamed"):
        shutil.copytree(data / "rcs/stim_250hz", name, copy_function=shutil.copyfile)

    def run(name):
        return rehearse.rehearse(Path("settings.json"), Path(name), ReadOptions())[1]

    own = run("left")
    assert "is taken as" not in caplog.text
    assert run("unnamed") == own and "is taken as left_ch0_E1-E0" in caplog.text
    with pytest.raises(InputError, match="names the right side"):
        run("right")
