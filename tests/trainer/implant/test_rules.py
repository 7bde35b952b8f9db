"""The Percept's rules. Each test breaks one, and sees the refusal or the sensing-only sheet."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import spectrogram

from edge.errors import InputError
from firmware_params.implants.export import export_files
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from tests.trainer.implant.homes import home, timeless
from tests.trainer.implant.patients import patient, train
from tests.trainer.implant.reports import DAY, START, group, text, write_diary, write_report
from trainer.chronic.pipeline import fit_decoder
from trainer.chronic.predict import predict as predict_decoder
from trainer.data._programs import stimulation_at
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.data.stimulation import label
from trainer.implant._choice import asked_for
from trainer.implant.options import DeviceOptions
from trainer.implant.predict import predict
from trainer.implant.response import comparable_currents, response
from trainer.implant.setup import choose_profile
from trainer.options import TrainOptions
from trainer.readers.stimulation import Lead

THERAPY = {"low_pain_ma": 0.5, "high_pain_ma": 2.5, "max_ma": 20}
SINGLE = {"Mode": "AdaptiveModeDef.SINGLE_THRESHOLD_DIRECT"}
FILTERED = group("A", True) | {"GroupSettings": {"HighPassFilterInHertz": 10}}


def cathode(level, **settings):
    states = {f"SenSight_{level}a": "Negative", "Case": "Positive"}.items()
    electrodes = [{"Electrode": f"ElectrodeDef.{e}", "ElectrodeStateResult": f"Def.{s}"} for e, s in states]
    return {"ElectrodeState": electrodes, "RateInHertz": 110} | settings


def two_visits(folder, first, second, n_later=45):
    """A group's settings for 60 rated points, and other settings for some more."""
    rng = np.random.default_rng(0)
    pain, times_s = rng.normal(size=60 + n_later), START + 3600 + DAY / 3 * np.arange(60 + n_later)
    points = [
        (time_s, round(500 * np.exp(0.4 * x + rng.normal(0, 0.2))), 1.0)
        for time_s, x in zip(times_s, pain, strict=True)
    ]
    for name, own, settings in (("a", points[:60], first), ("b", points[60:], second)):
        write_report(folder / f"reports/{name}.json", own[-1][0] + 900, {"Left": own}, Groups={"Initial": [settings]})
    write_diary(folder / "diary.csv", times_s, 5 + 1.5 * pain)
    return folder


def chosen(folder, band=(), **device):
    """The rows that `train --device percept` would load."""
    options, device = TrainOptions(band=band), DeviceOptions(device="percept", **device)
    data = DataOptions(target="nrs", reports=folder / "diary.csv")
    return timeless(load_dataset(folder / "reports", asked_for(data, options, device, choose_profile(options, device))))


def sheet(bundle, **options):
    return export_files(bundle, "percept", StimulationOptions(**options))["sheet.html"]


@pytest.mark.parametrize(
    ("n_later", "options", "centre_hz"),
    [(45, {}, 24.41), (20, {}, 10.74), (20, {"trend_hz": 24.4}, 24.41), (45, {"band": ("8-13",)}, 10.74)],
)
def test_the_band_is_the_users_or_else_the_one_sensed_now_if_it_has_enough(tmp_path, n_later, options, centre_hz):
    two_visits(tmp_path, group("A", True, 10.74), group("A", True, 24.41), n_later)
    assert [column.frequency_hz for column in chosen(tmp_path, **options).logged] == [centre_hz]


def test_train_obeys_the_choice_of_band_or_lists_those_logged(cli, tmp_path):
    two_visits(tmp_path, group("A", True, 10.74), group("A", True, 24.41), 30)
    command = (
        "train",
        tmp_path / "reports",
        "--reports",
        tmp_path / "diary.csv",
        "--target",
        "nrs",
        "--device",
        "percept",
    )
    for flags in (("--trend-hz", 17), ("--band", "14-20")):
        refused = cli(*command, *flags, "--out", tmp_path / "b")
        assert refused.code == 2 and "ONE_THREE_LEFT at 10.74 Hz, ONE_THREE_LEFT at 24.41 Hz" in refused.err
    trained = cli(*command, "--band", "24-25", "--permutations", 0, "--out", tmp_path / "b")
    assert "centred on 24.41 Hz" in trained.out and "no trend point of ONE_THREE_LEFT at 24.41 Hz" in trained.out


