import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from edge.errors import InputError
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.program import Detector
from firmware_params.implants.twin import Twin
from tests.firmware_params.implants.programs import detector, program
from tests.trainer.implant.homes import timeless
from tests.trainer.implant.patients import PLANTED, TWO_BANDS, patient, train
from trainer.implant.channels import side_of
from trainer.implant.forecast import switches_per_update
from trainer.implant.options import DeviceOptions
from trainer.implant.search import Space, search
from trainer.implant.thresholds import choose_threshold
from trainer.recording import Gap

PROFILE = Path(__file__).parents[2] / "fixtures" / "implants" / "profile_v1.toml"


def bands_of(bundle):
    sensing = bundle.manifest(ImplantManifest).program.sensing
    return [(sensing.channels[band.channel].name, *sensing.edges_hz(band)) for band in sensing.bands]


def with_clip(dataset, row, **changes):
    changed = replace(dataset.clips[row].load(), **changes)
    clips = list(dataset.clips)
    clips[row] = replace(clips[row], load=lambda: changed)
    return replace(dataset, clips=tuple(clips))


@pytest.mark.parametrize("device", ["rcs", "pcs", "percept"])
def test_the_search_finds_a_planted_band_and_quantising_costs_little(tmp_path, device):
    dataset = patient(PLANTED, n=100, seconds=15)
    bundle = train(dataset, tmp_path / "b", device)
    ((channel, low_hz, high_hz),) = bands_of(bundle)
    assert channel == "rightacc" and 21 <= (low_hz + high_hz) / 2 <= 25 and high_hz - low_hz < 5
    figures = bundle.document["validation"]
    assert figures["auc_constrained"] - figures["auc_quantised"] <= 0.005
    assert figures["auc_quantised"] > max(0.85, figures["auc_unconstrained"])
    held_out = json.loads(bundle.file("training.json"))["scores"]["model"]
    high = dataset.ratings >= np.median(dataset.ratings)
    assert figures["auc"] == figures["auc_quantised"] == pytest.approx(roc_auc_score(high, held_out))


def test_with_nothing_planted_the_nested_auc_is_chance(tmp_path):
    datasets = (patient(n=120, seed=seed, seconds=2, channels=("a", "b")) for seed in range(16))
    aucs = [train(timeless(each), tmp_path / "b").document["validation"]["auc"] for each in datasets]
    assert 0.45 <= np.mean(aucs) <= 0.55


def test_a_rows_rating_never_reaches_its_own_score(tmp_path):
    dataset = patient(PLANTED, n=40, seconds=3)
    flipped = replace(dataset, ratings=np.r_[10 - dataset.ratings[:4], dataset.ratings[4:]])
    first, second = (
        json.loads(train(each, tmp_path / "b").file("training.json"))["scores"]["model"] for each in (dataset, flipped)
    )
    assert first[:4] == second[:4] and first[4:] != second[4:]


def test_shuffles_repeat_the_search_and_the_same_seed_gives_the_same_bytes(tmp_path):
    first, second = (train(patient(PLANTED), tmp_path / name, permutations=49) for name in "ab")
    assert first.document == second.document and first.document["validation"]["p"] == 0.02
    assert np.mean(json.loads(first.file("training.json"))["nulls"]["shuffle"]) == pytest.approx(0.5, abs=0.05)


def test_one_implant_sees_only_its_own_channels(tmp_path):
    dataset = timeless(
        patient(*TWO_BANDS, ("leftofc", 36, 44, 0.08), n=160, channels=("rightacc", "rightofc", "leftofc"))
    )
    assert [name for name, *_ in bands_of(train(dataset, tmp_path / "b"))] == ["rightacc", "rightofc"]
    assert [name for name, *_ in bands_of(train(dataset, tmp_path / "b", implant="left"))] == ["leftofc"]
    assert len(bands_of(train(dataset, tmp_path / "b", max_inputs=1))) == 1


