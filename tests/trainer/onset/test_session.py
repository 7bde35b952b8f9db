import re
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from edge.errors import InputError
from hil_sim.onset.eeg import evoked_wave
from tests.onset_support import fitted, recording, session_of
from trainer.onset.evaluate import evaluate
from trainer.onset.fit import fit
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.session import load_session
from trainer.recording import Event


def summary(path, options):
    session = load_session(path, options)
    [model] = fit([session], options, SpaceOptions(), DetectorOptions())
    return session, evaluate(model.detector, session, options, model.prepared.training.spans).summary()


@pytest.fixture(scope="module")
def tiemann(data, tmp_path_factory):
    """The first 12 trials' real markers, over simulated signal whose response grows with the intensity."""
    folder, stem = tmp_path_factory.mktemp("tiemann"), "Exp_Mediation_Paradigm1_Perception_vp01"
    (folder / f"{stem}.vhdr").write_bytes((data / "tiemann_markers" / f"{stem}.vhdr").read_bytes())
    markers = (data / "tiemann_markers" / f"{stem}.vmrk").read_text("utf-8").partition("Mk39=")[0]
    (folder / f"{stem}.vmrk").write_text(markers, "utf-8")
    trials = [tuple(map(int, each)) for each in re.findall(r"S  ([123]),.*\n.*Laser,L  1,(\d+)", markers)]
    counts = np.random.default_rng(0).integers(-150, 150, (trials[-1][1] + 6000, 69), dtype="<i2")
    for level, position in trials:
        counts[position - 1 : position + 699, 2:] += (20 * level**2 * evoked_wave(1000)).astype("<i2")[:, None]
    counts.tofile(folder / f"{stem}.eeg")
    return folder / f"{stem}.vhdr", trials


def test_the_laser_marker_times_a_trial_and_the_cue_before_it_gives_its_intensity(tiemann):
    path, trials = tiemann
    session, figures = summary(path, TrialOptions(high=("S3",), low=("S1",)))
    assert [(each.onset + 1, each.positive) for each in session.trials] == [
        (position, {3: True, 1: False}.get(level)) for level, position in trials
    ]
    assert [each.rating for each in session.trials[:4]] == [50, 20, 60, 70]
    assert figures["auc"] == 1 and figures["latency_ms"] < 450
    assert not {"GSR", "ECG", "LE"} & set(session.brain)


@pytest.fixture
def clips(tmp_path):
    rows = ["file,onset_s,pain"]
    for number in range(10):
        source = recording([70 if number % 2 == 0 else 5], seed=number)
        times_s = np.arange(source.n_samples) / source.sfreq
        table = np.vstack([times_s, source.data_uv[:2]]).T
        np.savetxt(tmp_path / f"{number}.csv", table, "%.3f", ",", header="time,left ACC,left OFC", comments="")
        rows.append(f"{number}.csv,{source.events[0].onset_s},{8 if number % 2 == 0 else 2}")
    (tmp_path / "list").mkdir()
    (tmp_path / "list/clips.csv").write_text("\n../".join(rows))
    return tmp_path / "list/clips.csv"


def test_a_list_of_lfp_clips_compares_high_and_low_ratings(clips):
    session, figures = summary(clips, TrialOptions(target="pain"))
    assert [each.positive for each in session.trials] == [True, False] * 5
    assert (figures["auc"], figures["n_trials"], figures["sources"]) == (1, 9, ["left ACC", "left OFC"])


def test_unlabelled_clips_give_false_alarms_beyond_the_training_clip(clips):
    _, figures = summary(clips.parent.parent, TrialOptions())
    assert figures["auc"] is None and figures["n_false_alarms"] >= 4
    assert figures["quiet_minutes"] == pytest.approx(9 * 9.9 / 60, abs=0.02)


@pytest.mark.parametrize(("row", "problem"), [("gone.csv,1", "does not exist"), ("../0.csv,6000", "outside the clip")])
def test_a_bad_row_of_a_list_is_named(clips, row, problem):
    clips.write_text(f"file,onset_s\n../1.csv,6\n{row}\n")
    with pytest.raises(InputError, match=rf"clips\.csv.*3.*{problem}"):
        load_session(clips, TrialOptions())


def test_a_rated_clip_with_a_blank_onset_is_not_taken_to_start_at_zero(clips):
    clips.write_text("file,onset_s,pain\n../0.csv,6,8\n../1.csv,,2\n")
    with pytest.raises(InputError, match="row 3, column 'onset_s'"):
        load_session(clips, TrialOptions(target="pain"))


def test_a_table_among_recordings_is_passed_over(data):
    assert len(load_session(data / "rest_eegmat", TrialOptions()).segments) == 24


def test_markers_are_chosen_by_name_and_a_wrong_name_lists_them():
    source = recording([60] * 4)
    source = replace(source, events=(*source.events, *(Event(at_s, "button") for at_s in range(1, 20, 2))))
    assert len(session_of(source).trials) == 4
    assert len(session_of(source, event=("Button",)).trials) == 10
    assert not session_of(source, event=("none",)).trials
    with pytest.raises(InputError, match=r"no trial marker 'heat'.*'button' \(10\), 'laser' \(4\)"):
        session_of(source, event=("heat",))


@pytest.mark.parametrize(
    "options", [{"high": ("a",)}, {"response_window": "soon"}, {"response_window": "0.1..0.9"}, {"seed": -1}]
)
def test_unfair_or_malformed_comparisons_are_refused(options):
    with pytest.raises(ValidationError):
        TrialOptions(**options)


def test_signal_in_the_wrong_unit_is_refused_with_its_size():
    clean = recording((60,) * 3)
    with pytest.raises(InputError, match=r"SD of \S+e-0[56] uV; if wrong, check --units"):
        fitted(session_of(replace(clean, data_uv=1e-6 * clean.data_uv)))