def test_single_mode_power_never_becomes_dual_mode_thresholds(tmp_path):
    assert len(chosen(two_visits(tmp_path, group("A", True), group("A", True, **SINGLE)))) == 60
    single = chosen(tmp_path, dual_threshold=False)
    with pytest.raises(InputError, match="Power in single threshold mode is on another scale"):
        train(single, tmp_path / "b", "percept")
    bundle = train(single, tmp_path / "b", "percept", dual_threshold=False)
    assert bundle.document["rehearsal"]["n_points"] == len(predict(bundle, tmp_path / "reports")["score"]) == 45


def test_trends_behind_another_high_pass_are_not_pooled_or_scored(tmp_path):
    bundle = train(chosen(two_visits(tmp_path, group("A", True), FILTERED)), tmp_path / "b", "percept")
    assert bundle.document["validation"]["n"] == bundle.document["rehearsal"]["n_points"] == 45
    assert "<th>High-pass filter</th><td>10 Hz" in sheet(bundle)
    with pytest.raises(InputError, match="was trained in dual threshold mode behind a 10 Hz high pass"):
        predict(bundle, tmp_path / "reports/a.json")


@pytest.mark.parametrize("other", [group("A", True, **SINGLE), FILTERED])
def test_an_ordinary_decoder_scores_only_trends_of_its_own_setup(tmp_path, other):
    two_visits(tmp_path, group("A", True), other)
    dataset = timeless(load_dataset(tmp_path / "reports", DataOptions(target="nrs", reports=tmp_path / "diary.csv")))
    bundle, _ = fit_decoder(dataset, TrainOptions(permutations=0), "nrs")
    assert len(dataset) == len(predict_decoder(bundle, tmp_path / "reports")["score"]) == 45
    with pytest.raises(InputError, match="only in dual threshold mode behind a 1 Hz high pass, and the bundle was"):
        predict_decoder(bundle, tmp_path / "reports/a.json")


@pytest.fixture(scope="module")
def flanked(tmp_path_factory):
    folder = home(days=14).write(
        tmp_path_factory.mktemp("flanked"), Groups={"Initial": [group("A", True, **cathode(2))]}
    )
    return train(chosen(folder), folder / "b", "percept")


def test_a_pair_that_does_not_flank_the_cathode_is_sensing_only(flanked, tmp_path):
    assert flanked.document["sensing_only"] is None and "contact 2 must stimulate" in sheet(flanked)
    dataset = chosen(home(days=14).write(tmp_path, Groups={"Initial": [group("A", True, **cathode(1))]}))
    bundle = train(dataset, tmp_path / "b", "percept")
    assert "Sensing-only" in sheet(bundle) and "contact 2 must stimulate, and the active group uses contact 1" in sheet(
        bundle
    )
    with pytest.raises(InputError, match="sensing-only"):
        sheet(bundle, **THERAPY)
    with pytest.raises(InputError, match="no channel can drive therapy"):
        train(dataset, tmp_path / "b", "percept", adaptive_only=True)


@pytest.mark.parametrize("ohms", [120, "HIGH"])
def test_a_pair_that_the_device_excludes_for_its_impedance_is_sensing_only(tmp_path, ohms):
    test = {"Electrode1": "ElectrodeDef.SenSight_1a", "Electrode2": "ElectrodeDef.SenSight_3", "ResultValue": ohms}
    side = {"Hemisphere": "HemisphereLocationDef.Left", "SessionImpedance": {"Bipolar": [test]}}
    bundle = train(chosen(home(days=8).write(tmp_path, Impedance=[{"Hemisphere": [side]}])), tmp_path / "b", "percept")
    assert "outside 250 to 10000 ohms" in bundle.document["sensing_only"]