def test_sides_are_read_from_names():
    names = ["leftacc", "ZERO_TWO_RIGHT", "L-OFC", "right_ch0_E1-E0", "ch2_E9-E8", "bright1"]
    assert list(map(side_of, names)) == ["left", "right", "left", "right", "", ""]


@pytest.mark.parametrize(
    ("device", "line_hz", "options", "files"),
    [
        ("rcs", 65, {"stim_hz": 130}, {}),
        ("rcs", 40, {}, {"stim_hz": (40.0,)}),
        ("rcs", 60, {"exclude": ("57-63",)}, {}),
    ],
)
def test_a_line_that_follows_pain_is_avoided_if_it_is_an_artefact(tmp_path, device, line_hz, options, files):
    line = ("a", line_hz - 0.4, line_hz + 0.4, 1.0)
    ((_, low_hz, high_hz), *_) = bands_of(train(patient(line, n=40, channels=("a",)), tmp_path / "b", max_inputs=1))
    assert low_hz - 1 < line_hz < high_hz + 1
    avoided = train(patient(line, n=40, channels=("a",), device=files), tmp_path / "b", device, **options)
    assert all(high_hz < line_hz - 1 or low_hz > line_hz + 1 for _, low_hz, high_hz in bands_of(avoided))


def test_the_clock_line_of_a_pcs_is_avoided(tmp_path):
    dataset = patient(("a", 49.6, 50.4, 1.0), n=40, channels=("a",), sfreq=200.0)
    assert all(
        high_hz < 49.5 or low_hz > 50.5 for _, low_hz, high_hz in bands_of(train(dataset, tmp_path / "b", "pcs"))
    )


def test_gain_trims_and_channel_numbers_come_from_the_files_unless_given(tmp_path):
    files = {"gain_trims": {"rightacc": 120}, "channel_index": {"rightacc": 2}}
    dataset = patient(PLANTED, channels=("rightacc",), device=files, gain=10)
    stated, given = (
        train(dataset, tmp_path / "b", max_inputs=1, **options).manifest(ImplantManifest).program
        for options in ({}, {"gain_trim": ("rightacc=240",), "sense_channel": ("rightacc=1",)})
    )
    assert [(each.sensing.channels[0].trim, each.sensing.channels[0].slot) for each in (stated, given)] == [
        (120, 2),
        (240, 1),
    ]
    assert given.detectors[0].thresholds[0] == pytest.approx(4 * stated.detectors[0].thresholds[0], rel=0.1)


@pytest.mark.parametrize(
    ("planted", "why"), [(("a", 20, 25, -0.4), "falls with pain"), (("a", 50, 55, 0.4), "7.8 to 30")]
)
def test_a_percept_band_that_cannot_stimulate_is_sensing_only(tmp_path, planted, why):
    dataset = patient(planted, channels=("a",))
    assert why in train(dataset, tmp_path / "b", "percept").document["sensing_only"]
    assert train(dataset, tmp_path / "b", "percept", adaptive_only=True).document["sensing_only"] is None


def test_a_users_profile_sets_the_rate_and_the_word_width(tmp_path):
    dataset = timeless(patient(*TWO_BANDS, n=160, channels=("rightacc", "rightofc")))
    trained = train(dataset, tmp_path / "b", "pcs", profile=PROFILE).manifest(ImplantManifest).program
    weights = [term.weight for term in trained.detectors[0].inputs]
    assert trained.sensing.sfreq == 400 and 0 < weights[0] < 128 and -128 < weights[1] < 0


