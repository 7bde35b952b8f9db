import numpy as np
import pytest

from edge.errors import InputError
from edge.onset.decoder import OnsetDecoder
from tests.onset_support import fitted, recording, scores, session_of, write_detector
from trainer.onset.evaluate import evaluate
from trainer.onset.fit import choose_regions, finish, prepare
from trainer.onset.head import REGIONS, find_template
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.session import load_session
from trainer.onset.source import fit_source_chain

pytest.importorskip("nibabel")
TRIALS, DETECTOR = TrialOptions(), DetectorOptions()


@pytest.fixture(scope="module")
def space(data):
    return SpaceOptions(space="source", subjects_dir=data / "head_fsaverage5")


@pytest.fixture(scope="module")
def group(data, space):
    paths = sorted((data / "lep_letswave").glob("*-epo.fif"))
    return [prepare(load_session(path, TRIALS), TRIALS, space, DETECTOR) for path in paths]


def test_the_folded_matrix_gives_mnes_own_time_courses(data, space):
    session = load_session(data / "lep_letswave/S02-epo.fif", TRIALS)
    training = fitted(session, {"train_trials": 5}).prepared.training
    rng = np.random.default_rng(0)
    for segment in session.segments:  # so that both repairs are in the chain
        segment[session.rows(["P8"])] += rng.normal(0, 300, segment.shape[1])
        segment[session.rows(["Fp1", "Fp2", "F7", "F8"]), 200:500] += np.outer([90, 90, 40, 40], np.hanning(300))
    chain = fit_source_chain(training, session.brain, ("Fp1", "Fp2"), space, 0)
    assert chain.summary()["bad_channels"] == ["P8"] and chain.summary()["components_removed"] > 0
    unseen = session.segments[-1]
    wanted = chain.time_courses(unseen[session.rows(chain.channels)])
    folded = chain.matrix(session.brain) @ unseen[session.rows(session.brain)]
    assert wanted.shape == (8, unseen.shape[1])
    assert (np.abs(folded - wanted).max(axis=1) / np.abs(wanted).max(axis=1)).max() < 1e-6


def test_a_source_model_detects_and_runs_without_mne(group, tmp_path):
    detector, session = finish(group[0], DETECTOR).detector, group[0].training.session
    evaluation = evaluate(detector, session, TRIALS, group[0].training.spans)
    assert detector.front_end.sources == REGIONS
    assert evaluation.auc > 0.7 and len(evaluation.outcomes) == len(session.trials) - 5
    decoder = OnsetDecoder.load(write_detector(detector, tmp_path / "bundle"))
    z = scores(decoder.push(session.segments[0][session.rows(decoder.channels)]))
    np.testing.assert_allclose(z, evaluation.traces[0].z, atol=1e-4)


def test_regions_are_named_or_chosen_without_the_test_trials(group):
    def chosen(*rois):
        return [each.front_end.sources for each in choose_regions(group, rois, TRIALS.response)]

    assert chosen("ACC-rh", "insula-lh") == [("acc-rh", "insula-lh")] * 2
    with pytest.raises(InputError, match="'thalamus' is no region"):
        chosen("thalamus")
    own, common = chosen("subject"), chosen("group")
    assert common[0] == common[1] and own[0] != own[1]
    kept = [[segment.copy() for segment in each.training.session.segments] for each in group]
    tested = [
        (segment, copies[index])
        for each, copies in zip(group, kept, strict=True)
        for index, segment in enumerate(each.training.session.segments)
        if index not in {stretch.segment for stretch in each.training.stretches}
    ]
    for segment, _ in tested:
        segment[:] = np.nan
    try:
        assert (chosen("subject"), chosen("group")) == (own, common)
    finally:
        for segment, original in tested:
            segment[:] = original


def test_the_whole_cortex_is_in_the_forward_model_whatever_the_cap(data, space):
    session = load_session(data / "erp_eeglab/eeglab_data.set", TRIALS)
    chain = fit_source_chain(fitted(session).prepared.training, session.brain, (), space, 0)
    assert chain.inverse["nsource"] == sum(side["nuse"] for side in chain.head.sources)
    assert np.isfinite(chain.matrix(session.brain)).all()


def test_a_missing_head_or_a_small_cap_is_explained(space, tmp_path):
    with pytest.raises(InputError, match="--subjects-dir"):
        find_template(SpaceOptions())
    (tmp_path / "fsaverage").mkdir()
    with pytest.raises(InputError, match=r"lh\.white is missing"):
        find_template(SpaceOptions(subjects_dir=tmp_path))
    with pytest.raises(InputError, match="needs 16 channels"):
        prepare(session_of(recording()), TRIALS, space, DETECTOR)


def test_fsaverage_is_fetched_only_on_request(monkeypatch, space, tmp_path):
    calls = []
    monkeypatch.setattr("mne.datasets.fetch_fsaverage", lambda folder: calls.append(folder) or tmp_path)
    assert find_template(space).name == "fsaverage5" and not calls
    assert find_template(SpaceOptions(fetch_fsaverage=True)) == tmp_path