def test_a_survey_pair_only_senses_and_every_reason_is_given(tmp_path):
    channels = ("ZERO_ONE_LEFT", "ZERO_TWO_LEFT")
    dataset = timeless(
        patient((channels[0], 50, 55, -0.5), (channels[1], 20, 25, 0.2), n=40, seconds=2, channels=channels)
    )
    manifest = (bundle := train(dataset, tmp_path / "b", "percept")).manifest(ImplantManifest)
    assert "would raise the current when pain is low" in sheet(bundle)
    assert all(words in manifest.sensing_only for words in ("falls with pain", "7.8 to 30", "ZERO_ONE_LEFT can only"))
    allowed = train(dataset, tmp_path / "b", "percept", adaptive_only=True).document
    assert allowed["sensing_only"] is None and allowed["features"][0].startswith("ZERO_TWO_LEFT")


def test_signal_recorded_with_stimulation_off_avoids_the_rate_that_the_reports_state(tmp_path):
    """110 Hz folds its second harmonic to 30 Hz."""
    dataset = timeless(patient(("a", 29, 31, 0.5), n=40, seconds=4, channels=("a",)))
    write_report(
        tmp_path / "r.json",
        START,
        {"Left": [(START - 900, 9, 0)]},
        Groups={"Initial": [group("A", True, **cathode(2))]},
    )
    logs = load_dataset(tmp_path / "r.json", DataOptions()).device_logs
    centres_hz = []
    for own in (dataset, replace(dataset, device_logs=logs)):
        sensing = (bundle := train(own, tmp_path / "b", "percept")).manifest(ImplantManifest).program.sensing
        centres_hz.append(sensing.centre_hz(sensing.bands[0]))
    assert abs(centres_hz[0] - 30) < 2.5 < abs(centres_hz[1] - 30) - 1
    assert "110 Hz makes" in sheet(bundle) and "No stimulation rate was known" not in sheet(bundle)


def test_the_scale_factor_is_applied_to_median_power(tmp_path):
    dataset = timeless(patient(("a", 20, 25, 0.3), n=24, seconds=20, channels=("a",)))
    bundle = train(dataset, tmp_path / "b", "percept")
    band, medians = bundle.manifest(ImplantManifest).program.sensing.bands[0], []
    for clip in dataset.clips:
        power_uv2 = 2 * spectrogram(clip.load().data_uv[0], 250, "hann", 250, 200, 256, scaling="spectrum")[2]
        medians.append(346 * np.median(power_uv2[band.bins].sum(axis=0)))
    assert np.median(json.loads(bundle.file("search.json"))["output"] / np.array(medians)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"high_pain_ma": 2.52}, "multiple of 0.05 mA"),
        ({"high_pain_ma": 12.55}, "0.1 mA above 12.5"),
        ({"high_pain_ma": 25.6, "max_ma": 30}, "up to 25.5 mA"),
        ({"stim_hz": 251}, "Give 2 to 250 Hz"),
        ({"stim_hz": 1.5}, "Give 2 to 250 Hz"),
        ({"paused_ma": 21}, "--paused-ma 21 is outside"),
        (
            {"high_pain_ma": 0.42, "ramp_up_s": 1, "stim_hz": 300, "program": 1},
            "(?s)5 rules.*--program.*250 Hz.*0.05 mA.*raises.*ramp",
        ),
    ],
)
def test_amplitudes_and_rates_are_the_devices_and_every_broken_rule_is_listed(flanked, change, message):
    with pytest.raises(InputError, match=message):
        sheet(flanked, **THERAPY | change)


