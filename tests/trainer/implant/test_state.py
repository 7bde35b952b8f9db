"""Thresholds are chosen by the state that they give, and the sheet states that state."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from edge.bundle import Bundle
from edge.errors import InputError
from edge.plain import storable
from firmware_params.implants.export import export_files
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from tests.trainer.implant.homes import best_single, figures_of, home, replay, timeless, trial
from tests.trainer.implant.patients import patient, train
from trainer.chronic.problem import pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.implant._hold_zone import choose_pair
from trainer.implant._state import held_out_figures
from trainer.implant.fit import Fit
from trainer.implant.options import DeviceOptions
from trainer.implant.pipeline import _held_out_scores
from trainer.implant.veto import Pair
from trainer.options import TrainOptions
from trainer.pipeline import fit

THERAPY = {"low_pain_ma": 0.5, "high_pain_ma": 2.5, "max_ma": 3}
STATE = ("state_sensitivity", "state_specificity", "state_time_on")


def exported(bundle, **options):
    files = export_files(bundle, "percept", StimulationOptions(**THERAPY, **options))
    return json.loads(files["percept_settings.json"]), " ".join(re.sub("<[^>]+>", " ", files["sheet.html"]).split())


def replayed(bundle, at_home):
    on = replay(at_home.power, exported(bundle)[0]) > 0.5
    return figures_of(on, at_home, bundle.document["classes"]["high_from"])


@pytest.fixture(scope="module")
def at_home():
    return home(days=30)


@pytest.fixture(scope="module")
def rated(at_home, tmp_path_factory):
    folder = at_home.write(tmp_path_factory.mktemp("home"))
    return timeless(load_dataset(folder / "reports", DataOptions(target="nrs", reports=folder / "diary.csv")))


@pytest.fixture(scope="module")
def bundle(rated, tmp_path_factory):
    return train(rated, tmp_path_factory.mktemp("state") / "b", "percept")


def test_both_thresholds_together_do_what_the_figures_state(bundle, at_home):
    found, figures = replayed(bundle, at_home), bundle.document["validation"]
    assert found[:2].mean() >= best_single(at_home, bundle.document["classes"]["high_from"]) - 0.05
    assert np.abs([figures[key] for key in STATE] - found).mean() <= 0.08
    assert figures["can_switch"]


@pytest.mark.parametrize(
    "ramps", [{}, {"ramp_up_s": 1800, "ramp_down_s": 60}, {"ramp_up_s": 1800, "ramp_down_s": 1800}]
)
def test_the_sheet_replays_the_exported_ramps(bundle, at_home, ramps):
    settings, sheet = exported(bundle, **ramps)
    drive = replay(at_home.power, settings)
    sensitivity, specificity, time_on = figures_of(drive > 0.5, at_home, bundle.document["classes"]["high_from"])
    stated = [float(x) for x in re.findall(r"([\d.]+) replayed", sheet)]
    assert stated == pytest.approx([sensitivity, specificity], abs=0.03)
    assert ("The ramps are not those of training" in sheet) == bool(ramps)
    assert int(re.search(r"Time on (\d+)%", sheet)[1]) / 100 == pytest.approx(time_on, abs=0.02)
    assert float(re.search(r"Mean current ([\d.]+)", sheet)[1]) == pytest.approx(0.5 + 2 * drive.mean(), abs=0.08)


def test_thresholds_are_fitted_for_trainings_ramps_which_the_export_takes(rated, at_home, tmp_path):
    """Fitted without these ramps, a duty cycle of 0.5 gives about 0.3."""
    bundle = train(rated, tmp_path / "b", "percept", duty_cycle=0.5, ramp_up_s=1800, ramp_down_s=300)
    (settings, sheet), found = exported(bundle), replayed(bundle, at_home)
    assert settings["TransitionUpInMilliSeconds"] == 1_800_000 and not re.search("not those of|device's default", sheet)
    assert found[2] == pytest.approx(0.5, abs=0.02)
    assert np.abs([bundle.document["validation"][key] for key in STATE] - found).mean() <= 0.05
    assert bundle.document["rehearsal"]["sweep"][3]["duty_cycle"] == pytest.approx(found[2], abs=0.02)
    assert "Train again with --ramp-up-s 150 --ramp-down-s 300" in exported(bundle, ramp_up_s=150)[1]
    with pytest.raises(InputError, match="--ramp-down-s 2 to 1800 s"):
        train(rated, tmp_path / "b", "percept", ramp_down_s=2000)


def test_the_sheet_puts_values_first_and_drops_what_does_not_apply(bundle):
    sheet = exported(bundle)[1]
    places = [sheet.index(words) for words in ("Upper LFP threshold", "What it would have done", "Warnings")]
    assert places == sorted(places)
    assert not re.search("Headroom|constrained|FFT's window|removes DC|346", sheet)
    assert "No stimulation rate was known" in sheet and "keep clear" not in sheet
    assert "No stimulation rate was known" not in exported(bundle, stim_hz=125)[1]


def test_a_duty_cycle_and_a_sensitivity_are_those_of_the_replayed_state(rated, at_home, tmp_path):
    assert replayed(train(rated, tmp_path / "b", "percept", duty_cycle=0.3), at_home)[2] == pytest.approx(0.3, abs=0.01)
    assert 0.9 <= replayed(train(rated, tmp_path / "b", "percept", target_sensitivity=0.9), at_home)[0] <= 0.95


@pytest.mark.parametrize("widths", [(6, 24), 1e9])
def test_spikes_do_not_widen_the_hold_zone(widths):
    rng, high = np.random.default_rng(0), np.arange(400) % 2 == 0
    output = np.rint(rng.normal(1000 + 150 * high, 100)) * np.where(np.arange(400) % 49, 1, 100)
    lower, upper = choose_pair(output, np.array([~high, high]), np.ones(400, bool), DeviceOptions(), widths)
    assert 0 < np.mean((lower < output) & (output <= upper)) <= 0.25


def test_spikes_at_low_pain_do_not_turn_the_detector_over(at_home, tmp_path):
    power = at_home.power.copy()
    power[at_home.rated[np.argsort(at_home.ratings)[:5]]] *= 40
    folder = at_home._replace(power=power).write(tmp_path)
    spiky = timeless(load_dataset(folder / "reports", DataOptions(target="nrs", reports=folder / "diary.csv")))
    bundle = train(spiky, tmp_path / "b", "percept")
    assert bundle.document["sensing_only"] is None and replayed(bundle, at_home)[:2].mean() > 0.65


def test_a_rate_that_spoils_a_trend_is_not_mended_by_training(bundle):
    with pytest.raises(InputError, match="Choose another rate, or have the implant sense another band"):
        exported(bundle, stim_hz=225)


def test_a_clip_in_the_hold_zone_earns_no_credit(tmp_path):
    dataset = timeless(patient(("a", 21, 24, 0.1), n=100, seconds=2, channels=("a",)))
    single, dual = (
        train(dataset, tmp_path / "b", "rcs", dual_threshold=dual, band=("21-24",)).document for dual in (False, True)
    )
    assert single["validation"]["state_sensitivity"] == pytest.approx(single["validation"]["sensitivity"])
    figures = dual["validation"]  # its `sensitivity` and `specificity` count the hold zone as off
    gained, lost = (abs(figures[f"state_{key}"] - figures[key]) for key in ("sensitivity", "specificity"))
    assert gained > 0 and lost > 0 and "hold zone" in figures["state_method"]


def test_the_trial(data, tmp_path):
    cases = data.parent / "cases"
    (tmp_path / "reports").mkdir()
    for path in sorted(cases.glob("trial/reports/*"))[1:5]:
        (tmp_path / "reports" / path.name).write_bytes(path.read_bytes())
    diary = {"reports": cases / "trial/redcap.csv", "target": "nrs", "timezone": "America/Los_Angeles"}
    dataset = load_dataset(tmp_path / "reports", DataOptions(**diary, percept_data="trends"))
    day, dataset = dataset.days + 30, timeless(dataset)
    before = train(dataset.without(dict.fromkeys(np.flatnonzero(day > 89.5).tolist(), "")), tmp_path / "b", "percept")
    found = replayed(before, trial(cases, 90))
    assert found[:2].mean() >= 0.74 - 0.05
    assert np.abs([before.document["validation"][key] for key in STATE] - found).mean() <= 0.08

    after = train(dataset.without(dict.fromkeys(np.flatnonzero(day < 90).tolist(), "")), tmp_path / "b", "percept")
    assert after.document["responses"][0]["effect"] == "unknown" and "cannot tell" in exported(after)[1]
    assert after.document["rehearsal"]["days"] == pytest.approx(30, abs=0.1)  # the record before the step is left out
    (change,) = train(dataset, tmp_path / "b", "percept").document["lead_changes"]
    assert change == pytest.approx({"day": 60, "impedance_ratio": 1.6, "power_ratio": 1.7}, rel=0.1)


def sittings(n_sittings=6, n_clips=12):
    """Clips minutes apart, in sittings days apart. Each sitting has its own gains and rating, which are unrelated."""
    rng = np.random.default_rng(0)
    dataset = patient(n=n_sittings * n_clips, seconds=2, channels=tuple("abcdef"))
    sitting, gains = np.arange(len(dataset)) // n_clips, rng.lognormal(0, 0.3, (n_sittings, 6, 1))
    recordings = [clip.load() for clip in dataset.clips]
    recordings = [replace(own, data_uv=own.data_uv * gains[at]) for own, at in zip(recordings, sitting, strict=True)]
    clips = tuple(replace(clip, load=lambda own=own: own) for clip, own in zip(dataset.clips, recordings, strict=True))
    days = 3.0 * sitting + np.arange(len(dataset)) % n_clips / 288
    return replace(dataset, clips=clips, days=days, hours=12 + 24 * (days % 1), ratings=2.0 + 5 * (sitting % 2))


def test_the_unconstrained_auc_keeps_the_gap_in_time_as_plain_training_does(tmp_path):
    """It once kept only the gap in rows, and printed 1.000 where plain training gave 0.71."""
    dataset, options = sittings(), TrainOptions(permutations=0, cache=False, threshold=5)
    plain = fit(dataset, options).bundle.document["validation"]["auc"]
    leaky = roc_auc_score(dataset.ratings > 5, _held_out_scores(pose(timeless(dataset), options, "nrs")))
    figures = train(dataset, tmp_path / "b", "percept", threshold=5, adaptive_only=True).document["validation"]
    assert leaky > plain + 0.2 and figures["auc_unconstrained"] == pytest.approx(plain)


def test_the_vetos_folds_keep_the_gap_in_time(tmp_path, monkeypatch):
    dataset, seen, fit_pair = sittings(8, 10), [], Pair.fit
    dataset = replace(dataset, columns={"sleep": (np.arange(len(dataset)) % 4 == 0).astype(float)})
    monkeypatch.setattr(Pair, "fit", lambda pair, train=None: seen.append(train) or fit_pair(pair, train))
    train(dataset, tmp_path / "b", veto="sleep", threshold=5, band=("20-24",), max_inputs=1, gap=1)
    shares = [rows.reshape(8, 10).mean(axis=1) for rows in seen if rows is not None]
    assert len(shares) == 10 and all((share == 0).any() for share in shares)
    assert all(((share == 0) | (share >= 0.8)).all() for share in shares)  # only the gap in rows reaches a neighbour


def test_a_detector_that_cannot_switch_says_so_before_the_values(bundle):
    """Every block's thresholds lie above all of its own outputs."""
    manifest, high = bundle.manifest(ImplantManifest), np.arange(20) % 2 == 0
    output = np.full(20, manifest.program.detectors[0].thresholds[0])
    stuck = Fit(manifest.program, (0,), output, output, output, np.ones(20, bool), 1.0, 0.0)
    figures = held_out_figures([np.arange(20)], [stuck], np.array([~high, high]), None)
    sheet = exported(
        Bundle.of(manifest.model_copy(update={"validation": manifest.validation | storable(figures)}), {})
    )[1]
    assert not figures["can_switch"] and sheet.index("would stay off") < sheet.index("Enter on the tablet")