def test_a_short_gap_is_bridged_and_a_dead_clip_is_left_out(tmp_path):
    dataset = patient(PLANTED, n=40, seconds=12)
    dataset = with_clip(dataset, 3, data_uv=dataset.clips[3].load().data_uv[:, 25:], gaps=(Gap(700, 25),))
    figures = train(with_clip(dataset, 5, data_uv=np.zeros((4, 3000))), tmp_path / "b").document["validation"]
    assert figures["n"] == 39 and "flat" in figures["excluded"][0]["reason"]


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ("rcs", {"model": "lasso"}, "--model lasso does not apply"),
        ("rcs", {"preset": "study"}, "--preset study does not apply"),
        ("rcs", {"max_inputs": 5}, "at most 4"),
        ("rcs", {"fft_size": 128}, "64, 256, 1024"),
        ("rcs", {"fft_size": 1024}, "more than the window"),
        ("rcs", {"device_sfreq": 422}, "250, 500, 1000"),
        ("rcs", {"gain_trim": ("nowhere=200",)}, "a channel from: leftacc"),
        ("rcs", {"exclude": ("9-100",), "band": ("8-12",), "stim_hz": 4}, "no band of the device is left"),
        ("percept", {"veto": "sleep"}, "--veto does not apply"),
        ("rcs", {"veto": "sleep"}, "no column 'sleep'"),
        ("percept", {"onset": 20}, "over its limit of 30 s"),
    ],
)
def test_what_the_device_cannot_do_is_refused(tmp_path, device, options, message):
    with pytest.raises(InputError, match=message):
        train(patient(n=30, seconds=3), tmp_path / "b", device, **options)
    assert not (tmp_path / "b").exists()


def test_an_implants_option_needs_a_device():
    with pytest.raises(ValueError, match="--duty-cycle applies only to an implant"):
        DeviceOptions(duty_cycle=0.3)


def test_the_weights_are_scikit_learns_discriminant_and_noise_is_left_out():
    rng = np.random.default_rng(0)
    high = np.arange(400) % 2 == 0
    power = rng.uniform(size=(400, 30)) * rng.uniform(1, 1000, 30)
    power[:, [4, 9]] += np.outer(high, [0.5, -0.3]) * np.ptp(power[:, [4, 9]], axis=0)
    lines = search(
        power, ~high[None], high[None], Space(np.arange(30), np.zeros(30, int), np.tile(np.arange(30), (2, 1)), 4, 4, 2)
    )
    assert lines.chosen[0].tolist() == [4, 9, -1, -1]
    expected = LinearDiscriminantAnalysis().fit(power[:, [4, 9]], high).coef_[0]
    np.testing.assert_allclose(lines.weights[0, :2], expected, rtol=0.05)


def test_each_threshold_rule_meets_its_aim():
    high = np.arange(200) < 70
    output = np.rint(1000 * (np.random.default_rng(0).normal(size=200) + high)).astype(int)

    def called(**options):
        return output > choose_threshold(output, ~high, high, DeviceOptions(device="rcs", **options))

    best = max(balanced_accuracy_score(high, output > cut) for cut in output)
    assert balanced_accuracy_score(high, called()) == pytest.approx(best)
    assert called(target_sensitivity=0.9)[high].mean() == pytest.approx(0.9)
    assert called(duty_cycle=0.2).mean() == pytest.approx(0.2)


@pytest.mark.parametrize("settings", [{}, {"onset": 3, "termination": 2}, {"blanking": 6}])
def test_the_forecast_of_switching_matches_the_twin(settings):
    chosen: Detector = detector(thresholds=(1030,), **settings)
    power = np.rint(np.random.default_rng(0).normal(1000, 100, (20_000, 1))).astype(int)
    observed = np.abs(np.diff(Twin(program(chosen)).push_power(power).state)).mean()
    assert switches_per_update(np.array([1000.0]), np.array([100.0]), chosen)[0] == pytest.approx(observed, rel=0.08)


def test_recorded_power_is_in_the_order_of_the_features_and_not_of_the_search(tmp_path):
    bundle = train(patient(*TWO_BANDS, n=100, seconds=10, channels=("rightofc", "rightacc")), tmp_path / "b")
    words = [term.weight * term.multiply for term in bundle.manifest(ImplantManifest).program.detectors[0].inputs]
    assert len(words) > 1
    power = np.array(json.loads(bundle.file("training.json"))["features"])
    assert (power @ words).tolist() == json.loads(bundle.file("search.json"))["output"]