def test_the_sheet_covers_the_paused_amplitude_the_programming_mode_and_risky_currents(flanked):
    files = export_files(flanked, "percept", StimulationOptions(**THERAPY | {"high_pain_ma": 2.55, "paused_ma": 1.05}))
    assert json.loads(files["percept_settings.json"])["SuspendAmplitudeInMilliAmps"] == 1.05
    assert all(words in files["sheet.html"] for words in ("1.05 mA, delivered", "Parkinson", "110 Hz, as in training"))
    assert "rebound" not in files["sheet.html"] and "High current" not in files["sheet.html"]
    risky = sheet(flanked, **THERAPY | {"low_pain_ma": 0, "high_pain_ma": 5.5})
    assert all(words in risky for words in ("rebound", "High current", "(--paused-ma)"))


def test_an_adaptive_group_is_one_program_even_if_a_visit_began_it(tmp_path):
    running = {"AdaptiveTherapyStatus": "ADBSStatusDef.RUNNING", "LowerLimitInMilliAmps": 0, "UpperLimitInMilliAmps": 3}
    first, later = ([group("A", a, **cathode(2)), group("B", not a, **cathode(2, **running))] for a in (True, False))
    points = [(START + 3600 * hour, 300, ma) for hour, ma in zip(range(-2, 4), (1, 1, 0, 3, 1.5, 3), strict=True)]
    switch = (START - 30, {"OldGroupId": "GroupIdDef.GROUP_A", "NewGroupId": "GroupIdDef.GROUP_B"})
    back = (START + 4 * 3600, {"OldGroupId": "GroupIdDef.GROUP_B", "NewGroupId": "GroupIdDef.GROUP_A"})
    sections = {
        "Groups": {"Initial": first, "Final": later},
        "GroupHistory": [{"SessionDate": text(START), "Groups": first}],
    }
    path = write_report(
        tmp_path / "r.json",
        START + DAY,
        {"Left": [(t + 60, *rest) for t, *rest in points]},
        events=[switch, back],
        **sections,
    )
    dataset, adaptive = load_dataset(path, DataOptions()), "left adaptive 0-3mA 110Hz 2a-C+"
    assert list(map(label, dataset.stimulation)) == ["left 1mA 110Hz 2a-C+"] * 2 + [adaptive] * 4
    assert len(load_dataset(path, DataOptions(stimulation="adaptive"))) == 4
    between = stimulation_at(dataset.device_logs, START + np.array([1800, 10 * 3600, 2 * DAY]))
    assert [(setting[0].group, setting[0].adaptive) for setting in between] == [("B", True), ("A", False), ("B", True)]


def effect_of(ma, log_power, adaptive=None):
    adaptive = np.zeros(len(ma), bool) if adaptive is None else adaptive
    settings = [(Lead("left", x, 110.0, adaptive=own),) for x, own in zip(ma.tolist(), adaptive.tolist(), strict=True)]
    days, noise = np.arange(len(ma)) / 144, np.random.default_rng(0).normal(0, 0.2, len(ma))
    return response(
        "b", True, 500 * np.exp(log_power + noise), comparable_currents(settings, "left"), days, 24 * (days % 1)
    )


def test_the_effect_of_current_is_not_that_of_gain_drift_the_hour_or_adaptive_therapy():
    day = np.arange(144 * 60) / 144
    titrated = 0.5 * (day // 10)
    drifting = effect_of(titrated, -0.3 * titrated + 0.02 * day)  # over months, power rises with the current
    assert drifting.effect == "lowers" and drifting.per_ma == pytest.approx(np.expm1(-0.3), abs=0.1)
    assert effect_of(1.0 + (day > 30), 0.5 * (day > 30)).effect == "unknown"
    assert effect_of(titrated, 0.5 * (day > 30)).effect == "unclear"
    awake = (day % 1 >= 8 / 24 - 1e-9) * 1.0
    assert effect_of(2 * awake, 0.5 * awake).effect == "unknown"
    band = np.sin(day * 9)
    assert effect_of(1.0 + (band > 0), band, adaptive=day > 0).effect == "unknown"
