from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from edge.errors import InputError
from tests.onset_support import fitted, recording, session_of
from trainer.onset.evaluate import evaluate, require_scored
from trainer.onset.findings import findings
from trainer.onset.fit import fit
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.session import load_session
from trainer.onset.summary import headline

DEFAULT = TrialOptions()


def judged(session, on=None, options=DEFAULT, threshold=1.65, **space):
    [model] = fit([session], options, SpaceOptions(**space), DetectorOptions(z_threshold=threshold))
    return evaluate(model.detector, on or session, options, model.prepared.training.spans)


@pytest.fixture(scope="module")
def laser(data):
    return [load_session(data / f"lep_letswave/{name}-epo.fif", DEFAULT) for name in ("S01", "S02")]


def test_one_trial_detects_laser_evoked_potentials_within_and_across_subjects(laser):
    for session, other in zip(laser, laser[::-1], strict=True):
        within, across = judged(session), judged(session, other)
        assert [each.number for each in within.outcomes] == list(range(1, len(session.trials)))
        assert len(across.outcomes) == len(other.trials)
        assert within.auc >= 0.88 and across.auc >= 0.80
        assert within.auc == pytest.approx(roc_auc_score(*within.scored()[::-1]))


def test_no_training_trial_gives_an_absurd_fit(laser):
    for session in laser:
        models = [fitted(session, {"first_trial": first + 1}).detector.model for first in range(len(session.trials))]
        assert min(model.transition for model in models) > -0.6
    assert min(judged(laser[0], first_trial=first).auc for first in range(1, 20, 2)) >= 0.8


def test_n2_and_p2_latencies_are_the_recordings_known_ones(laser):
    for session, known in zip(laser, [(230, 364), (236, 329)], strict=True):
        figures, _ = findings(judged(session))
        assert (figures["n2_ms"], figures["p2_ms"]) == pytest.approx(known, abs=12)
        assert "chance is about 0.54" in figures["note"]


def test_one_channel_at_a_rate_that_bins_do_not_divide(data):
    assert judged(load_session(data / "lep_zhang/data_lep.mat", DEFAULT)).auc > 0.692  # peak-to-peak at Cz


def test_calibration_finds_a_response_away_from_the_vertex(data, laser):
    sessions = [*laser, load_session(data / "erp_eeglab/eeglab_data.set", DEFAULT)]
    gains = [judged(each, space="calibrated").auc - judged(each, train_trials=5).auc for each in sessions]
    assert gains[-1] > 0.1 and min(gains) > -0.05  # the visual response is not at the vertex; the laser's is


def test_markers_with_no_response_score_as_chance():
    assert judged(session_of(recording([0] * 300, sfreq=100.0, every_s=1.3))).auc == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("space", ["sensor", "pca", "calibrated"])
def test_test_trials_do_not_reach_the_model(space):
    source = recording()
    before = fitted(session_of(source), {"space": space})
    source.data_uv[:, before.prepared.training.stretches[-1].stop :] *= -7
    assert fitted(session_of(source), {"space": space}).detector == before.detector


def test_latency_and_false_alarms_are_counted_from_the_markers():
    source = recording([80] * 10)
    marked = judged(session_of(source), threshold=2.5).summary()
    assert marked["auc"] == marked["detection_rate"] == 1
    assert 200 < marked["latency_ms"] <= 450
    unmarked = judged(session_of(replace(source, events=source.events[:7])), threshold=2.5).summary()
    assert unmarked["n_false_alarms"] == marked["n_false_alarms"] + 3
    assert unmarked["quiet_minutes"] == pytest.approx((46 - 6.5 - 6 * 1.6) / 60, abs=0.01)
    rate = unmarked["n_false_alarms"] / unmarked["quiet_minutes"]
    in_use = {"threshold": 2.5, "detection_rate": 1, "false_alarms_per_minute": rate}
    assert unmarked["false_alarms_per_minute"] == rate
    assert any(in_use.items() <= point.items() for point in unmarked["operating_points"])


def test_high_against_low_trains_on_the_first_high_trial():
    options = TrialOptions(high=("strong",), low=("weak",))
    source = recording([10, 70] * 8, labels=["weak", "strong"] * 8)
    evaluation = judged(session_of(source, **options.model_dump()), options=options)
    assert [each.number for each in evaluation.outcomes] == list(range(2, 16))  # trial 0 lies in training's baseline
    assert evaluation.auc > 0.95


def test_a_gated_trial_is_scored_on_its_other_bins_and_one_with_a_hole_is_not():
    source = recording()
    blink, hole = (round(source.events[number].onset_s * 250) for number in (3, 5))
    source.data_uv[5, blink + 110 : blink + 160] += 300
    source.data_uv[:, hole + 50] = np.nan
    summary = judged(session_of(source)).summary()
    assert (summary["n_trials"], summary["n_gated"], summary["n_rejected"]) == (7, 1, 1)


def test_training_passes_over_a_trial_with_no_signal():
    source = recording()
    source.data_uv[:, :1500] = 0
    assert fitted(session_of(source)).prepared.training.stretches[0].trial == 1


def test_a_lone_trial_leaves_nothing_to_test():
    with pytest.raises(InputError, match="too few trials"):
        require_scored(judged(session_of(recording([60]))))


def test_a_few_quiet_seconds_give_the_headline_no_rate_of_false_alarms(laser):
    figures = judged(laser[1], threshold=6).summary()
    assert figures["n_false_alarms"] == 0 and figures["quiet_minutes"] < 1
    assert "anything from 0 to" in headline(figures) and "0.0 false" not in headline(figures)
    assert "0.0 false alarms a minute" in headline(figures | {"quiet_minutes": 5})
